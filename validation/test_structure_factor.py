"""S(k, ω) of a finite chain has its sum rules, the XX chain's closed form, and the width that D gives it."""

import numpy as np
import pytest

import daoe
from daoe.models import Model, Term
from daoe.spectra.spectrum import FLOOR, TRUSTED_ERROR

ADVICE = "draw it with `daoe spectrum`, and compare `trusted` for a longer run on more sites"


#: A phase in the hopping changes no correlation of the density.
XX = Model(terms=[Term("S+[0] S-[1] + h.c.", np.exp(0.7j) / 2)], density="spin")
RUN = {"model": XX, "sites": 45, "t_max": 18, "period": 1, "chi": 4}


def test_the_xx_chain(lab, claim):
    """S = 2 / √(v² − ω²) within the band v = 2 sin(k/2), and 0 outside."""
    (run,) = lab.runs(RUN)
    found = daoe.spectrum(run)
    band, omega = 2 * np.sin(found.wavenumber.values[:, None] / 2), found.frequency.values
    inside, trusted = np.abs(omega) < band, found.trusted.values > 0
    expected = 2 * inside / np.sqrt(np.where(inside, band**2 - omega**2, 1))
    values = found.structure_factor.values
    allowed = TRUSTED_ERROR * np.maximum(expected, FLOOR * values.max(axis=1, keepdims=True))
    origin = "the closed form; what `trusted` promises"
    claim.equal("S where it is trusted", values[trusted], expected[trusted], allowed[trusted], origin)
    claim.above("share of the band that is trusted", trusted[inside].mean(), 0.5, "all but its edges")

    moments = [np.trapezoid(values * omega**power, omega) / (2 * np.pi) for power in (0, 2)]
    claim.equal("∫S dω/2π", moments[0], 1, 1e-6, "C(k, 0); the run's sum rule")
    of_window = (np.pi / RUN["t_max"]) ** 2 / 2
    origin = "v²/2, and the second moment of the window; the step's 0.1%"
    claim.equal("∫ω²S dω/2π", moments[1], band[:, 0] ** 2 / 2 + of_window, 0.002, origin)
    claim.figure = daoe.plot(found)


def test_the_ends_of_the_chain_are_not_trusted(lab, claim):
    """Where a short chain is trusted, it equals a long one, though its profile has been reflected."""
    short, long = map(daoe.spectrum, lab.runs(RUN | {"sites": 15}, RUN))
    expected, trusted = long.structure_factor.values[::3], short.trusted.values > 0
    differences = np.abs(short.structure_factor.values - expected)
    allowed = TRUSTED_ERROR * np.maximum(expected, FLOOR * expected.max(axis=1, keepdims=True))
    claim.below(
        "largest trusted difference, over that promised",
        (differences / allowed)[trusted].max(initial=0),
        1,
        "`trusted`",
    )
    claim.above("largest of all", (differences / allowed).max(), 5, "so that the ends do show")


@pytest.mark.full_tier
def test_the_width_at_small_k_is_that_of_diffusion(lab, claim):
    """The line of the Ising chain is a Lorentzian of half-width Dk², seen through the window."""
    (run,) = lab.runs({"model": "ising", "sites": 61, "t_max": 48, "chi": 96, "truncation_weight": 1.3})
    line = (
        daoe.spectrum(run).structure_factor.sel(wavenumber=0.3, method="nearest").sel(frequency=slice(0, 1))
    )
    time, omega, rate = (
        np.linspace(0, 48, 2000),
        line.frequency.values,
        daoe.problems("ising").D * float(line.wavenumber) ** 2,
    )
    expected = np.cos(np.outer(omega, time)) @ (np.exp(-rate * time) * np.cos(np.pi * time / 96) ** 2)
    own, diffusive = (np.interp(-0.5, -each / each[0], omega) for each in (line.values, expected))
    origin = "the frozen D; the next order in k, which is the rate times the current's lifetime of about 1"
    claim.equal("half-width", own, diffusive, rate * diffusive, origin)
