"""Operators on the infinite chain: sums of local terms that repeat with a cell.

Such a sum is stored as a matrix product operator. On both sides of each term stands the *background*, which
is the square root of the thermal state. At infinite temperature that is the identity, a background of bond
dimension 1, and the same code serves both.

Read ``periodic_sum.py`` first, then ``contraction.py`` for the inner product of two sums.
"""
