"""The instrument: observations, PSFs and the forward operator."""
