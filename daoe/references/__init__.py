"""The named problems: models with a frozen curve and a frozen D, for testing other programs.

Each is a stored result in ``stored/``. Read ``catalogue.py`` first.
"""
