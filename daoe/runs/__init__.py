"""Doing runs: one MPS run, one exact run, or many on processes or Dask; their cost, cores and memory."""
