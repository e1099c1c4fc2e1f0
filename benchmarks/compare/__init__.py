"""The stored comparison, and the older names of `daoe compare` and its clock."""

from daoe.comparison import clock

__all__ = ["clock"]
