"""Thermal states of the infinite chain, and the correlations in them.

A state is a matrix product operator, which is made by evolution in imaginary time.

Read ``gibbs.py`` first, then ``equilibrium.py``.
"""
