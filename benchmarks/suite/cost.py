"""Time and peak memory."""

import tomllib
from pathlib import Path

from .workload import Workload, skipped_if_refused


def _example(name: str) -> dict:
    fields = tomllib.loads((Path(__file__).parents[2] / "examples" / f"{name}.toml").read_text())
    return {key: value for key, value in fields.items() if key != "format_version"}


class _Run(Workload):
    """A run takes seconds, so each sample is one call.

    asv calls a change significant only from seven samples of each commit on. Several rounds spread the
    samples over time, so that a busy minute of the machine does not pass for a change.
    """

    number = 1
    rounds = 4
    repeat = 3
    warmup_time = 0

    def setup(self, *parameters: object) -> None:
        super().setup(*parameters)
        # Imports and caches are not the subject.
        small = {"chi": 4} if self.arguments["sites"] == "inf" else {"sites": 3}
        with skipped_if_refused():
            self.call(**self.arguments | small | {"t_max": 4})

    def time_run(self, *parameters: object) -> None:
        self.call(**self.arguments)

    def peakmem_run(self, *parameters: object) -> None:
        self.call(**self.arguments)


class FiniteChain(_Run):
    params = ((32, 64, 128), (21, 201))
    param_names = ("chi", "sites")
    short = ((64, 201),)

    def options(self, chi: int, sites: int) -> dict:
        return {"model": "ising", "sites": sites, "ell_star": 3, "gamma": 0.4, "chi": chi, "t_max": 3}


class InfiniteChain(_Run):
    params = ((32, 64, 128), ("ising", "xx-ladder"))
    param_names = ("chi", "model")
    short = ((64, "ising"), (64, "xx-ladder"))

    def options(self, chi: int, model: str) -> dict:
        return {"model": model, "sites": "inf", "ell_star": 3, "gamma": 0.2, "chi": chi, "t_max": 6}


class WeakDamping(_Run):
    """The runs of a diffusion estimate: dense, with all the ladder's symmetries, and with long strings."""

    params = (("ising", "xx-ladder", "xxz"),)
    param_names = ("model",)
    short = (("xxz",),)

    def options(self, model: str) -> dict:
        shared = {"sites": "inf", "ell_star": 4, "truncation_weight": 1.3, "cutoff": 1e-5}
        return (
            shared
            | {
                "ising": {"model": "ising", "gamma": 0.0125, "chi": 192, "t_max": 8},
                "xx-ladder": {
                    "model": "xx-ladder",
                    "gamma": 0.003,
                    "chi": 576,
                    "t_max": 6,
                    "period": 2,
                    "step": 2,
                },
                "xxz": {
                    "model": "xxz",
                    "set": {"stagger": 0.2},
                    "gamma": 0.006,
                    "chi": 96,
                    "t_max": 64,
                    "period": 4,
                },
            }[model]
        )


class Threads(_Run):
    params = ((1, 2), (21, "inf"))
    param_names = ("threads", "sites")
    short = ((2, "inf"),)

    def options(self, threads: int, sites: int | str) -> dict:
        return {"model": "ising", "sites": sites, "ell_star": 3, "gamma": 0.4, "chi": 256, "t_max": 5}

    def setup(self, threads: int, sites: int | str) -> None:
        super().setup(threads, sites)
        self.arguments["threads"] = threads


class LongRun(_Run):
    """Undamped and tapered, as the runs that give an estimate its value."""

    params = (("xxz", "xx-ladder", "hubbard", "ising"),)
    param_names = ("model",)
    short = (("xxz",),)

    def options(self, model: str) -> dict:
        return {"model": model, "sites": "inf", "truncation_weight": 1.3, "taper": True} | {
            "xxz": {"set": {"delta": 1.2, "stagger": 0.6}, "chi": 148, "t_max": 512, "period": 4},
            "xx-ladder": {"chi": 333, "t_max": 96, "period": 2, "step": 2},
            "hubbard": {"chi": 333, "t_max": 16, "period": 0.5},
            "ising": {"chi": 222, "t_max": 64},
        }[model]


