"""Time steps in the tangent space, for couplings that gates cannot reach.

The generator L = i[H, ·] is written as a matrix product operator. A step projects dA/dt = LA + J on the
changes that the tensors of A can make. This is the time-dependent variational principle (TDVP).

Read ``step.py`` first. ``generator.py`` builds L, ``sandwich.py`` contracts it, and ``chains.py`` has what
differs between the infinite chain and a finite one.
"""
