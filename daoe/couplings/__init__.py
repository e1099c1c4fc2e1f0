"""What a model's couplings show about its transport, before any run.

That is whether the density can travel at all, what else is conserved, and how slowly the rest relaxes. An
estimate needs these, since a finite run cannot tell a plateau of D(t) from its limit.

Read ``slow_modes.py`` first, then ``blockage.py``.
"""
