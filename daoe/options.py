"""Every option of the calculations, declared once: its type, limits, default and help.

The schemas that check input inherit from these classes. The signatures and docstrings of the Python
functions, and the flags of the commands, are made from them. This module imports nothing heavy, so that
``daoe --help`` is quick.
"""

import inspect
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_type_hints

from annotated_types import Ge, Gt, Interval, Len, Lt

MAX_SITES = 100_000

PathLike = str | os.PathLike[str]
Positive = Annotated[float, Gt(0), Lt(math.inf)]
Length = Annotated[int, Interval(ge=0, le=1000)]
BondDimension = Annotated[int, Interval(ge=1, le=65536)]
Count = Annotated[int, Interval(ge=1, le=1024)]
GRID = Len(1, 32)


@dataclass(frozen=True)
class Help:
    """The help of an option, the name of its value on the command line, and the types that Python accepts for
    it.
    """

    text: str
    metavar: str | None = None  #: what stands for the value in ``--help``
    accepts: Any = None  #: the types that users may give, if more than the type that is kept


Filling = Annotated[
    float | None,
    Interval(ge=0.001, le=0.999),
    Help(
        "The mean share of spins up, or of the most particles that fit, for a model that conserves it. "
        "Default: as H sets it, which is 0.5 at beta = 0."
    ),
]
Dissipator = Annotated[
    Literal["spin", "majorana"] | None,
    Help(
        "What the length of a string counts: spin, or majorana. Default: majorana for fermions at half "
        "filling."
    ),
]


Stepper = Annotated[
    Literal["gates", "tangent"] | None,
    Help("How a time step is taken: by gates, or in the tangent space. Default: by gates, where they reach."),
]


class EnsembleOptions:
    """The state of the chain, and how the length of a string is counted."""

    filling: Filling = None
    beta: Annotated[
        float,
        Interval(gt=-math.inf, lt=math.inf),
        Help("β = 1/T, positive or negative, for a Hamiltonian on the infinite chain or a ring."),
    ] = 0.0
    dissipator: Dissipator = None


class TemperatureOptions:
    """Another way to give β. Only β is kept."""

    temperature: Annotated[
        float | str | None,
        Help(
            "T = 1/β, in place of beta: positive, negative or inf; or like 8K or 900mK, if the model has "
            "units.",
            "T",
        ),
    ] = None


class DrawOptions:
    """Which chain is drawn from a model with random terms."""

    seed: Annotated[int, Ge(0), Help("Picks the draw of a model's random terms.")] = 0


class SampleOptions:
    """An average over disorder."""

    samples: Annotated[
        int | None,
        Interval(ge=2, le=10_000),
        Help("Average over this many draws of the model's random terms, and give the standard errors.", "N"),
    ] = None


class DampingOptions(EnsembleOptions):
    """DAOE's dissipator."""

    ell_star: Annotated[Length | None, Help("ℓ*, the length of the longest string that is not damped.")] = (
        None
    )
    gamma: Annotated[float, Ge(0), Help("γ, the damping for each spin of a string beyond ℓ*: 0 to inf.")] = (
        0.0
    )
    period: Annotated[Positive, Help("Δt, the time between two dissipators.")] = 1.0


class PhysicsOptions(DampingOptions):
    """What is computed, whatever the method."""

    sites: Annotated[
        int | None,
        Interval(ge=2, le=MAX_SITES),
        Help("The length of the chain, or inf for the infinite chain.", "N|inf", int | float | str),
    ]
    t_max: Annotated[Positive, Help("The final time: a multiple of the spacing of samples.")]
    sample_every: Annotated[
        Positive | None,
        Help("The spacing of samples. With damping it must divide the period, which is its default."),
    ] = None
    weights: Annotated[Length | None, Help("Also measure the weights W_0 to W_N.", "N")] = None
    operator: Annotated[
        str | None,
        Help("On a finite chain: correlate this, written like a term, in place of the density.", "TEXT"),
    ] = None
    state: Annotated[
        str | None,
        Help(
            "Give the operator's mean after a quench from this product state, which repeats from site 0: "
            "'up down', '+x', values of m, occupations, or angles such as '(pi/3, 0)'.",
            "LIST",
            str | Sequence[Any] | None,
        ),
    ] = None
    at: Annotated[
        int | Literal["all"] | None,
        Help(
            "With a state: the site of the operator's site 0, or all for the profile. Default: the centre.",
            "J|all",
            int | str | None,
        ),
    ] = None


