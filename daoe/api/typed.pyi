# Made from daoe/options.py and daoe/api/verbs.py by `make stubs`.
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any, Literal

from daoe.results.types import Check, Estimate, Result, Scan, Spectrum, Validation
from daoe.models.model import Model

def run(
    model: Model | str | PathLike[str],
    *,
    sites: int | float | str,
    t_max: float,
    ell_star: int | None = None,
    gamma: float = 0.0,
    period: float = 1.0,
    sample_every: float | None = None,
    weights: int | None = None,
    operator: str | None = None,
    state: str | Sequence[Any] | None = None,
    at: int | str | None = None,
    filling: float | None = None,
    beta: float = 0.0,
    dissipator: Literal["spin", "majorana"] | None = None,
    temperature: float | str | None = None,
    chi: int = 64,
    step: float | None = None,
    stepper: Literal["gates", "tangent"] | None = None,
    order: Literal[2, 4] = 4,
    cutoff: float = 1e-07,
    truncation: Literal["sketch", "svd"] = "sketch",
    truncation_weight: float | None = None,
    blocks: bool | None = None,
    taper: bool = False,
    variational: bool | None = None,
    seed: int = 0,
    samples: int | None = None,
    threads: int | None = None,
    checkpoint: str | PathLike[str] | None = None,
    checkpoint_every: float = 600.0,
    progress: Callable[[float], None] | None = None,
) -> Result:
    """Evolve a model's density, or any operator, by DAOE as a matrix product state.

    Args:
        model: A model, the name of a built-in one, or a TOML file.
        progress: Called with the share of the work that is done.
        sites: The length of the chain, or inf for the infinite chain.
        t_max: The final time: a multiple of the spacing of samples.
        ell_star: ℓ*, the length of the longest string that is not damped.
        gamma: γ, the damping for each spin of a string beyond ℓ*: 0 to inf.
        period: Δt, the time between two dissipators.
        sample_every: The spacing of samples. With damping it must divide the period, which is its
            default.
        weights: Also measure the weights W_0 to W_N.
        operator: On a finite chain: correlate this, written like a term, in place of the density.
        state: Give the operator's mean after a quench from this product state, which repeats from site
            0: 'up down', '+x', values of m, occupations, or angles such as '(pi/3, 0)'.
        at: With a state: the site of the operator's site 0, or all for the profile. Default: the
            centre.
        filling: The mean share of spins up, or of the most particles that fit, for a model that
            conserves it. Default: as H sets it, which is 0.5 at beta = 0.
        beta: β = 1/T, positive or negative, for a Hamiltonian on the infinite chain or a ring.
        dissipator: What the length of a string counts: spin, or majorana. Default: majorana for
            fermions at half filling.
        temperature: T = 1/β, in place of beta: positive, negative or inf; or like 8K or 900mK, if the
            model has units.
        chi: χ, the largest bond dimension.
        step: The largest time step. Default: one that changes D by at most 0.1%.
        stepper: How a time step is taken: by gates, or in the tangent space. Default: by gates, where
            they reach.
        order: The order of the Trotter splitting: 2 or 4. A step in the tangent space has 2.
        cutoff: The smallest singular value kept, relative to the norm. It is lowered for weak gates.
        truncation: sketch, or svd as a slow check in double precision.
        truncation_weight: Above 1, truncation favours short strings. Default: 1.3 for a variational run
            without damping, and else 1.
        blocks: Use the model's symmetries, by block-sparse tensors. Default: where that is faster.
        taper: On the infinite chain, shrink to χ/2 and take longer steps as the operator decays.
        variational: Evolve for half the time, and read D in a form that suffers less from χ. Default:
            on the infinite chain without damping. --no-variational is the paper's plain TEBD.
        seed: Picks the draw of a model's random terms.
        samples: Average over this many draws of the model's random terms, and give the standard errors.
        threads: The number of threads, which never changes the result. Default: one for each core.
        checkpoint: A file to save the run in, and to go on from if it exists.
        checkpoint_every: Seconds between two checkpoints.

    Example:
        The XX chain conserves its current, so its MSD is t²/2.

        >>> import daoe
        >>> daoe.run(daoe.models.xxz(delta=0), sites="inf", t_max=2).msd.values.round(3).tolist()
        [0.0, 0.5, 2.0]
    """

