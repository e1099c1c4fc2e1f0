"""The ways of reading a run. The loop is given one of them, and calls it after each of its operations.

=====================  ==========================================================================
``profile.py``         the correlation on each site of a finite chain
``samples.py``         the plain value of D(t) on the infinite chain, at the end of each interval
``hamiltonian.py``     the variational value in continuous time
``circuit.py``         the variational value where time comes in whole periods
=====================  ==========================================================================

The last two share ``stops.py``, and ``times.py`` decides when they read. Read ``samples.py`` first.
"""
