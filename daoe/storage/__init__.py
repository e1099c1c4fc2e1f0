"""The file formats of results and checkpoints. No file holds code or pickles.

A file that any release wrote must open in every later one, so the conversions of older formats are here too.

Read ``results.py`` first, then ``checkpoints.py``.
"""
