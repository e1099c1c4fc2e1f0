"""``daoe check``: is the curve from somebody else's program right?

This folder reads that curve from a file or from arrays, computes the same curve, and compares the two. If
they part, it tries the usual slips of a script, to give a hint.

Read ``comparison.py`` first. ``files.py`` starts the reading.
"""
