"""Whole files, tiles and batches, mapped over executors."""