def exact(
    model: Model | str | PathLike[str],
    *,
    sites: int | float | str,
    t_max: float,
    ell_star: int | None = None,
    gamma: float = 0.0,
    period: float = 1.0,
    sample_every: float | None = None,
    weights: int | None = None,
    operator: str | None = None,
    state: str | Sequence[Any] | None = None,
    at: int | str | None = None,
    filling: float | None = None,
    beta: float = 0.0,
    dissipator: Literal["spin", "majorana"] | None = None,
    temperature: float | str | None = None,
    method: Literal["dense", "typicality"] = "dense",
    samples: int = 8,
    seed: int = 0,
    state_seed: int | None = None,
    ring: bool = False,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Result:
    """The same observables as ``run`` on a short chain, with no Trotter step and no truncation.

    On a ring, they are those of the infinite chain and the current's autocorrelation.

    Args:
        model: A model, the name of a built-in one, or a TOML file.
        progress: Called with the share of the work that is done.
        sites: The length of the chain or the ring.
        t_max: The final time: a multiple of the spacing of samples.
        ell_star: ℓ*, the length of the longest string that is not damped.
        gamma: γ, the damping for each spin of a string beyond ℓ*: 0 to inf.
        period: Δt, the time between two dissipators.
        sample_every: The spacing of samples. With damping it must divide the period, which is its
            default.
        weights: Also measure the weights W_0 to W_N.
        operator: On a finite chain: correlate this, written like a term, in place of the density.
        state: Give the operator's mean after a quench from this product state, which repeats from site
            0: 'up down', '+x', values of m, occupations, or angles such as '(pi/3, 0)'.
        at: With a state: the site of the operator's site 0, or all for the profile. Default: the
            centre.
        filling: The mean share of spins up, or of the most particles that fit, for a model that
            conserves it. Default: as H sets it, which is 0.5 at beta = 0.
        beta: β = 1/T, positive or negative, for a Hamiltonian on the infinite chain or a ring.
        dissipator: What the length of a string counts: spin, or majorana. Default: majorana for
            fermions at half filling.
        temperature: T = 1/β, in place of beta: positive, negative or inf; or like 8K or 900mK, if the
            model has units.
        method: dense (full matrices, to 12 spins) or typicality (random states, to 24 spins, or 26 on a
            ring; no dissipator).
        samples: The number of random states. One will do on a ring.
        seed: Picks the draw of a model's random terms, or if it has none, the random states.
        state_seed: Picks the random states. Default: the seed, but 0 for a model with random terms.
        ring: Close the chain into a ring, and get D(t) from the autocorrelation of its current.
        threads: The number of threads, which never changes the result. Default: one for each core.

    Example:
        A ring of the XX chain has the MSD t²/2.

        >>> import daoe
        >>> daoe.exact(daoe.models.xxz(delta=0), sites=6, ring=True, t_max=2).msd.values.round(3).tolist()
        [0.0, 0.5, 2.0]
    """

def diffusion(
    model: Model | str | PathLike[str],
    *,
    seed: int = 0,
    tolerance: float | str | None = None,
    time_limit: float | str | None = None,
    effort: Literal["quick", "standard", "high"] = "standard",
    method: Literal["variational", "daoe"] | None = None,
    protocol: Literal["default", "paper"] = "default",
    ell_star: int | Sequence[int] | None = None,
    gamma: float | Sequence[float] | None = None,
    chi: int | Sequence[int] | None = None,
    t_max: float | None = None,
    period: float | None = None,
    step: float | None = None,
    stepper: Literal["gates", "tangent"] | None = None,
    truncation_weight: float | None = None,
    filling: float | None = None,
    beta: float = 0.0,
    dissipator: Literal["spin", "majorana"] | None = None,
    matrix: bool = False,
    temperature: float | str | None = None,
    store: str | PathLike[str] | None = None,
    store_size: float | str | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Callable[[float], None] | None = None,
    report: Callable[[Estimate], None] | None = None,
) -> Estimate:
    """The diffusion constant, with an error budget and a verdict, from runs on the infinite chain.

    It spends each next run on the largest source of error, until the tolerance is met or the time is up.

    Args:
        model: A model, the name of a built-in one, or a TOML file.
        progress: Called with the share of the work that is done.
        report: Called with the estimate so far, whenever there is a better one.
        seed: Picks the draw of a model's random terms.
        tolerance: The relative error to reach, such as 0.005 or 0.5%. Default: 1%.
        time_limit: When to stop at the latest, such as 600, 10m or 01:30:00. Default: 10m, but none
            with chi or the paper's protocol.
        effort: A preset of both: quick (2%, 2m), standard (1%, 10m) or high (0.25%, 1h).
        method: variational, or daoe for the limit of damped runs. Default: variational, unless chi,
            gamma, ell_star or the paper's protocol is given.
        protocol: default, or paper for the analysis of arXiv:2004.05177.
        ell_star: Values of ℓ*, such as 2,3,4.
        gamma: Values of γ, such as 0.2,0.1,0.05.
        chi: Bond dimensions, such as 64,96,128, for a fixed grid with no time limit.
        t_max: The final time, rounded up to whole periods. Default: until D(t) settles.
        period: Δt, the time between two dissipators. Default: from H.
        step: The largest time step. Default: from H.
        stepper: How a time step is taken: by gates, or in the tangent space. Default: by gates, where
            they reach.
        truncation_weight: As in a single run. Default: 1.3, or 1.4 where the energy makes a tail.
        filling: The mean share of spins up, or of the most particles that fit, for a model that
            conserves it. Default: as H sets it, which is 0.5 at beta = 0.
        beta: β = 1/T, positive or negative, for a Hamiltonian on the infinite chain or a ring.
        dissipator: What the length of a string counts: spin, or majorana. Default: majorana for
            fermions at half filling.
        matrix: Find the Onsager matrix of all conserved densities, its modes and the Seebeck
            coefficient.
        temperature: T = 1/β, in place of beta: positive, negative or inf; or like 8K or 900mK, if the
            model has units.
        store: The folder of finished runs. Default: $DAOE_STORE or ~/.cache/daoe/runs.
        store_size: How large the store may grow, such as 20GB. Default: $DAOE_STORE_SIZE or 5GB.
        workers: The number of local processes. Default: one for each core.
        scheduler: The address of a Dask scheduler to run on instead; in Python, also a client.

    Example:
        The XX chain with dephasing at the rate κ has D = 1/2κ.

        >>> import daoe
        >>> from daoe.models import Model, Term
        >>> hopping, noise = Term("Sx[0] Sx[1] + Sy[0] Sy[1]"), Term("Sz[0]", "rate")
        >>> model = Model(terms=[hopping], dephasing=[noise], parameters={"rate": 1}, density="spin")
        >>> estimate = daoe.diffusion(model, tolerance="10%")
        >>> round(estimate.D, 2), estimate.verdict
        (0.5, 'converged')
    """

def scan(
    model: Model | str | PathLike[str],
    *,
    vary: str | Mapping[str, Sequence[float]],
    seed: int = 0,
    tolerance: float | str | None = None,
    time_limit: float | str | None = None,
    effort: Literal["quick", "standard", "high"] = "standard",
    method: Literal["variational", "daoe"] | None = None,
    protocol: Literal["default", "paper"] = "default",
    ell_star: int | Sequence[int] | None = None,
    gamma: float | Sequence[float] | None = None,
    chi: int | Sequence[int] | None = None,
    t_max: float | None = None,
    period: float | None = None,
    step: float | None = None,
    stepper: Literal["gates", "tangent"] | None = None,
    truncation_weight: float | None = None,
    filling: float | None = None,
    beta: float = 0.0,
    dissipator: Literal["spin", "majorana"] | None = None,
    sites: int | float | str | None = None,
    temperature: float | str | None = None,
    store: str | PathLike[str] | None = None,
    store_size: float | str | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Callable[[float], None] | None = None,
    report: Callable[[Scan], None] | None = None,
) -> Scan:
    """``diffusion`` at each value of one parameter. The tolerance and the time limit apply to each.

    If ``chi``, ``gamma`` or ``ell_star`` is varied, each point is one ``run`` instead.

    Args:
        model: A model, the name of a built-in one, or a TOML file.
        progress: Called with the share of the work that is done.
        report: Called with the scan so far, after each value.
        vary: A parameter of the model, filling, beta or temperature, and its values: gz=0.5,0.7,0.9.
            With chi, gamma or ell_star, each point is one run and no estimate.
        seed: Picks the draw of a model's random terms.
        tolerance: The relative error to reach, such as 0.005 or 0.5%. Default: 1%.
        time_limit: When to stop at the latest, such as 600, 10m or 01:30:00. Default: 10m, but none
            with chi or the paper's protocol.
        effort: A preset of both: quick (2%, 2m), standard (1%, 10m) or high (0.25%, 1h).
        method: variational, or daoe for the limit of damped runs. Default: variational, unless chi,
            gamma, ell_star or the paper's protocol is given.
        protocol: default, or paper for the analysis of arXiv:2004.05177.
        ell_star: Values of ℓ*, such as 2,3,4.
        gamma: Values of γ, such as 0.2,0.1,0.05.
        chi: Bond dimensions, such as 64,96,128, for a fixed grid with no time limit.
        t_max: The final time, rounded up to whole periods. Default: until D(t) settles.
        period: Δt, the time between two dissipators. Default: from H.
        step: The largest time step. Default: from H.
        stepper: How a time step is taken: by gates, or in the tangent space. Default: by gates, where
            they reach.
        truncation_weight: As in a single run. Default: 1.3, or 1.4 where the energy makes a tail.
        filling: The mean share of spins up, or of the most particles that fit, for a model that
            conserves it. Default: as H sets it, which is 0.5 at beta = 0.
        beta: β = 1/T, positive or negative, for a Hamiltonian on the infinite chain or a ring.
        dissipator: What the length of a string counts: spin, or majorana. Default: majorana for
            fermions at half filling.
        sites: If chi, gamma or ell_star is varied: the length of the chain. Default: infinite.
        temperature: T = 1/β, in place of beta: positive, negative or inf; or like 8K or 900mK, if the
            model has units.
        store: The folder of finished runs. Default: $DAOE_STORE or ~/.cache/daoe/runs.
        store_size: How large the store may grow, such as 20GB. Default: $DAOE_STORE_SIZE or 5GB.
        workers: The number of local processes. Default: one for each core.
        scheduler: The address of a Dask scheduler to run on instead; in Python, also a client.

    Example:
        The XX chain with dephasing at the rate κ has D = 1/2κ.

        >>> import daoe
        >>> from daoe.models import Model, Term
        >>> hopping, noise = Term("Sx[0] Sx[1] + Sy[0] Sy[1]"), Term("Sz[0]", "rate")
        >>> model = Model(terms=[hopping], dephasing=[noise], parameters={"rate": 1}, density="spin")
        >>> daoe.scan(model, vary={"rate": [1, 2]}, tolerance="10%").D.values.round(2).tolist()
        [0.5, 0.25]
    """

def validate(
    model: Model | str | PathLike[str],
    *,
    seed: int = 0,
    effort: Literal["quick", "high"] = "quick",
    chi: int | None = None,
    ell_star: int | None = None,
    tolerance: float | str | None = None,
    filling: float | None = None,
    dissipator: Literal["spin", "majorana"] | None = None,
    store: str | PathLike[str] | None = None,
    store_size: float | str | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Callable[[float], None] | None = None,
) -> Validation:
    """Test DAOE on a model: its MSD against the exact one, its sum rule, the collapse in γ/Δt, and χ.

    The result is true only if all comparisons pass, so ``assert daoe.validate(model)`` is a test.

    Args:
        model: A model, the name of a built-in one, or a TOML file.
        progress: Called with the share of the work that is done.
        seed: Picks the draw of a model's random terms.
        effort: quick takes some tens of seconds. high takes larger χ, and 21 spins for typicality.
        chi: The largest bond dimension of each comparison. Default: the largest that the effort
            affords.
        ell_star: ℓ*. Default: the least that spares the density, and at least 2.
        tolerance: By how much D(t) may change when χ doubles. Default: 2%, or 1% at a high effort.
        filling: The mean share of spins up, or of the most particles that fit, for a model that
            conserves it. Default: as H sets it, which is 0.5 at beta = 0.
        dissipator: What the length of a string counts: spin, or majorana. Default: majorana for
            fermions at half filling.
        store: The folder of finished runs. Default: $DAOE_STORE or ~/.cache/daoe/runs.
        store_size: How large the store may grow, such as 20GB. Default: $DAOE_STORE_SIZE or 5GB.
        workers: The number of local processes. Default: one for each core.
        scheduler: The address of a Dask scheduler to run on instead; in Python, also a client.

    Example:
        >>> import daoe
        >>> from daoe.models import Model, Term
        >>> hopping, noise = Term("Sx[0] Sx[1] + Sy[0] Sy[1]"), Term("Sz[0]", 0.5)
        >>> found = daoe.validate(Model(terms=[hopping], dephasing=[noise], density="spin"), chi=24)
        >>> bool(found), list(found.checks)
        (True, ['msd', 'conservation', 'collapse', 'chi'])
    """

def check(
    file: Any,
    model: Model | str | PathLike[str],
    *,
    ell_star: int | None = None,
    gamma: float = 0.0,
    period: float = 1.0,
    sites: int | float | str | None = None,
    ring: bool = False,
    chi: int = 96,
    tolerance: float | str = 0.005,
    quantity: Literal["msd", "diffusion", "correlation"] | None = None,
    column: int | str | None = None,
    time_column: int | str | None = None,
    filling: float | None = None,
    beta: float = 0.0,
    dissipator: Literal["spin", "majorana"] | None = None,
    temperature: float | str | None = None,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Check:
    """Compare a curve from another program with daoe's own, and name the slip if they part.

    Args:
        file: A table with a column of times, and the MSD, D(t), or C_j(t) by site. It may be a file,
            a mapping of arrays such as ``{"time": t, "msd": m}``, a DataFrame, a Dataset or a result.
        model: A model, the name of a built-in one, or a TOML file.
        progress: Called with the share of the work that is done.
        ell_star: ℓ*, the length of the longest string that is not damped.
        gamma: γ, the damping for each spin of a string beyond ℓ*: 0 to inf.
        period: Δt, the time between two dissipators.
        sites: The length of the chain. Default: infinite.
        ring: The curve is that of a ring of so many sites, from its current.
        chi: The largest bond dimension of daoe's own runs. If given, no stored reference is used.
        tolerance: The relative error that the curve may have.
        quantity: What the file holds: msd, diffusion or correlation. Default: as its header or its
            shape shows.
        column: The column or array of the curve: its full name, or its number counted from 1.
        time_column: The column of the times. Default: the one so named, or the first.
        filling: The mean share of spins up, or of the most particles that fit, for a model that
            conserves it. Default: as H sets it, which is 0.5 at beta = 0.
        beta: β = 1/T, positive or negative, for a Hamiltonian on the infinite chain or a ring.
        dissipator: What the length of a string counts: spin, or majorana. Default: majorana for
            fermions at half filling.
        temperature: T = 1/β, in place of beta: positive, negative or inf; or like 8K or 900mK, if the
            model has units.
        threads: The number of threads, which never changes the result. Default: one for each core.

    Example:
        >>> import daoe
        >>> curve = {"time": [0, 1, 2, 3], "msd": [0, 0.5, 2, 4.5]}
        >>> daoe.check(curve, daoe.models.xxz(delta=0), chi=9).agrees
        True
    """

def spectrum(
    result: Result | str | PathLike[str],
) -> Spectrum:
    """D(ω) = Tσ(ω)/χ₀, from a run of the infinite chain or of a ring; or S(k, ω), from a finite chain.

    Args:
        result: A run, or the file that it was saved in.

    Example:
        >>> import daoe
        >>> run = daoe.exact("ising", sites=5, t_max=2, sample_every=0.25)
        >>> daoe.spectrum(run).structure_factor.dims
        ('wavenumber', 'frequency')
    """
