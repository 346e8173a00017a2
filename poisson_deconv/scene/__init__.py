"""Stars, PSF and extended light, fitted together: `optics` for a frame, `separation` for a tile."""
