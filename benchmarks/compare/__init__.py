"""Ratios of times, each measured within one process. Run as `python -m benchmarks.compare`."""
