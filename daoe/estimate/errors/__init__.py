"""How far an estimate can be trusted: its errors by source, its kind of transport and its verdict.

Read ``budget.py`` first, then ``ladder.py`` for the error from χ, and ``verdict.py``.
"""
