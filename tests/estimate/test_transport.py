"""The kind of transport that is read from curves which are made up here."""

from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

from daoe.estimate.errors import transport
from daoe.estimate.errors.budget import Budget

TIMES = np.arange(512) + 0.5


def classified(monkeypatch, curve, cut, is_integrable):
    """From three runs that agree exactly."""
    monkeypatch.setattr(transport, "share_cut", lambda data: cut)
    rungs = [
        SimpleNamespace(
            curve=curve,
            run=SimpleNamespace(chi=chi, beta=0),
            data=xr.Dataset(coords={"time": TIMES}),
            is_variational=True,
        )
        for chi in (30, 44, 66)
    ]
    slow = SimpleNamespace(is_integrable=is_integrable, relaxation_time=0)
    return transport.classify(transport.Evidence(rungs, 1.0, slow, True, 0.0), Budget(1.0, {"time": 1.0}))


@pytest.mark.parametrize(
    ("cut", "is_integrable", "kind"),
    [(0.5, True, "undecided"), (0.0, True, "subdiffusive"), (0.5, False, "subdiffusive")],
)
def test_truncation_does_not_make_an_integrable_model_subdiffusive(monkeypatch, cut, is_integrable, kind):
    assert classified(monkeypatch, TIMES**-0.5, cut, is_integrable).kind == kind


@pytest.mark.parametrize(("cut", "is_wide"), [(0.5, True), (0.0, False)])
def test_the_bar_of_a_small_drude_weight_grows_with_the_whole_current(monkeypatch, cut, is_wide):
    """⟨J(t) J⟩ starts at 1, and levels off at 0.1."""
    found = classified(monkeypatch, 0.1 * TIMES + 0.9 * (1 - np.exp(-TIMES)), cut, True)
    assert found.drude_weight.value == pytest.approx(0.1)
    assert (found.drude_weight.error > 0.03) == is_wide
