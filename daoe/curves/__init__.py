"""What one curve D(t) says about late times: its limit, its tail and its growth.

These are plain functions of arrays, which know nothing of models or runs.

Read ``late_time.py`` first, then ``tail.py``.
"""
