"""Proximity operators."""
