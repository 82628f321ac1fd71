"""Files in and out: the reader registry, lazy frames, NetCDF and tables."""
