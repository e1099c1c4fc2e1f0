"""Turns declared options into the flags of a command."""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from daoe import options

Output = Annotated[Path | None, Option("-o", "--output", help="Save as NetCDF (.nc), or export (.csv).")]
Plot = Annotated[Path | None, Option(help="Draw the result into a .png, .pdf or .svg file.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object instead of the summary.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace files that exist.")]


@dataclass(frozen=True)
class Request:
    """What every computing command takes, beside the options of its calculation."""

    model: Annotated[
        str, Argument(metavar="MODEL", help="A built-in name (see 'daoe models') or a TOML file.")
    ]
    assignments: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="Set a parameter of the model; repeatable."),
    ] = None
    output: Output = None
    plot: Plot = None
    overwrite: Overwrite = False
    as_json: Json = False
    dry_run: Annotated[bool, Option("--dry-run", help="Print the expected memory and time, and stop.")] = (
        False
    )


def with_flags(groups: Sequence[type]) -> Callable[[Callable[..., int]], Callable[..., int]]:
    """Typer sees a flag for each option. The command gets a ``Request``, and the options that were given."""

    def decorate(command: Callable[..., int]) -> Callable[..., int]:
        @functools.wraps(command)
        def called(**given: Any) -> int:
            request = Request(**{field.name: given.pop(field.name) for field in fields(Request)})
            return command(request, **{name: value for name, value in given.items() if value is not None})

        model, *shared = inspect.signature(Request).parameters.values()
        # Arguments that the command itself declares come before the model.
        _, *own, _ = inspect.signature(command).parameters.values()
        parameters = [
            each.replace(kind=Parameter.KEYWORD_ONLY)
            for each in (*own, model, *map(_flag, options.declared(groups)), *shared)
        ]
        called.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        called.__annotations__ = {each.name: each.annotation for each in parameters}
        return called

    return decorate


def _flag(option: options.Declared) -> Parameter:
    """The flag of an option. One that is left out is None, so that the default is that of the Python
    function.
    """
    types = options.plain_types(option.kind)
    kind: Any = (
        types.pop() if types in ({int}, {float}, {bool}) else str
    )  # the schemas read all else from text
    if option.name == "vary":  # so that a second one is seen, and does not replace the first
        kind = list[str]
    required = option.default is Parameter.empty
    text = option.help.text
    if not required and option.default not in (None, ()) and kind is not bool:
        text += f" Default: {option.default:{'' if kind is str else 'g'}}."
    names = [f"--{option.name.replace('_', '-')}"] if option.default is False else []  # it needs no --no-...
    flag = Option(*names, help=text, metavar=option.help.metavar)
    annotation: Any = Annotated[kind if required else kind | None, flag]
    return Parameter(
        option.name,
        Parameter.KEYWORD_ONLY,
        default=option.default if required else None,
        annotation=annotation,
    )
