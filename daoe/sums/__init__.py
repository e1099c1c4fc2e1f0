"""Operators on the infinite chain: sums of local terms that repeat with a cell.

Such a sum is stored as a matrix product operator. At infinite temperature the identity stands on both sides
of each term. At finite temperature a *background* stands there, which is the square root of the thermal
state.

Read ``periodic_sum.py`` first, then ``contraction.py`` for the inner product of two sums.
"""
