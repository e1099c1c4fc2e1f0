"""The matrices of one spin. Its states run from m = +S down to −S.

A site with at most N bosons is a spin S = N/2, whose m is the occupation less N/2.
"""

import functools

import numpy as np

from daoe.models.local_sum import Matrix


@functools.cache
def spin_operator(name: str, spin: float) -> Matrix:
    """Sx, Sy, Sz, S+ or S− by the name "x", "y", "z", "+" or "-"; a boson's B by "b", and its adjoint by
    "p"."""
    m = np.arange(spin, -spin - 1, -1)
    up = np.diag(np.sqrt(spin * (spin + 1) - m[1:] * (m[1:] + 1)), 1).astype(complex)
    create = np.diag(np.sqrt(m[:-1] + spin), 1).astype(complex)
    of_spins = {"x": (up + up.T) / 2, "y": (up - up.T) / 2j, "z": np.diag(m + 0j), "+": up, "-": up.T}
    return (of_spins | {"b": create.T, "p": create})[name]
