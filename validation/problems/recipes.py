"""The named problems: their models, the settings that make their references, and the published values."""

import math
from pathlib import Path
from typing import NamedTuple

from daoe.models import Model, Term, floquet, ising, load, xx_ladder, xxz
from validation.problems import bethe, known
from validation.reference import HEISENBERG


class Recipe(NamedTuple):
    model: Model
    state: dict  #: filling or beta
    grid: dict  #: t_max, sample_every and period
    chis: tuple[int, int, int]
    ring: dict  #: sites and t_max
    estimate: dict | None  #: arguments of ``daoe.diffusion``, if there is a D to estimate
    published: tuple[dict, ...] = ()
    weights: tuple[float, float] = 1.3, 1.5  #: of truncation: that of the curve, and one to test it
    steps_per_sample: int = 1
    known: float | None = None  #: D, if it is known exactly. Its source is among the published values


class Quench(NamedTuple):
    """A circuit whose operator spreads by at most one site in a period."""

    model: Model
    options: dict  #: sites, operator and state
    t_max: int
    chi: int
    exact_sites: int  #: of the chain that full matrices confirm it on, until its ends are reached


def _published(of, value, source, second_hand=False):
    return {"of": of, "value": value, "source": source, "second_hand": second_hand}


PAPER = "arXiv:2004.05177"
EXAMPLES = Path(__file__).parents[2] / "examples"
FAST = {"t_max": 64, "sample_every": 0.25, "period": 1}
SLOW = {"t_max": 64, "sample_every": 0.5, "period": 2}
#: With the weight 1.3, D(t) of the Ising chain falls about as much with each step in χ as with the last.
ISING_WEIGHTS = 1.5, 1.8
FERMIONS = Model(
    name="spinless fermions",
    terms=(Term("Cd[0] C[1] + h.c.", -0.5), Term("N[0] N[1]", 1.5, pattern=(1, 0.25))),
    density="charge",
)

