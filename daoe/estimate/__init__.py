"""From a model to its diffusion constant, with an error bar and a verdict.

One loop does runs, works out the errors that are left, and chooses the runs that shrink the largest.
``plans/`` says how far to go, ``methods/`` which runs that takes and what they show, and ``errors/`` has the
rules for the errors. docs/estimator.md gives the formulas.

Read ``loop.py`` first, then ``question.py``.
"""
