"""Studies: co-simulation, closed loops, reports, sweeps and fitting."""
