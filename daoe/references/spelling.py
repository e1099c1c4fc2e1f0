"""A problem's model as users would type it: on the command line, or in a model file."""

from __future__ import annotations

import inspect
import json
import shlex
from typing import Any

import tomli_w

from daoe.lazy import xr
from daoe.models import files
from daoe.models.builtin import BUILT_IN
from daoe.models.model import Model
from daoe.references import catalogue
from daoe.storage import results


def arguments(problem: xr.Dataset) -> str:
    """What follows ``daoe run`` or ``daoe check FILE``. A model that is not built in needs its file."""
    model = results.model_of(problem)
    words = [f"{problem.attrs['name']}.toml"]
    if build := BUILT_IN.get(model.name):
        values = {"spin": model.spin, "transport": model.density} | model.parameters
        words = [model.name] + [
            f"--set {name}={str(values[name]).removesuffix('.0')}"
            for name, parameter in inspect.signature(build).parameters.items()
            if values[name] != parameter.default
        ]
    for name, value in catalogue.options_of(problem).items():
        words.append(f"--{name} {shlex.quote(value) if isinstance(value, str) else format(value, 'g')}")
    return " ".join(words)


def fields(model: Model) -> dict[str, Any]:
    """The arguments of ``Model``, as plain numbers, lists and text."""
    return json.loads(model.model_dump_json(exclude_defaults=True))


def model_file(model: Model) -> str:
    """The text of a TOML file that holds the model."""
    return tomli_w.dumps({"format_version": files.FORMAT_VERSION} | fields(model))