class Variational(LongRun):
    """The same runs, read variationally."""

    def options(self, model: str) -> dict:
        return super().options(model) | {"variational": True}


class AnyChain(_Run):
    """Gates on three sites, and a cell of three."""

    params = (("j1_j2", "spin1_j1_j2", "cluster_ising", "trimerised"),)
    param_names = ("example",)
    short = (("j1_j2",), ("trimerised",))

    def options(self, example: str) -> dict:
        return {
            "model": _example(example),
            "sites": "inf",
            "truncation_weight": 1.3,
            "chi": 96,
            "t_max": 8,
            "variational": True,
        }


class Layers(_Run):
    """Time and memory grow in proportion to the layers of a period."""

    params = ((3, 6, 12),)
    param_names = ("layers",)
    short = ((3,), (6,))

    def options(self, layers: int) -> dict:
        model = _example("three_qubit_circuit")
        model["layers"] *= layers // 3
        return {
            "model": model,
            "sites": "inf",
            "truncation_weight": 1.3,
            "chi": 96,
            "t_max": 8,
            "variational": True,
        }


class Temperature(_Run):
    params = ((0.0, 0.3), ("ising", "xx-ladder"))
    param_names = ("beta", "model")
    short = ((0.0, "ising"), (0.3, "ising"))

    def options(self, beta: float, model: str) -> dict:
        run = {"model": model, "sites": "inf", "truncation_weight": 1.3, "chi": 128, "t_max": 16}
        return run | ({"beta": beta} if beta else {})


class Ensembles(_Run):
    """One chain as spins, at another filling, and with the Majorana dissipator.

    Each automaton has 6 states.
    """

    params = (("spins", "filling", "majorana"),)
    param_names = ("kind",)
    short = (("filling",), ("majorana",))

    def options(self, kind: str) -> dict:
        run = {
            "model": "xxz",
            "set": {"delta": 1, "stagger": 0.5},
            "sites": "inf",
            "ell_star": 5,
            "gamma": 0.05,
            "chi": 192,
            "t_max": 24,
            "period": 2,
        }
        return (
            run
            | {
                "spins": {},
                "filling": {"filling": 0.2},
                "majorana": {"dissipator": "majorana", "ell_star": 4},
            }[kind]
        )


class Ring(_Run):
    verb = "exact"
    params = (("ising", "xx-ladder"),)
    param_names = ("model",)
    short = (("xx-ladder",),)

    def options(self, model: str) -> dict:
        sites = 18 if model == "ising" else 9
        return {
            "model": model,
            "sites": sites,
            "ring": True,
            "method": "typicality",
            "samples": 1,
            "t_max": 2,
        }


class Dissipator(_Run):
    """A circuit has only two layers for each dissipator, which thus takes most of the time."""

    params = ((64, 128), (2, 5))
    param_names = ("chi", "ell_star")
    short = ((64, 5),)

    def options(self, chi: int, ell_star: int) -> dict:
        return {"model": "floquet", "sites": 15, "ell_star": ell_star, "gamma": 0.2, "chi": chi, "t_max": 6}


class Typicality(_Run):
    verb = "exact"
    params = ((13, 17), ("ising", "xxz"))
    param_names = ("sites", "model")
    short = ((13, "xxz"),)

    def options(self, sites: int, model: str) -> dict:
        return {"model": model, "sites": sites, "method": "typicality", "samples": 2, "t_max": 2}


class Disorder(_Run):
    """One random cell of 16 sites, as a sample of an average is."""

    params = ((32,),)
    param_names = ("chi",)

    def options(self, chi: int) -> dict:
        run = {"sites": "inf", "truncation_weight": 1.3, "chi": chi, "t_max": 16, "variational": True}
        return run | {"model": _example("random_field_heisenberg")}


class FarCouplings(_Run):
    """Steps in the tangent space."""

    params = ((24, 48), ("dipolar_xxz", "four_leg_ladder"))
    param_names = ("chi", "model")
    short = ((24, "dipolar_xxz"),)

    def options(self, chi: int, model: str) -> dict:
        return {"model": _example(model), "sites": "inf", "chi": chi, "t_max": 8, "variational": True}
