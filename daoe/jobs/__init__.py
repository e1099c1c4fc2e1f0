"""Getting runs done: one at a time, or many on processes or on a Dask cluster.

This folder predicts what a run will cost, keeps finished runs in the *store*, and calls the exact reference.

Read ``single.py`` first. ``sweep.py`` does many runs, and ``reference.py`` an exact one.
"""
