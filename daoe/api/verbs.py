"""The three calculations. Each checks all of its input before it starts."""

import os
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import Field

from daoe import models
from daoe.api.results import Estimate, Result
from daoe.engines.settings import Settings
from daoe.errors import InputError
from daoe.estimation import estimate
from daoe.estimation.plan import Plan
from daoe.models.model import Model
from daoe.runs import reference
from daoe.runs.single import Progress
from daoe.runs.threads import available_cores
from daoe.schema import Integer, Schema, Strength
from daoe.storage.atomic import PathLike
from daoe.storage.store import Store

Count = Annotated[Integer, Field(ge=1, le=1024)]


class Resources(Schema):
    """Options that change no number."""

    threads: Count | None = None
    workers: Count | None = None
    checkpoint_every: Strength = 600.0

    @property
    def thread_count(self) -> int:
        return self.threads or available_cores()


def _model(model: Model | PathLike) -> Model:
    if isinstance(model, str | os.PathLike):
        return models.load(model)
    if not isinstance(model, Model):
        raise InputError(f"expected a model, such as daoe.models.ising(), not {model!r:.60}")
    return model


def run(
    model: Model | PathLike,
    *,
    sites: int | float | str,
    t_max: float,
    ell_star: int | None = None,
    gamma: float = 0.0,
    period: float = 1.0,
    chi: int = 64,
    step: float | None = None,
    order: int = 4,
    cutoff: float = 1e-7,
    sample_every: float | None = None,
    weights: int | None = None,
    truncation: str = "sketch",
    truncation_weight: float = 1.0,
    blocks: bool | None = None,
    taper: bool = False,
    threads: int | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = 600.0,
    progress: Progress | None = None,
) -> Result:
    """Evolve a model's density by DAOE, as a matrix product state.

    Args:
        model: A model, the name of a built-in one, or a TOML file.
        sites: The length of the chain, or ``"inf"``.
        t_max: The final time; a multiple of the spacing of samples.
        ell_star: The longest string that is not damped.
        gamma: The damping of each further spin of a string, from 0 to ``math.inf``.
        period: The time Δt between dissipators.
        chi: The largest bond dimension.
        step: The largest Trotter step. By default it costs D at most 0.1%.
        order: Of the splitting, 2 or 4.
        cutoff: The smallest singular value kept, relative to the operator's norm.
        sample_every: The spacing of samples, which must divide the period. By default, the period.
        weights: Also measure the weights W_0 ... W_weights.
        truncation: ``"sketch"``, or ``"svd"`` as a slow check in double precision throughout.
        truncation_weight: Above 1, truncation values a string less by this factor for each of its spins.
        blocks: Use U(1) blocks. By default they are used if Sz is conserved and χ is large enough to gain.
        taper: On the infinite chain, let the bond dimension shrink to χ/2 as the operator decays.
        threads: By default, all available cores. The result does not depend on it.
        checkpoint: A file to save the run in, and to go on from if it exists.
        checkpoint_every: Seconds between checkpoints.
        progress: Called with the share of the work that is done.
    """
    settings = Settings(
        sites=sites,
        t_max=t_max,
        ell_star=ell_star,
        gamma=gamma,
        period=period,
        chi=chi,
        step=step,
        order=order,
        cutoff=cutoff,
        sample_every=sample_every,
        weights=weights,
        truncation=truncation,
        truncation_weight=truncation_weight,
        blocks=blocks,
        taper=taper,
    )
    use = Resources(threads=threads, checkpoint_every=checkpoint_every)
    return Result(
        single.compute(_model(model), settings, use.thread_count, progress, checkpoint, use.checkpoint_every)
    )


def exact(
    model: Model | PathLike,
    *,
    sites: int,
    t_max: float,
    method: str = "dense",
    ell_star: int | None = None,
    gamma: float = 0.0,
    period: float = 1.0,
    sample_every: float | None = None,
    weights: int | None = None,
    samples: int = 8,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """The same observables as ``run``, with no Trotter step and no truncation.

    Args:
        method: ``"dense"`` does DAOE by full matrices, up to about 12 spins. ``"typicality"`` does the
            evolution without a dissipator on random states, up to about 21 spins, with standard errors.
        samples: The number of random states.
        seed: Of the random states.

    The other arguments are those of ``run``.
    """
    settings = reference.ExactSettings(
        sites=sites,
        t_max=t_max,
        method=method,
        ell_star=ell_star,
        gamma=gamma,
        period=period,
        sample_every=sample_every,
        weights=weights,
        samples=samples,
        seed=seed,
    )
    return Result(
        reference.compute(_model(model), settings, Resources(threads=threads).thread_count, progress)
    )


def diffusion(
    model: Model | PathLike,
    *,
    effort: str = "standard",
    protocol: str = "default",
    ell_star: int | Sequence[int] | None = None,
    gamma: float | Sequence[float] | None = None,
    chi: int | Sequence[int] | None = None,
    t_max: float | None = None,
    period: float | None = None,
    step: float | None = None,
    truncation_weight: float | None = None,
    store: PathLike | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> Estimate:
    """The diffusion constant at γ → 0, with an error budget and a verdict, from runs on the infinite chain.

    Args:
        model: A model, the name of a built-in one, or a TOML file.
        effort: ``"quick"``, ``"standard"`` or ``"high"``: sets what is not given below.
        protocol: ``"paper"`` uses plain truncation, the mean over t in [15, 20] and a straight line.
        ell_star, gamma, chi: The grid of runs.
        t_max, period, step, truncation_weight: As in ``run``. The time is rounded up to whole periods.
        store: The folder of finished runs. By default $DAOE_STORE, or else ~/.cache/daoe/runs.
        workers: The number of local processes. By default, one for each available core.
        scheduler: The address of a Dask scheduler, or a Dask client, to run on instead.
        progress: Called with the share of the work that is done.
    """
    plan = Plan(
        effort=effort,
        protocol=protocol,
        ell_star=ell_star,
        gamma=gamma,
        chi=chi,
        t_max=t_max,
        period=period,
        step=step,
        truncation_weight=truncation_weight,
    )
    workers = Resources(workers=workers).workers
    return Estimate(estimate.compute(_model(model), plan, Store(store), workers, scheduler, progress))
