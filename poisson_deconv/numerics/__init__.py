"""Arrays, FFTs, filters, sums, threads and compilation: nothing here knows of the sky."""
