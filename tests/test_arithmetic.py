import math
from pathlib import Path

import pytest

import daoe
from daoe.models import Layer, Model, Term

HOP = "X[0] X[1] + Y[0] Y[1]"


def coupling(text, **parameters):
    model = Model(
        terms=[Term("Z[0] Z[1]"), Term("S+[0] + h.c.", text)], parameters=parameters, density="energy"
    )
    return model.terms[1].strength(model.parameters)


@pytest.mark.parametrize(
    ("text", "parameters", "value"),
    [
        ("pi/4", {}, math.pi / 4),
        ("0.25*PI", {}, math.pi / 4),
        ("-theta/2", {"theta": "π/3"}, -math.pi / 6),
        ("(a + b)^2 - sqrt(4)", {"a": 1, "b": 2}, 7),
        ("-2^2", {}, -4),
        ("exp(1i*pi/2)*lambda", {"lambda": 3}, 3j),
        ("2*pi", {"pi": 5}, 10),
        ("(0.6+0.8j)*j", {"j": 2}, 1.2 + 1.6j),
    ],
)
def test_a_coupling_is_worked_out(text, parameters, value):
    assert coupling(text, **parameters) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("open('made', 'w')", "arithmetic"),
        ("pi.real", "arithmetic"),
        ("print(1)", "arithmetic"),
        ("2 pi", "arithmetic"),
        ("(" * 99 + "1", "arithmetic"),
        ("-" * 5000 + "1", "arithmetic"),
        ("9**9**9**9", "finite"),
        ("1/(a - 1)", "divides by zero"),
        ("tau/2", "unknown parameter 'tau'"),
    ],
    ids=range(9),
)
def test_nothing_else_is_run(text, reason):
    with pytest.raises(daoe.InputError, match=reason):
        coupling(text, a=1)
    assert not Path("made").exists()


def test_an_angle_from_the_command_line(cli):
    """The gate exp(−iθ (XX + YY)/2) swaps with the probability sin²θ, which is 1 here."""
    Path("swap.toml").write_text(
        f'density = "spin"\nparameters = {{ theta = 0 }}\ngate = '
        f'[{{ operators = "{HOP}", coupling = "theta/2" }}]'
    )
    assert cli("exact swap.toml --set theta=pi/2 --sites 7 --t-max 1 -o swap.nc").status == 0
    assert daoe.load("swap.nc").correlation[1].max() == pytest.approx(1)


@pytest.mark.parametrize(
    ("layer", "reason"),
    [
        ({"gate": [Term(HOP, 1e17)]}, "too few digits"),
        ({"terms": [Term("Z[0]", 1e5)], "duration": 1e5}, "too few digits"),
        ({"gate": [Term(HOP)], "every": 10**9 + 7}, "every = 1000000007 is above the limit"),
    ],
)
def test_a_layer_beyond_the_limits_is_refused(layer, reason):
    with pytest.raises(daoe.InputError, match=reason):
        Model(layers=[Layer(**layer)], density="spin")