RECIPES = {
    "ising": Recipe(
        ising(),
        state={},
        grid=FAST,
        chis=(148, 222, 333),
        ring={"sites": 22, "t_max": 8},
        estimate={"tolerance": "0.25%", "time_limit": "15m"},
        published=(
            _published("D", "1.40", PAPER),
            _published("D", "1.446", "arXiv:2310.06886, as MPSToolkit quotes it", second_hand=True),
        ),
        weights=ISING_WEIGHTS,
    ),
    "xx-ladder": Recipe(
        xx_ladder(),
        state={},
        grid=SLOW,
        chis=(333, 500, 750),
        ring={"sites": 12, "t_max": 8},
        estimate={"tolerance": "0.7%", "time_limit": "10m"},
        published=(
            _published("D", "0.96 to 0.98", PAPER),
            _published("D", "0.95", f"arXiv:1406.2799, as {PAPER} quotes it", second_hand=True),
            _published("D(t) over t in [10, 20]", "0.94 to 0.95", "arXiv:2409.03097", second_hand=True),
        ),
    ),
    "spin-1-circuit": Recipe(
        floquet(spin=1),
        state={},
        grid={"t_max": 64, "sample_every": 1, "period": 1},
        chis=(333, 500, 750),
        ring={"sites": 14, "t_max": 8},
        estimate={"tolerance": "2%", "time_limit": "3m"},
    ),
    "heisenberg": Recipe(
        xxz(delta=1),
        state={},
        grid=SLOW,
        chis=(333, 500, 750),
        ring={"sites": 22, "t_max": 14},
        estimate=None,
        published=(_published("MSD at t = 50", f"{HEISENBERG['msd'][-1]:.2f}", HEISENBERG["source"]),),
    ),
    "staggered-xxz": Recipe(
        xxz(delta=1.2, stagger=0.6),
        state={},
        grid=SLOW,
        chis=(333, 500, 750),
        ring={"sites": 22, "t_max": 14},
        estimate={"tolerance": "2%", "time_limit": "3m"},
        steps_per_sample=2,
    ),
    "staggered-xxz-filling": Recipe(
        xxz(delta=1.2, stagger=0.6),
        state={"filling": 0.35},
        grid=SLOW,
        chis=(222, 333, 500),
        ring={"sites": 22, "t_max": 14},
        estimate={"tolerance": "2%", "time_limit": "3m"},
    ),
    "fermions": Recipe(
        FERMIONS,
        state={},
        grid=SLOW,
        chis=(333, 500, 750),
        ring={"sites": 22, "t_max": 14},
        estimate={"tolerance": "2%", "time_limit": "3m"},
    ),
    "warm-ising": Recipe(
        ising(),
        state={"beta": 0.2},
        grid=FAST,
        chis=(148, 222, 333),
        ring={"sites": 22, "t_max": 6},
        estimate={"tolerance": "1%", "time_limit": "5m"},
        weights=ISING_WEIGHTS,
    ),
    "cold-ising": Recipe(
        ising(),
        state={"beta": 0.4},
        grid=FAST,
        chis=(148, 222, 333),
        ring={"sites": 20, "t_max": 5},
        estimate={"tolerance": "5%", "time_limit": "10m"},
        weights=ISING_WEIGHTS,
    ),
    "three-qubit-circuit": Recipe(
        load(EXAMPLES / "three_qubit_circuit.toml"),
        state={},
        grid={"t_max": 64, "sample_every": 1, "period": 1},
        chis=(148, 222, 333),
        ring={"sites": 21, "t_max": 6},
        estimate={"tolerance": "2%", "time_limit": "3m"},
    ),
    "noisy-circuit": Recipe(
        load(EXAMPLES / "noisy_circuit.toml"),
        state={},
        grid={"t_max": 64, "sample_every": 1, "period": 1},
        chis=(148, 222, 333),
        ring={"sites": 8, "t_max": 3},
        estimate={"tolerance": "0.5%", "time_limit": "5m"},
    ),
    "ballistic-xxz": Recipe(
        xxz(delta=0.5),
        state={},
        grid=SLOW,
        chis=(148, 222, 333),
        ring={"sites": 20, "t_max": 10},
        estimate=None,
        published=(
            _published("Drude weight", f"{bethe.drude_weight(3, 0, 'spin'):.5f}", "arXiv:1808.09033"),
        ),
    ),
    "ballistic-xxz-energy": Recipe(
        xxz(delta=0.5, transport="energy"),
        state={},
        grid=SLOW,
        chis=(66, 99, 148),
        ring={"sites": 16, "t_max": 10},
        estimate=None,
        published=(_published("Drude weight", "1/3", "a closed form; the energy current is conserved"),),
    ),
    "cluster-ising": Recipe(
        load(EXAMPLES / "cluster_ising.toml"),
        state={},
        grid=FAST,
        chis=(72, 108, 162),
        ring={"sites": 20, "t_max": 5},
        estimate={"tolerance": "0.5%", "time_limit": "3m"},
    ),
    "automaton": Recipe(
        known.AUTOMATON,
        state={},
        grid={"t_max": 64, "sample_every": 1, "period": 1},
        chis=(72, 108, 162),
        ring={"sites": 12, "t_max": 4},
        estimate=None,
        known=1 / 2,
        published=(_published("D", "1/2", "arXiv:1705.04636"),),
    ),
    "dephased-xx": Recipe(
        known.dephased_xx(0.1),
        state={},
        grid=SLOW,
        chis=(16, 24, 36),
        ring={"sites": 6, "t_max": 4},
        estimate=None,
        known=1 / (2 * 0.1),
        published=(_published("D", "1/(2κ)", "a closed form; the current decays as exp(−κt)"),),
    ),
    "hubbard-infinite-u": Recipe(
        known.HUBBARD_INFINITE_U,
        state={},
        grid=FAST,
        chis=(148, 222, 333),
        ring={"sites": 13, "t_max": 4},
        estimate=None,
        known=1 / math.pi,
        published=(_published("D", "1/π", "a closed form; free holes carry a frozen pattern of spins"),),
    ),
    "gapped-xxz": Recipe(
        xxz(delta=2),
        state={},
        grid=SLOW,
        chis=(333, 500, 750),
        ring={"sites": 20, "t_max": 10},
        estimate=None,
        known=known.gapped_xxz(2),
        published=(
            _published("D", f"{known.gapped_xxz(2):.4f}", "from the kinetic theory of arXiv:1812.02701"),
        ),
    ),
    "dipolar-xxz": Recipe(
        load(EXAMPLES / "dipolar_xxz.toml"),
        state={},
        grid=SLOW | {"t_max": 32},
        chis=(66, 99, 148),
        ring={"sites": 15, "t_max": 4},
        estimate={"tolerance": "5%", "time_limit": "10m"},
    ),
}
QUENCHES = {
    "kicked-ising-quench": Quench(
        load(EXAMPLES / "kicked_ising.toml"),
        options={"sites": 41, "operator": "Z[0]", "state": "up"},
        t_max=30,
        chi=256,
        exact_sites=9,
    )
}
