"""The parts of the fit of a tile's stars and extended light, under a known PSF."""
