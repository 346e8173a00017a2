"""Measurements of speed and quality; run them from the top of the checkout."""
