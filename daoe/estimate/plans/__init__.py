"""Which runs an estimate needs. A *plan* names some runs, reads a value from them, and gives the next plan.

Read ``series.py`` first: it is the default, a series of undamped runs at rising χ. ``fixed.py`` is DAOE on a
given grid, and ``average.py`` averages over disorder. ``refinement.py`` chooses among them.
"""
