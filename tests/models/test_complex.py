"""A ladder in a magnetic flux, written in every way that takes a complex number."""

from pathlib import Path

import numpy as np
import pytest

import daoe
from daoe.models import Model, Term

HOPPING = 0.5 * np.exp(1.2j)
TEXT = f"{HOPPING.real}+{HOPPING.imag}j"
LEGS = "S+[0,0] S-[1,0] + S-[0,1] S+[1,1]"
RUNG = Term("S+[0,0] S-[0,1] + h.c.", 0.5)
#: The MSD at t = 1 on three rungs, by full matrices written out without daoe.
RIGHT = 0.40591545


@pytest.mark.parametrize(
    "terms",
    [
        [Term(LEGS, HOPPING), Term("S-[0,0] S+[1,0] + S+[0,1] S-[1,1]", HOPPING.conjugate())],
        [Term(f"{LEGS} + h.c.", "t")],
        [Term(f"{LEGS}+H.c.", np.asarray(HOPPING, np.complex64))],
        [Term(f"{LEGS} + hc", TEXT.replace("+", " + ").replace("j", "im"))],
        [Term(f"{LEGS} + h.c.", "-1j*t", pattern=np.array([1j]))],
        [Term(f"{LEGS} + h.c.", by_site=np.full(2, HOPPING))],
        [Term(f"({TEXT}) S+[0,0] S-[1,0] + ({TEXT})*S-[0,1] S+[1,1] + h.c.")],
    ],
    ids=range(7),
)
def test_every_spelling_gives_the_right_msd_and_is_stored_whole(terms):
    model = Model(legs=2, parameters={"t": HOPPING}, terms=[*terms, RUNG], density="spin")
    result = daoe.run(model, sites=3, t_max=1, step=0.25, checkpoint="checkpoint")
    assert float(result.msd[-1]) == pytest.approx(RIGHT, abs=1e-6)
    assert float(daoe.exact(model, sites=3, t_max=1).msd[-1]) == pytest.approx(RIGHT, abs=1e-6)
    result.save("result.nc")
    assert daoe.load("result.nc").model == model
    assert daoe.run(model, sites=3, t_max=1, step=0.25, checkpoint="checkpoint").msd.equals(result.msd)


def test_a_file_and_the_command(cli):
    Path("flux.toml").write_text(
        f'legs = 2\ndensity = "spin"\n[parameters]\nt = "0.5i"\n[[terms]]\noperators = "{LEGS} + h.c."\n'
        f'coupling = "t"\n[[terms]]\noperators = "{RUNG.operators}"\ncoupling = 0.5\n'
    )
    cli(f"exact flux.toml --set t={TEXT} --sites 3 --t-max 1 --method typicality --samples 400 -o out.nc")
    result = daoe.load("out.nc")
    assert float(result.msd[-1]) == pytest.approx(RIGHT, abs=4 * float(result.msd_error[-1]))
    assert result.model.parameters == {"t": HOPPING}


def test_a_phase_on_a_chain_is_a_gauge():
    def msd(hopping):
        terms = [Term("S+[0] S-[1] + h.c.", hopping), Term("Sz[0] Sz[1]")]
        return daoe.run(Model(terms=terms, density="spin"), sites="inf", t_max=2, blocks=True).msd

    np.testing.assert_allclose(msd(HOPPING), msd(0.5), atol=1e-5)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: daoe.models.ising(gx=np.complex128(1 + 1j)), "not Hermitian.*real"),
        (lambda: Term("S+[0] S-[1] - h.c."), "with a plus sign, at the end"),
        (lambda: Term("Sz[0]", "2J"), r"'-0.5\*J'"),
        (lambda: Term("Sz[0]", pattern=["j"]), "finite number"),
        (lambda: daoe.run("ising", sites=3, t_max=np.complex128(1 + 1j)), "t_max"),
    ],
)
def test_no_imaginary_part_is_dropped_or_invented(build, message):
    with pytest.raises(daoe.InputError, match=message):
        build()
