"""Linear algebra on block-sparse tensors. It knows nothing of chains or of time.

A symmetry gives each index a charge, and a tensor is stored as its blocks of definite charge. This folder has
those blocks, their factorisation, and the truncation of a bond.

Read ``blocks.py`` first, then ``truncation.py``.
"""
