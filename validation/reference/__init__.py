"""Values that were computed without daoe, and some without its variational value.

``SMALL_CHAINS``: runs by full matrices, with no Trotter step and no truncation, good to 1e-10.
``LONG_CHAINS``: the mean D on each period of long or infinite chains, each with its source and tolerance.
``EXTENSIONS``: runs by full matrices at other fillings, with the Majorana dissipator, and on a ring.
``THERMAL_RINGS``: rings at finite temperature, by full diagonalisation.
``LONG_RANGE_RINGS``: rings with longer ranges, larger cells or dephasing, by full matrices.
``LAYERS_AND_DISORDER``: layered models by full matrices, and dephased free chains by one-body matrices.
``QUENCHES_AND_BOSONS``: quenches with decay and with baths, and the MSD of bosons, by full matrices.
``FAR_COUPLINGS``: the MSD of a power law by full matrices, and the D of dephased fermions in closed form.
``HEISENBERG``: the MSD of the Heisenberg chain from published tDMRG, with its source and its licence.
``PLAIN_CURVES``: D(t) of eight problems from plain runs of daoe at χ = 500 to 1688, with errors and commits.
"""

import json
import tomllib
from pathlib import Path

import numpy as np

import daoe

SMALL_CHAINS = json.loads(Path(__file__).with_name("small_chains.json").read_text())
LONG_CHAINS = json.loads(Path(__file__).with_name("long_chains.json").read_text())
EXTENSIONS = json.loads(Path(__file__).with_name("fillings_fermions_rings.json").read_text())
THERMAL_RINGS = json.loads(Path(__file__).with_name("thermal_rings.json").read_text())
LONG_RANGE_RINGS = json.loads(Path(__file__).with_name("long_range_rings.json").read_text())
LAYERS_AND_DISORDER = json.loads(Path(__file__).with_name("layers_and_disorder.json").read_text())
QUENCHES_AND_BOSONS = json.loads(Path(__file__).with_name("quenches_and_bosons.json").read_text())
FAR_COUPLINGS = json.loads(Path(__file__).with_name("far_couplings.json").read_text())
HEISENBERG = json.loads(Path(__file__).with_name("heisenberg_tdmrg.json").read_text())
PLAIN_CURVES = json.loads(Path(__file__).with_name("plain_curves.json").read_text())["curves"]


def model_of(case):
    """Of one that holds the text of a model file."""
    return daoe.models.Model(**tomllib.loads(case["model"]))


def plain_means(name, period):
    """D(t) of a problem's plain curve, as the mean over each period."""
    curve = PLAIN_CURVES[name]
    return np.reshape(curve["diffusion"], (-1, round(period / curve["spacing"]))).mean(axis=1)


def options(case):
    """The arguments of ``daoe.run`` that repeat a case. A long chain is taken as infinite."""
    shared = {name: case[name] for name in ("ell_star", "gamma", "period")}
    shared["model"] = daoe.models.load(case["model"], **case["parameters"])
    if "sites" in case:
        return shared | {
            "sites": case["sites"],
            "t_max": case["time"][-1],
            "weights": len(case["weights"][0]) - 1,
        }
    return shared | {"sites": "inf", "t_max": len(case["diffusion"]) * case["period"]}


def label(case):
    words = [case["model"], *case["parameters"].values(), f"L{case.get('sites', 'long')}"]
    return "-".join(map(str, [*words, f"l{case['ell_star']}", f"g{case['gamma']}"]))
