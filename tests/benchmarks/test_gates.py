import json

import pytest

from benchmarks.gates import counted, timing
from benchmarks.gates.cases import CASES
from daoe.evolve import schedule


@pytest.mark.parametrize(("plant", "quantity"), [("slowdown", "flops"), ("inaccuracy", "diffusion_error")])
def test_the_counted_gate_fails_on_a_planted_fault(monkeypatch, plant, quantity):
    case = CASES["infinite"]
    if plant == "slowdown":
        monkeypatch.setattr(schedule, "TROTTER_PASSES", 2)
    else:
        case = case | {"order": 2, "step": 1 / 6}  # the same work
    baseline = json.loads(counted.BASELINE.read_text())["cases"]["infinite"]
    assert any(text.startswith(quantity) for text in counted.regressions(counted.measure(case), baseline))


def test_the_timing_gate_tells_a_slowdown_from_a_busy_spell():
    assert timing.slowdown([(1.0, 1.0), (3.0, 1.0), (2.0, 1.1), (2.5, 1.0), (1.05, 1.0)]) < timing.MARGIN
    assert timing.slowdown([(1.3, 1.0), (1.3, 4.0), (2.6, 2.0), (1.3, 1.0), (1.3, 1.0)]) > timing.MARGIN