class EngineOptions:
    """The options of a matrix product state run."""

    chi: Annotated[BondDimension, Help("χ, the largest bond dimension.")] = 64
    step: Annotated[
        Positive | None, Help("The largest time step. Default: one that changes D by at most 0.1%.")
    ] = None
    stepper: Stepper = None
    order: Annotated[
        Literal[2, 4], Help("The order of the Trotter splitting: 2 or 4. A step in the tangent space has 2.")
    ] = 4
    cutoff: Annotated[
        float,
        Interval(ge=0, le=0.1),
        Help("The smallest singular value kept, relative to the norm. It is lowered for weak gates."),
    ] = 1e-7
    truncation: Annotated[
        Literal["sketch", "svd"], Help("sketch, or svd as a slow check in double precision.")
    ] = "sketch"
    truncation_weight: Annotated[
        float | None,
        Interval(ge=1, le=2),
        Help(
            "Above 1, truncation favours short strings. Default: 1.3 for a variational run without damping, "
            "and else 1."
        ),
    ] = None
    blocks: Annotated[
        bool | None,
        Help("Use the model's symmetries, by block-sparse tensors. Default: where that is faster."),
    ] = None
    taper: Annotated[
        bool, Help("On the infinite chain, shrink to χ/2 and take longer steps as the operator decays.")
    ] = False
    variational: Annotated[
        bool | None,
        Help(
            "Evolve for half the time, and read D in a form that suffers less from χ. Default: on the "
            "infinite chain without damping. --no-variational is the paper's plain TEBD."
        ),
    ] = None


class ExactOptions:
    """The options of the exact reference."""

    sites: Annotated[int | None, Help("The length of the chain or the ring.", "N", int | float | str)]
    method: Annotated[
        Literal["dense", "typicality"],
        Help(
            "dense (full matrices, to 12 spins) or typicality (random states, to 24 spins, or 26 on a "
            "ring; no dissipator)."
        ),
    ] = "dense"
    samples: Annotated[
        int, Interval(ge=1, le=100_000), Help("The number of random states. One will do on a ring.")
    ] = 8
    seed: Annotated[
        int, Ge(0), Help("Picks the draw of a model's random terms, or if it has none, the random states.")
    ] = 0
    state_seed: Annotated[
        int | None,
        Ge(0),
        Help("Picks the random states. Default: the seed, but 0 for a model with random terms."),
    ] = None
    ring: Annotated[
        bool, Help("Close the chain into a ring, and get D(t) from the autocorrelation of its current.")
    ] = False


class CheckOptions(DampingOptions):
    """What somebody else's curve should be, and how to read it."""

    sites: Annotated[
        int | None,
        Interval(ge=2, le=MAX_SITES),
        Help("The length of the chain. Default: infinite.", "N|inf", int | float | str | None),
    ] = None
    ring: Annotated[bool, Help("The curve is that of a ring of so many sites, from its current.")] = False
    chi: Annotated[
        BondDimension,
        Help("The largest bond dimension of daoe's own runs. If given, no stored reference is used."),
    ] = 96
    tolerance: Annotated[
        float, Interval(gt=0, lt=1), Help("The relative error that the curve may have.", "SHARE", float | str)
    ] = 0.005
    quantity: Annotated[
        Literal["msd", "diffusion", "correlation"] | None,
        Help(
            "What the file holds: msd, diffusion or correlation. Default: as its header or its shape shows."
        ),
    ] = None
    column: Annotated[
        int | str | None,
        Help("The column or array of the curve: its full name, or its number counted from 1.", "NAME|N"),
    ] = None
    time_column: Annotated[
        int | str | None, Help("The column of the times. Default: the one so named, or the first.", "NAME|N")
    ] = None


