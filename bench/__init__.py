"""Benchmarks. `python -m bench [NAME ...] [--quick]` prints ratios measured within one run."""
