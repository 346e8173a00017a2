"""Deconvolution of astronomical images limited by photon noise."""
