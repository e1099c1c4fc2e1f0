"""The four comparisons that validate DAOE on a model. They serve ``daoe validate`` and the validation suite.

=====================  ==========================================================================
``msd.py``             the mean-square displacement against full matrices and against typicality
``conservation.py``    the error of the sum rule, for several χ
``collapse.py``        whether D depends on γ and Δt through γ/Δt alone
``convergence.py``     the change of D(t) with χ
=====================  ==========================================================================

``sizes.py`` chooses their chains, times and χ for any model, and ``validation.py`` computes them.

Read ``comparison.py`` first, which says what they share.
"""
