"""What is done to a few neighbouring sites of an operator that is stored as a matrix product state (MPS).

There are two operations, and the finite and the infinite chain share both. A gate evolves a window of sites.
The dissipator of DAOE damps long strings.

For a gate, read ``update.py`` first. For the dissipator, read ``automaton.py`` and then ``compression.py``.
"""
