"""What the user asks of an estimate."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import field_validator, model_validator

from daoe.curves.late_time import LateTime, late_time, window_mean
from daoe.evolve.physics import read_sites
from daoe.linalg.charges import Array
from daoe.models.equivalent import without_layers
from daoe.models.model import Model
from daoe.options import EstimateOptions, MatrixOptions, RunScanOptions
from daoe.quantities import ThermalSchema, read_seconds, read_share
from daoe.schema import plain_number


class Effort(NamedTuple):
    """What ``--effort`` stands for: a tolerance, a time limit, and the χ of the paper's protocol."""

    tolerance: float
    seconds: float
    #: For the paper's protocol: its χ, and its χ for larger sites that conserve Sz.
    paper_chi: tuple[tuple[int, ...], tuple[int, ...]]


EFFORTS = {
    "quick": Effort(0.02, 120, ((48, 64, 96), (96, 128, 192))),
    "standard": Effort(0.01, 600, ((128, 192, 288), (256, 384, 576))),
    "high": Effort(0.0025, 3600, ((192, 288, 432), (384, 576, 864))),
}


class Protocol(NamedTuple):
    """How a grid of damped runs is read."""

    read_off: Callable[[Array], LateTime]
    degree: int  #: of the polynomial in γ
    points: int  #: the weakest γ that it is fitted to
    is_mean: bool  #: whether D is the mean over ℓ*, and not the value at the largest
    is_weighted: bool  #: whether the runs may be tapered, and their weight and cutoff are tested


PROTOCOLS = {
    "default": Protocol(late_time, degree=2, points=4, is_mean=False, is_weighted=True),
    "paper": Protocol(window_mean, degree=1, points=3, is_mean=True, is_weighted=False),
}
#: A fixed grid cannot work towards a tolerance in χ. If none is given, it is converged within this one.
FIXED_TOLERANCE = 0.04
#: The options that an adaptive estimate changes as it goes, unless they are given.
REFINED = "chi", "gamma", "ell_star", "t_max", "step"


class Request(ThermalSchema, EstimateOptions):
    """The options of an estimate. The estimator chooses those that are None."""

    _tolerance = field_validator("tolerance", mode="before")(read_share)

    _time_limit = field_validator("time_limit", mode="before")(read_seconds)

    @field_validator("ell_star", "gamma", "chi", mode="before")
    @classmethod
    def _listed(cls, values: Any) -> Any:
        if values is None or isinstance(values, str):
            return values and values.split(",")
        return list(map(plain_number, values if np.iterable(values) else [values]))

    @field_validator("ell_star", "gamma", "chi")
    @classmethod
    def _rising(cls, values: tuple[Any, ...] | None) -> tuple[Any, ...] | None:
        return values and tuple(sorted(set(values)))

    @model_validator(mode="after")
    def _has_one_method(self) -> Self:
        if self.method == "variational" and self.is_damped:
            raise ValueError(
                f"{self.why_damped} is for the method daoe; leave it out, or leave out the method"
            )
        return self

    @property
    def why_damped(self) -> str | None:
        """The first option that asks for DAOE, as a message names it. None for the variational method."""
        asked = {
            "the paper's protocol": self.protocol == "paper",
            "chi": self.chi,
            "gamma": self.gamma,
            "ell_star": self.ell_star,
            "the method daoe": self.method == "daoe",
        }
        return next((name for name, value in asked.items() if value), None)

    @property
    def is_damped(self) -> bool:
        """Whether the method is DAOE."""
        return self.why_damped is not None

    def subject(self, model: Model) -> Model:
        """The model that the runs evolve.

        Layers that amount to a Hamiltonian are replaced by it. If a temperature is given they are kept, so
        that the usual check refuses it.
        """
        return model if self.beta else without_layers(model)

    @property
    def rules(self) -> Protocol:
        return PROTOCOLS[self.protocol]

    @property
    def is_fixed(self) -> bool:
        """Whether χ is given, so that D comes from a fixed grid of damped runs."""
        return bool(self.chi) or self.protocol == "paper"

    @property
    def aim(self) -> float:
        """The relative error to work towards."""
        return self.tolerance or EFFORTS[self.effort].tolerance

    @property
    def largest_error(self) -> float:
        """The relative error up to which the verdict can be ``converged``."""
        return self.tolerance or (FIXED_TOLERANCE if self.is_fixed else self.aim)

    @property
    def seconds(self) -> float:
        """The time limit. A fixed grid has none by default: it is done when it is done."""
        return self.time_limit or (math.inf if self.is_fixed else EFFORTS[self.effort].seconds)

    @property
    def pinned(self) -> list[str]:
        """The axes that the user has fixed, so that they are not refined."""
        return [name for name in REFINED if getattr(self, name) is not None]


class MatrixRequest(Request, MatrixOptions):
    """The options of an estimate, and whether it is to give the diffusion matrix."""


class ScanRequest(Request, RunScanOptions):
    """The options of a scan, beside what it varies."""

    _sites = field_validator("sites", mode="before")(read_sites)


class Record(Request):
    """The settings that an estimate stores.

    The fields whose names start with ``series`` describe the undamped runs of the variational method.
    """

    series_chi: tuple[int, ...] = ()
    series_t_max: float | None = None
    series_step: float | None = None
    series_variational: bool = False
    symmetries: tuple[str, ...] = ()  #: those of the widest run
