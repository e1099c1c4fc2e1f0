from pathlib import Path

import pytest

import daoe
from daoe.models import files

TEXT = """format_version = 1
name = "chaîne"
spin = 1.0
legs = 1
density = "energy"
[parameters]
J = 2.0
[[terms]]
operators = "Sz[0] Sz[1]"
coupling = "J"
[[terms]]
operators = "Sx[0]"
coupling = 0.5
pattern = [1.0, -1.0]
"""


def load(data, **parameters):
    Path("model.toml").write_bytes(data.encode() if isinstance(data, str) else data)
    return daoe.models.load("model.toml", **parameters)


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        b"\xfe\xff" + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("utf-32"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(" = ", "\u00a0=\u00a0"),
        TEXT.replace("terms", "TERMS").replace("operators", "Operators").replace("coupling", "COUPLING"),
        TEXT.replace('"energy"', '" Energy"').replace("format_version", "Format-Version"),
        TEXT.replace(".0", ""),
        TEXT.replace("= 1\n", "= 1.0\n"),
        TEXT.replace("= 1\n", '= "1"\n')
        .replace("2.0", '"2.0"')
        .replace("0.5", '"0.5"')
        .replace("-1.0", '"-1"'),
        TEXT.replace("format_version = 1\n", ""),
        "# à côté\n".encode("cp1252") + TEXT.encode(),
    ],
    ids=range(15),
)
def test_a_file_as_people_save_it(saved):
    assert load(saved) == load(TEXT)


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        (TEXT.encode("cp1252"), "line 2 is not UTF-8"),
        (TEXT.replace('"energy"', "“energy”"), "straight quotes"),
        (TEXT.replace("0.5", "0,5"), "line 13"),
        (TEXT.replace("0.5", '"0,5"'), "terms #2: coupling: must be a finite number"),
        (TEXT.replace("0.5", "true"), "expected a number"),
        (TEXT.replace("pattern", "patern"), "terms #2: unknown key 'patern'; did you mean 'pattern'"),
        (TEXT.replace("density", "densty"), "did you mean 'density'"),
        (TEXT.replace("legs = 1", "legs = 1\nLEGS = 2"), "given twice"),
        (TEXT.replace("coupling = 0.5", "coupling = 1\nCoupling = 2"), "given twice"),
        (TEXT.replace("legs", "self"), "unknown key 'self'"),
        (TEXT.replace("format_version = 1", "format_version = 2"), "upgrade daoe"),
        (TEXT.replace('"J"', "\"__import__('os').getcwd()\""), "must be a finite number"),
        ("a = " + "[" * 5000, "not valid TOML"),
        (b" " * (files.MAX_BYTES + 1), "limit"),
    ],
    ids=range(14),
)
def test_a_bad_file_names_the_cause(saved, message):
    with pytest.raises(daoe.InputError, match=message) as error:
        load(saved)
    assert str(error.value).startswith("model.toml: ")
    assert "\n" not in str(error.value)


def test_parameters_can_be_set():
    assert load(TEXT, j="3").parameters == {"J": 3}
    assert daoe.models.load("XX_Ladder", J_rung="2") == daoe.models.xx_ladder(2)
    with pytest.raises(daoe.InputError, match="did you mean 'delta'"):
        daoe.models.load("xxz", detla=1)


def test_a_gate_matrix_with_complex_entries():
    rows = '[[1, 0, 0, 0], [0, 0.6, "0.8i", 0], [0, "0 + 0.8j", 0.6, 0], [0, 0, 0, 1]]'
    model = load(f'density = "Sz"\ngate_matrix = {rows}')
    assert model.gate_matrix[1][2] == model.gate_matrix[2][1] == 0.8j
    assert daoe.run(model, sites=4, t_max=1).model == model


@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "x = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", ' "a b" '])
def test_a_key_of_very_many_parts_is_refused_before_it_is_parsed(line, part):
    Path("model.toml").write_text("\n" + line.format(".".join([part] * 40_000)))
    with pytest.raises(daoe.InputError, match="line 2 has a key of over 16 dotted parts"):
        daoe.models.load("model.toml")
