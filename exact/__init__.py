"""The exact reference. It takes plain lists of terms, and shares no code with the MPS engines."""

from exact.chain import Chain, Term
from exact.dense import dense, dense_memory
from exact.typicality import typicality, typicality_memory

__all__ = ["Chain", "Term", "dense", "dense_memory", "typicality", "typicality_memory"]
