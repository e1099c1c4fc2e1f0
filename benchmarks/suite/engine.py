"""The runs by which the speed of the engine is judged: small blocks, where bookkeeping would dominate."""

from .cost import _Run

_VARIATIONAL = {"sites": "inf", "variational": True, "truncation_weight": 1.3}
_STAGGERED = _VARIATIONAL | {"model": "xxz", "set": {"delta": 1.2, "stagger": 0.6}, "period": 4}
_LADDER = _VARIATIONAL | {"model": "xx-ladder", "period": 2}

RUNS = {
    "xxz-66": _STAGGERED | {"chi": 66, "t_max": 128},
    "xxz-148": _STAGGERED | {"chi": 148, "t_max": 128},
    "ladder-148": _LADDER | {"chi": 148, "t_max": 32},
    "ladder-333": _LADDER | {"chi": 333, "t_max": 16},
    "cold-xxz-99": _STAGGERED | {"chi": 99, "t_max": 32, "beta": 2},
    "ising-44": _VARIATIONAL | {"model": "ising", "chi": 44, "t_max": 32},
    "finite-xxz-64": {"model": "xxz", "sites": 41, "chi": 64, "t_max": 16, "gamma": 0.2, "ell_star": 2},
}


class Engine(_Run):
    params = (tuple(RUNS),)
    param_names = ("run",)
    short = tuple((name,) for name in RUNS)

    def options(self, run: str) -> dict:
        return RUNS[run]
