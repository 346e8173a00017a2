"""The learned iteration that gives the default method its first estimate of the sky."""
