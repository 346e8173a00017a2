"""Finding, fitting and listing point sources."""
