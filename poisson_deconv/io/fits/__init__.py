"""FITS files, their HDUs and their headers."""
