"""Many files at once: batches, their records, and the cluster."""
