"""What the calculations return: the result types, their summaries in text, and their figures.

Each result wraps an xarray dataset. Read ``types.py`` first.
"""
