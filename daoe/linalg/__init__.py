"""Linear algebra on block-sparse tensors. It knows nothing of chains or of time.

A symmetry gives each index a charge, and a tensor is stored as one matrix for each charge, all in one buffer.
This folder has those packed tensors, their products and factorisations, and the truncation of a bond. The
loops over blocks are compiled: see ``kernel.py``.

Read ``packed.py`` first, then ``operations.py`` and ``truncation.py``.
"""
