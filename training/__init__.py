"""Fits the guide's weights to generated skies. `make train` runs it."""
