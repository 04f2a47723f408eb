"""Many runs of one study: grids and Monte Carlo samples, on local processes or a Dask cluster."""
