"""FITS, YAML and CSV files to plain objects and back."""
