"""Where the cases run: child processes on this machine, or on the workers of a Dask cluster."""
