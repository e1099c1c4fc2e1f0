"""The commands and their options. An option that is left out takes the default of the Python interface."""

import inspect
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import daoe

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Model = Annotated[str, Argument(metavar="MODEL", help="A built-in name (see 'daoe models') or a TOML file.")]
Set = Annotated[list[str] | None, Option("--set", metavar="NAME=VALUE", help="Set a parameter; repeatable.")]
TMax = Annotated[float, Option(help="Final time.")]
EllStar = Annotated[int | None, Option(help="Longest string that is not damped.")]
Gamma = Annotated[float | None, Option(help="Damping of each further spin, 0 to inf. Default 0.")]
Period = Annotated[float | None, Option(help="Time Δt between dissipators. Default 1.")]
SampleEvery = Annotated[float | None, Option(help="Spacing of samples. Default: the period.")]
Step = Annotated[float | None, Option(help="Largest Trotter step. Default: one that costs D at most 0.1%.")]
Weights = Annotated[int | None, Option(metavar="N", help="Also measure the weights W_0 to W_N.")]
Threads = Annotated[int | None, Option(help="Default: all available cores.")]
Output = Annotated[Path | None, Option("-o", "--output", help="Save as NetCDF (.nc), or export (.csv).")]
Plot = Annotated[Path | None, Option(help="Draw the result into a .png, .pdf or .svg file.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace files that exist.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object instead of the summary.")]
DryRun = Annotated[bool, Option("--dry-run", help="Print the expected memory and time, and stop.")]
File = Annotated[Path, Argument(metavar="FILE", help="A result that daoe saved.")]


def _version(asked: bool) -> None:
    if asked:
        print(f"daoe {daoe.__version__}")
        raise typer.Exit


@app.callback()
def _daoe(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Diffusion constants of quantum spin chains, by dissipation-assisted operator evolution."""


def _calculate(verb: str, options: dict[str, Any]) -> int:
    from daoe.cli.calculation import calculate

    return calculate(verb, **{name: value for name, value in options.items() if value is not None})


@app.command()
def diffusion(
    model: Model,
    assignments: Set = None,
    effort: Annotated[str | None, Option(help="quick, standard (default) or high.")] = None,
    protocol: Annotated[str | None, Option(help="default, or paper for the paper's own analysis.")] = None,
    ell_star: Annotated[str | None, Option(metavar="LIST", help="Values of ℓ*, such as 2,3,4.")] = None,
    gamma: Annotated[str | None, Option(metavar="LIST", help="Values of γ, such as 0.2,0.1,0.05.")] = None,
    chi: Annotated[str | None, Option(metavar="LIST", help="Bond dimensions, such as 64,96,128.")] = None,
    t_max: Annotated[float | None, Option(help="Final time. Default: from a pilot run.")] = None,
    period: Annotated[float | None, Option(help="Time Δt between dissipators. Default: from H.")] = None,
    step: Step = None,
    truncation_weight: Annotated[float | None, Option(help="See 'daoe run'. Default 1.3.")] = None,
    store: Annotated[
        Path | None, Option(help="Folder of finished runs. Default: $DAOE_STORE or a cache.")
    ] = None,
    workers: Annotated[int | None, Option(help="Local processes. Default: one for each core.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    output: Output = None,
    plot: Annotated[
        Path | None, Option(help="The figure. Default: a new PNG file, except with --json.")
    ] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    dry_run: DryRun = False,
) -> int:
    """The diffusion constant, with an error budget and a verdict."""
    return _calculate("diffusion", locals())


@app.command()
def run(
    model: Model,
    sites: Annotated[str, Option(metavar="N|inf", help="Length of the chain.")],
    t_max: TMax,
    assignments: Set = None,
    ell_star: EllStar = None,
    gamma: Gamma = None,
    period: Period = None,
    chi: Annotated[int | None, Option(help="Largest bond dimension. Default 64.")] = None,
    step: Step = None,
    order: Annotated[int | None, Option(help="Order of the splitting, 2 or 4 (default).")] = None,
    cutoff: Annotated[
        float | None, Option(help="Smallest relative singular value kept. Default 1e-7.")
    ] = None,
    sample_every: SampleEvery = None,
    weights: Weights = None,
    truncation: Annotated[str | None, Option(help="sketch (default), or svd as a slow check.")] = None,
    truncation_weight: Annotated[
        float | None, Option(help="Above 1 (the default), truncation favours short strings. Try 1.3.")
    ] = None,
    blocks: Annotated[bool | None, Option(help="U(1) blocks. Default: where they are faster.")] = None,
    taper: Annotated[
        bool | None, Option("--taper", help="Infinite chain: shrink to χ/2 as the operator decays.")
    ] = None,
    threads: Threads = None,
    checkpoint: Annotated[Path | None, Option(help="Save the run here, and go on from here.")] = None,
    checkpoint_every: Annotated[
        float | None, Option(help="Seconds between checkpoints. Default 600.")
    ] = None,
    output: Output = None,
    plot: Plot = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    dry_run: DryRun = False,
) -> int:
    """One DAOE run, on a finite or the infinite chain."""
    return _calculate("run", locals())


@app.command()
def exact(
    model: Model,
    sites: Annotated[str, Option(metavar="N", help="Length of the chain.")],
    t_max: TMax,
    method: Annotated[str | None, Option(help="dense (default; to 12 spins) or typicality (to 21).")] = None,
    assignments: Set = None,
    ell_star: EllStar = None,
    gamma: Gamma = None,
    period: Period = None,
    sample_every: SampleEvery = None,
    weights: Weights = None,
    samples: Annotated[int | None, Option(help="Random states for typicality. Default 8.")] = None,
    seed: Annotated[int | None, Option(help="Seed of the random states. Default 0.")] = None,
    threads: Threads = None,
    output: Output = None,
    plot: Plot = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    dry_run: DryRun = False,
) -> int:
    """The exact reference on a short chain."""
    return _calculate("exact", locals())


@app.command()
def plot(
    file: File,
    output: Annotated[Path | None, Option("-o", "--output", help="Default: a new PNG beside FILE.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw a stored result."""
    from daoe.cli.calculation import figure_beside

    result = daoe.load(file)
    output = output or figure_beside(file, overwrite)
    daoe.plot(result, output, overwrite=overwrite)
    print(f"wrote {output}")


@app.command()
def export(
    file: File,
    output: Annotated[Path | None, Option("-o", "--output", help="Default: FILE, ending in .csv.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Export a stored result as CSV."""
    result = daoe.load(file)
    output = output or file.with_suffix(".csv")
    if output.suffix.lower() != ".csv":
        raise daoe.InputError(f"cannot export to {str(output)!r}; end the name with .csv")
    result.save(output, overwrite=overwrite)
    print(f"wrote {output}")


@app.command()
def models() -> None:
    """List the built-in models and their parameters."""
    from daoe.models.builtin import BUILT_IN

    for name, build in BUILT_IN.items():
        defaults = {key: value.default for key, value in inspect.signature(build).parameters.items()}
        settings = " ".join(
            f"{key}={value:{'' if isinstance(value, str) else 'g'}}" for key, value in defaults.items()
        )
        print(f"{name:10} {inspect.getdoc(build)}\n{'':10} {settings}")
