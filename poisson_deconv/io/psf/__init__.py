"""PSFs in files."""
