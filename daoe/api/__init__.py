"""The functions of the Python interface. Users reach them as ``daoe.run``, ``daoe.diffusion`` and so on.

Their keyword arguments come from ``daoe/options.py``. Read ``verbs.py`` first.
"""
