"""Doing runs: one, with checkpoints, or many, on processes or on Dask."""
