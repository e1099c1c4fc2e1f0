import json

import numpy as np
import pytest

import daoe
from daoe.evolve import stability
from daoe.evolve.infinite import InfiniteEvolution
from daoe.evolve.state import InfiniteState

RUN = {"sites": "inf", "variational": False, "chi": 32, "truncation_weight": 1.3, "period": 4, "t_max": 64}
MODEL = daoe.models.xxz(1.2, 0.6)


def gates(result):
    return json.loads(result.dataset.attrs["work"])["gates"]


@pytest.mark.full_tier
def test_tapering_lengthens_the_steps_except_where_they_would_heat():
    """They would at finite temperature, and where the energy makes a tail."""

    def share(model, **options):
        run = RUN | options
        return gates(daoe.run(model, **run, taper=True)) / gates(daoe.run(model, **run))

    assert share("ising") < 0.7
    assert share("ising", beta=0.1, ell_star=6, gamma=0.001) == 1
    assert share(MODEL) == 1


@pytest.mark.parametrize(
    ("weights", "is_unphysical", "gamma"),
    [
        ([1, 5, 0.4, 0.3, 0.37], True, 0.01),
        ([1, 5, 0.4, 0.3, 0.37, 0.36, 0.45], True, 0.02),
        ([1, 5, 0.4, 0.3, 0.37], False, 0),
        ([1, 5, 2, 3, 4, 9], True, 0),
        ([1, 5, 0.4, 0.3, 0.33, 0.2], True, 0),
    ],
    ids=["turns", "turns twice", "physical", "has not decayed", "wobbles"],
)
def test_damping_starts_only_when_a_decayed_operator_grows(weights, is_unphysical, gamma):
    state = InfiniteState(at_rest=None, operators={})
    for time, weight in enumerate(weights):
        stability.watch(state, weight, time, lambda: is_unphysical)
    assert (state.extra_gamma, state.damped_from) == (gamma, 4 if gamma else None)


@pytest.mark.full_tier
def test_a_run_that_was_damped_says_so_and_goes_on_from_a_checkpoint(monkeypatch):
    """No small run turns unstable, so this one is taken to do so as soon as it has decayed."""
    undamped = daoe.run(MODEL, **RUN)
    monkeypatch.setattr(stability, "RISE", 0.999)
    monkeypatch.setattr(InfiniteEvolution, "_has_infinite_norm", lambda evolution: True)
    damped = daoe.run(MODEL, **RUN)
    start = round(damped.dataset.attrs["damped_from"] / RUN["period"])
    assert "weak dissipator acts" in " ".join(damped.warnings)
    np.testing.assert_array_equal(damped.msd[: start + 1], undamped.msd[: start + 1])
    assert damped.msd[-1] != undamped.msd[-1]
    daoe.run(MODEL, **RUN | {"t_max": 60}, checkpoint="checkpoint")
    np.testing.assert_array_equal(daoe.run(MODEL, **RUN, checkpoint="checkpoint").msd, damped.msd)
