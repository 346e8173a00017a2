"""The parts of the fit of a frame's PSF, and of the check of a given one."""
