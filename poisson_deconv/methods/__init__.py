"""Restoration methods."""
