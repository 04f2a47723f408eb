"""The plants and the peers of `benchmarks/planning.py`."""
