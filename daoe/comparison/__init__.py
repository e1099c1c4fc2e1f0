"""``daoe compare``: the error of a method against its time, on the named problems.

Each method is one file in ``methods/``. docs/comparison.md has the rules. Read ``command.py`` first.
"""
