"""One job, from its input files to its output files."""
