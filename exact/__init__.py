"""The exact reference. It takes plain lists of terms, and shares no code with the MPS engines."""

from exact import dense, typicality
from exact.chain import Chain, Term

__all__ = ["Chain", "Term", "dense", "typicality"]