class EstimateOptions(EnsembleOptions, DrawOptions):
    """The options of an estimate. Those that are None are chosen from the model."""

    tolerance: Annotated[
        float | None,
        Interval(gt=0, lt=1),
        Help("The relative error to reach, such as 0.005 or 0.5%. Default: 1%.", "SHARE", float | str | None),
    ] = None
    time_limit: Annotated[
        float | None,
        Gt(0),
        Help(
            "When to stop at the latest, such as 600, 10m or 01:30:00. Default: 10m, but none with "
            "chi or the paper's protocol.",
            "TIME",
            float | str | None,
        ),
    ] = None
    effort: Annotated[
        Literal["quick", "standard", "high"],
        Help("A preset of both: quick (2%, 2m), standard (1%, 10m) or high (0.25%, 1h)."),
    ] = "standard"
    method: Annotated[
        Literal["variational", "daoe"] | None,
        Help(
            "variational, or daoe for the limit of damped runs. Default: variational, unless chi, gamma, "
            "ell_star or the paper's protocol is given."
        ),
    ] = None
    protocol: Annotated[
        Literal["default", "paper"], Help("default, or paper for the analysis of arXiv:2004.05177.")
    ] = "default"
    ell_star: Annotated[
        tuple[Length, ...] | None,
        GRID,
        Help("Values of ℓ*, such as 2,3,4.", "LIST", int | Sequence[int] | None),
    ] = None
    gamma: Annotated[
        tuple[Positive, ...] | None,
        GRID,
        Help("Values of γ, such as 0.2,0.1,0.05.", "LIST", float | Sequence[float] | None),
    ] = None
    chi: Annotated[
        tuple[BondDimension, ...] | None,
        GRID,
        Help(
            "Bond dimensions, such as 64,96,128, for a fixed grid with no time limit.",
            "LIST",
            int | Sequence[int] | None,
        ),
    ] = None
    t_max: Annotated[
        Positive | None, Help("The final time, rounded up to whole periods. Default: until D(t) settles.")
    ] = None
    period: Annotated[Positive | None, Help("Δt, the time between two dissipators. Default: from H.")] = None
    step: Annotated[Positive | None, Help("The largest time step. Default: from H.")] = None
    stepper: Stepper = None
    truncation_weight: Annotated[
        float | None,
        Interval(ge=1, le=2),
        Help("As in a single run. Default: 1.3, or 1.4 where the energy makes a tail."),
    ] = None


class ValidateOptions(DrawOptions):
    """The options of a validation. Those that are None are chosen from the model."""

    effort: Annotated[
        Literal["quick", "high"],
        Help("quick takes some tens of seconds. high takes larger χ, and 21 spins for typicality."),
    ] = "quick"
    chi: Annotated[
        int | None,
        Interval(ge=4, le=65536),
        Help("The largest bond dimension of each comparison. Default: the largest that the effort affords."),
    ] = None
    ell_star: Annotated[
        Length | None, Help("ℓ*. Default: the least that spares the density, and at least 2.")
    ] = None
    tolerance: Annotated[
        float | None,
        Interval(gt=0, lt=1),
        Help(
            "By how much D(t) may change when χ doubles. Default: 2%, or 1% at a high effort.",
            "SHARE",
            float | str | None,
        ),
    ] = None
    filling: Filling = None
    dissipator: Dissipator = None


class MatrixOptions:
    """Whether an estimate gives the diffusion matrix."""

    matrix: Annotated[
        bool,
        Help("Find the Onsager matrix of all conserved densities, its modes and the Seebeck coefficient."),
    ] = False


