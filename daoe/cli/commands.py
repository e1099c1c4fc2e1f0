"""The commands and their options. An option that is left out takes the default of the Python interface."""

import functools
import inspect
import json
import time
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import daoe
from daoe.cli.flags import Json, Output, Overwrite, Plot, Request, with_flags
from daoe.options import CHECK, DIFFUSION, EXACT, RUN, SCAN, VALIDATE

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

File = Annotated[Path, Argument(metavar="FILE", help="A result that daoe saved.")]


def _version(asked: bool) -> None:
    if asked:
        from daoe.linalg import kernel

        print(f"daoe {daoe.__version__} ({kernel.describe()})")
        raise typer.Exit


@app.callback()
def _daoe(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Diffusion constants of quantum chains, by dissipation-assisted operator evolution (DAOE)."""


# Each command imports the numerical code only when it is called, so that --help need not wait for it.


@app.command()
@with_flags(VALIDATE)
def validate(request: Request, **options: Any) -> int:
    """Test DAOE on a model by four comparisons, and except with --json draw them."""
    from daoe.api import verbs
    from daoe.cli.calculation import calculate

    return calculate(
        verbs.validate, verbs.validate_cost, request, options, label="validation", endings=(".png",)
    )


@app.command()
@with_flags(DIFFUSION)
def diffusion(request: Request, **options: Any) -> int:
    """The diffusion constant, with an error budget, a verdict and, except with --json, a figure."""
    started = time.monotonic()
    from daoe.cli.estimating import estimate

    return estimate(request, options, started)


@app.command()
@with_flags(SCAN)
def scan(request: Request, **options: Any) -> int:
    """D at each value of a parameter. Except with --json, it writes a dataset, a table and a figure."""
    from daoe.cli.estimating import scan

    return scan(request, options)


@app.command()
@with_flags(RUN)
def run(request: Request, **options: Any) -> int:
    """One run, with or without DAOE's dissipator, on a finite or the infinite chain."""
    from daoe.api import verbs
    from daoe.cli.calculation import calculate

    return calculate(verbs.run, verbs.run_cost, request, options)


@app.command()
@with_flags(EXACT)
def exact(request: Request, **options: Any) -> int:
    """The exact reference on a short chain or a ring."""
    from daoe.api import verbs
    from daoe.cli.calculation import calculate

    return calculate(verbs.exact, verbs.exact_cost, request, options)


@app.command()
@with_flags(CHECK)
def check(
    request: Request,
    file: Annotated[Path, Argument(metavar="FILE", help="A table of times and the MSD, D(t) or C_j(t).")],
    **options: Any,
) -> int:
    """Compare another program's curve with daoe's own, and except with --json draw both."""
    from daoe.api import verbs
    from daoe.cli.calculation import calculate

    compute, cost = functools.partial(verbs.check, file), functools.partial(verbs.check_cost, file)
    return calculate(compute, cost, request, options, label="check", endings=(".png",), source=file)


@app.command()
def spectrum(
    file: File, output: Output = None, plot: Plot = None, overwrite: Overwrite = False, as_json: Json = False
) -> int:
    """D(ω) from a stored run without ends, or S(k, ω) from a finite one; except with --json, a figure."""
    from daoe.cli.calculation import present
    from daoe.cli.outputs import Outputs

    outputs = Outputs(
        output, plot, overwrite, () if as_json else (".png",), file.with_name(f"{file.stem}-spectrum")
    )
    outputs.check(file)
    return present(daoe.spectrum(file), outputs, as_json)


@app.command()
def problems(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="Default: list all of them.")] = None,
    output: Annotated[
        Path | None, Option("-o", "--output", help="Write the reference (.csv, .nc) or the model (.toml).")
    ] = None,
    plot: Plot = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> int:
    """List the named problems, or show and export the frozen reference of one."""
    from daoe.cli.calculation import present
    from daoe.cli.outputs import Outputs
    from daoe.results.summaries import problem_list

    if name is not None:
        problem, outputs = daoe.problems(name), Outputs(output, plot, overwrite, saves_models=True)
        outputs.check()
        return present(problem, outputs, as_json)
    if output or plot:
        raise daoe.InputError("a file holds one problem; name it, as in: daoe problems ising -o ising.csv")
    listed = daoe.problems()
    if as_json:
        print(json.dumps({"problems": [problem.to_dict(curve=False) for problem in listed]}))
    else:
        print(problem_list([problem.dataset for problem in listed]))
    return 0


@app.command(
    add_help_option=False, context_settings={"allow_extra_args": True, "ignore_unknown_options": True}
)
def compare(context: typer.Context) -> int:
    """The error of daoe, of other methods and of your own against their time, on the named problems."""
    from daoe.comparison.command import compare

    return compare(context.args)


@app.command()
def plot(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Results that daoe saved.")],
    output: Annotated[
        Path | None, Option("-o", "--output", help="Default: a new PNG beside the first FILE.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw a stored result, or the curves of several in one figure."""
    from daoe.cli.outputs import Outputs

    found, stem = list(map(daoe.load, files)), files[0].stem + "-and-others" * (len(files) > 1)
    outputs = Outputs(None, output, overwrite, (".png",), files[0].with_name(stem))
    for file in files:
        outputs.check(file)
    print(f"wrote {outputs.draw(found if len(found) > 1 else found[0])[0]}")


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
        print(f"{name:10} {str(build.__doc__).splitlines()[0]}\n{'':10} {settings}")
