"""Small dense nonlinear programs, and their solvers."""
