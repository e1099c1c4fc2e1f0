"""The exact reference. It takes plain lists of terms, and shares no code with the MPS engines."""

from . import bosons, dense, fermions, green_kubo, one_body, ring, segments, thermal, typicality
from .chain import Chain, Layer, Term

__all__ = [
    "Chain",
    "Layer",
    "Term",
    "bosons",
    "dense",
    "fermions",
    "green_kubo",
    "one_body",
    "ring",
    "segments",
    "thermal",
    "typicality",
]
