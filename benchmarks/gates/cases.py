"""The runs that both gates watch: arguments of ``daoe.run``, each about a second."""

from pathlib import Path

EXAMPLES = Path(__file__).parents[2] / "examples"
DAMPING = {"ell_star": 3, "gamma": 0.4, "threads": 1}
#: As in a diffusion estimate.
WEAK = {"sites": "inf", "ell_star": 4, "truncation_weight": 1.3, "cutoff": 1e-5, "threads": 1}
LONG = {"sites": "inf", "truncation_weight": 1.3, "taper": True, "variational": False, "threads": 1}
VARIATIONAL = LONG | {"variational": True}

CASES = {
    "finite": DAMPING | {"model": "ising", "sites": 9, "chi": 48, "t_max": 5},
    "finite-circuit": DAMPING | {"model": "floquet", "sites": 9, "chi": 48, "t_max": 12},
    "infinite": DAMPING | {"model": "ising", "sites": "inf", "chi": 64, "t_max": 10},
    "infinite-blocks": DAMPING | {"model": "xx-ladder", "sites": "inf", "chi": 64, "t_max": 6},
    "weak-ising": WEAK | {"model": "ising", "gamma": 0.0125, "chi": 64, "t_max": 8},
    "weak-ladder": WEAK
    | {"model": "xx-ladder", "gamma": 0.003, "chi": 128, "t_max": 8, "period": 2, "step": 2},
    "weak-xxz": WEAK | {"model": "xxz", "gamma": 0.006, "chi": 64, "t_max": 24, "period": 4},
    "long-xxz": LONG | {"model": "xxz", "chi": 64, "t_max": 96, "period": 4},
    "long-ladder": LONG | {"model": "xx-ladder", "chi": 96, "t_max": 24, "period": 2, "step": 2},
    "long-hubbard": LONG | {"model": "hubbard", "chi": 64, "t_max": 4, "period": 0.5},
    "long-ising": LONG | {"model": "ising", "chi": 48, "t_max": 24},
    "variational-xxz": VARIATIONAL | {"model": "xxz", "chi": 64, "t_max": 96, "period": 4},
    "variational-ising": VARIATIONAL | {"model": "ising", "chi": 48, "t_max": 32},
    "long-range": VARIATIONAL | {"model": str(EXAMPLES / "j1_j2.toml"), "chi": 48, "t_max": 12, "period": 2},
    "large-cell": LONG | {"model": str(EXAMPLES / "trimerised.toml"), "chi": 48, "t_max": 8, "period": 2},
    "cold": VARIATIONAL | {"model": "ising", "beta": 0.4, "chi": 32, "t_max": 12},
    "layers": VARIATIONAL | {"model": str(EXAMPLES / "three_qubit_circuit.toml"), "chi": 48, "t_max": 12},
    "noisy-layers": LONG | {"model": str(EXAMPLES / "noisy_free_circuit.toml"), "chi": 32, "t_max": 48},
}
