"""In a checkout, makes the folder ``exact/`` the package ``daoe._exact``.

An installed daoe holds that package itself, which takes precedence over this file. Either way the bare name
``exact`` is left to the user.
"""

from pathlib import Path
from typing import TYPE_CHECKING

__path__ = [str(Path(__file__).parents[1] / "exact")]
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

if TYPE_CHECKING:
    from exact import (
        Chain,
        Layer,
        Term,
        bosons,
        dense,
        fermions,
        green_kubo,
        one_body,
        ring,
        segments,
        thermal,
        typicality,
    )
else:
    from daoe._exact import bosons, dense, fermions, green_kubo, one_body, ring, segments, thermal, typicality
    from daoe._exact.chain import Chain, Layer, Term
