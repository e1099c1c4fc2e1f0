"""A bond dimension that shrinks, and Trotter steps that lengthen, as the operator decays.

The infinite chain evolves an increment that decays, so nearly all of its truncation error is made in a few
early periods. Later, the same χ and the same step would avoid errors far below those that were already made.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from daoe.evolve.settings import Settings
from daoe.evolve.step import HAMILTONIAN_ERROR, default_step
from daoe.linalg.charges import Array
from daoe.models import dynamics
from daoe.models.model import Model
from daoe.models.period import period_of
from daoe.mps.splitting import SCHEMES

#: Values are kept down to the largest cut so far, divided by this.
DEPTH = 4
#: The bond dimension shrinks to no less than χ divided by this, so the error of a slow tail falls with χ too.
SHRINKAGE = 2
#: Spare states, through which a bond can widen again.
ROOM = 1.1


class LongStep(NamedTuple):
    """The limits on the Trotter steps of a tapered run."""

    #: The relative change of H may be this share of the largest cut, over the norm of the increment. On the
    #: Ising chain, whose truncation error is the smallest known, that costs D less than truncation does.
    share: float
    #: Beyond these two the steps heat the chain too fast for the energy to diffuse.
    largest_error: float
    largest_angle: float  #: the step times the fastest frequency


#: By the order of the splitting.
LONG_STEPS = {2: LongStep(1 / 16, 0.1, 1.5), 4: LongStep(1 / 8, 0.004, 4.6)}


def smallest_chi(chi: int) -> int:
    """The bond dimension below which tapering never goes."""
    return math.ceil(chi / SHRINKAGE)


def tapered(chi: int, largest_cut: float, spectra: Sequence[Array]) -> tuple[int, float]:
    """The bond dimension for the next period and the largest cut, from the singular values of each bond."""
    # Charged states come in pairs, so a full bond can be one short.
    cuts = [values.min() for values in spectra if len(values) >= max(chi - 1, 1)]
    largest_cut = float(max([largest_cut, *cuts]))
    needed = max(np.count_nonzero(values >= largest_cut / DEPTH) for values in spectra)
    if not largest_cut:
        return chi, 0.0
    return min(max(math.ceil(ROOM * needed), smallest_chi(chi)), chi), largest_cut


def energy_makes_a_tail(model: Model) -> bool:
    """Whether the energy is conserved beside a charge. Together they give D(t) a slow tail.

    Steps longer than the default heat the chain. The energy is then not conserved, and the tail dies.
    """
    return period_of(model).conserves_energy and len(dynamics.conserved_spins(model)) > 0


def longer_steps(model: Model, settings: Settings, relative_cut: float) -> tuple[int, int] | None:
    """The order and the number of steps with the fewest substeps, if they are fewer than those of the
    settings.

    Their error vanishes with the cut, so it is a part of the truncation error, and falls with χ.
    """
    # A thermal state is at rest under H alone, so that a step's error costs several times more.
    if settings.beta or period_of(model).tick or not settings.step or energy_makes_a_tail(model):
        return None
    if settings.is_tangent:
        return None
    choices = []
    for order, (share, largest_error, largest_angle) in LONG_STEPS.items():
        if error := min(share * relative_cut, largest_error):
            step = default_step(model, order) * (error / HAMILTONIAN_ERROR) ** (1 / order)
            step = min(step, largest_angle / dynamics.frequency(model))
            choices.append((order, math.ceil(settings.spacing / step)))

    def substeps(choice: tuple[int, int]) -> int:
        order, count = choice
        return (len(SCHEMES[order]) - 1) * count

    usual = settings.order, round(settings.spacing / settings.step)
    best = min([usual, *choices], key=substeps)
    return None if best == usual else best