class ScanOptions:
    """What a scan varies."""

    vary: Annotated[
        Any,
        Help(
            "A parameter of the model, filling, beta or temperature, and its values: gz=0.5,0.7,0.9. "
            "With chi, gamma or ell_star, each point is one run and no estimate.",
            "NAME=LIST",
            str | Mapping[str, Sequence[float]],
        ),
    ]


class RunScanOptions:
    """What only a scan of single runs takes."""

    sites: Annotated[
        int | None,
        Interval(ge=2, le=MAX_SITES),
        Help(
            "If chi, gamma or ell_star is varied: the length of the chain. Default: infinite.",
            "N|inf",
            int | float | str | None,
        ),
    ] = None


class ThreadOptions:
    """The threads of one run."""

    threads: Annotated[
        Count | None,
        Help("The number of threads, which never changes the result. Default: one for each core."),
    ] = None


class CheckpointOptions:
    """Where and how often one run saves its state."""

    checkpoint: Annotated[
        Path | None,
        Help("A file to save the run in, and to go on from if it exists.", "FILE", PathLike | None),
    ] = None
    checkpoint_every: Annotated[float, Ge(0), Help("Seconds between two checkpoints.")] = 600.0


class ClusterOptions:
    """Where the runs of an estimate are computed and stored."""

    store: Annotated[
        Path | None,
        Help(
            "The folder of finished runs. Default: $DAOE_STORE or ~/.cache/daoe/runs.", "DIR", PathLike | None
        ),
    ] = None
    store_size: Annotated[
        float | None,
        Gt(0),
        Help(
            "How large the store may grow, such as 20GB. Default: $DAOE_STORE_SIZE or 5GB.",
            "SIZE",
            float | str | None,
        ),
    ] = None
    workers: Annotated[Count | None, Help("The number of local processes. Default: one for each core.")] = (
        None
    )
    scheduler: Annotated[
        Any, Help("The address of a Dask scheduler to run on instead; in Python, also a client.", "ADDRESS")
    ] = None


RUN = (
    PhysicsOptions,
    TemperatureOptions,
    EngineOptions,
    DrawOptions,
    SampleOptions,
    ThreadOptions,
    CheckpointOptions,
)
EXACT = PhysicsOptions, TemperatureOptions, ExactOptions, ThreadOptions
CHECK = CheckOptions, TemperatureOptions, ThreadOptions
DIFFUSION = EstimateOptions, MatrixOptions, TemperatureOptions, ClusterOptions
SCAN = ScanOptions, EstimateOptions, RunScanOptions, TemperatureOptions, ClusterOptions
VALIDATE = ValidateOptions, ClusterOptions


class Declared(NamedTuple):
    """One option, as the signatures and the flags need it."""

    name: str
    kind: Any  #: the type that users may give
    default: Any  #: ``inspect.Parameter.empty`` if the option is required
    help: Help


def declared(groups: Sequence[type]) -> list[Declared]:
    """The options of some of the classes above, in order. A later class may give an option a new help."""
    found = {}
    for group in groups:
        kinds = get_type_hints(group)
        hints = get_type_hints(group, include_extras=True)
        # The required ones come first, and the rarely used last.
        for name in sorted(hints, key=lambda name: (hasattr(group, name), hasattr(EnsembleOptions, name))):
            annotated = hints[name]
            described = get_args(annotated)[-1]
            default = getattr(group, name, inspect.Parameter.empty)
            found[name] = Declared(name, described.accepts or kinds[name], default, described)
    return list(found.values())


def plain_types(annotation: Any) -> set[type]:
    """The types that a union or a ``Literal`` consists of, without None."""
    origin = getattr(annotation, "__origin__", None)
    if origin is Literal:
        return set(map(type, get_args(annotation)))
    if hasattr(annotation, "__metadata__"):
        return plain_types(origin)
    if isinstance(origin, type) or not get_args(annotation):
        return {origin or annotation} - {type(None)}
    return set().union(*map(plain_types, get_args(annotation)))
