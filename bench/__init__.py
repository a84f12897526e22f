"""Benchmarks of musik. `python -m bench` runs PHOLD; `python -m bench.NAME` runs one of the others."""
