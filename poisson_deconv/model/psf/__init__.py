"""From a PSF as users give it to a kernel."""
