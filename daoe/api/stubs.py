"""Writes ``typed.pyi``, in which editors and type checkers see each option. Run as ``make stubs``."""

import inspect
import re
import textwrap
from pathlib import Path
from types import UnionType
from typing import Union, get_args, get_origin

from daoe.api import verbs

PATH = Path(__file__).with_name("typed.pyi")
VERBS = "run", "exact", "diffusion", "scan", "validate", "check", "spectrum"
HEAD = """# Made from daoe/options.py and daoe/api/verbs.py by `make stubs`.
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any, Literal

from daoe.results.types import Check, Estimate, Result, Scan, Spectrum, Validation
from daoe.models.model import Model
"""


def _spelt(annotation: object) -> str:
    """The text of an annotation, without modules, and alike in all versions of Python."""
    if get_origin(annotation) in (Union, UnionType):
        return " | ".join(map(_spelt, get_args(annotation)))
    text = annotation.__name__ if isinstance(annotation, type) else str(annotation)
    return re.sub(r"\b(\w+\.)+", "", text).replace("NoneType", "None")


def text() -> str:
    """The content of ``typed.pyi``."""
    lines = [HEAD]
    for name in VERBS:
        verb = getattr(verbs, name)
        signature = inspect.signature(verb)
        lines.append(f"def {name}(")
        for each in signature.parameters.values():
            if each.kind == each.KEYWORD_ONLY and "    *," not in lines[lines.index(f"def {name}(") :]:
                lines.append("    *,")
            default = "" if each.default is each.empty else f" = {each.default!r}"
            lines.append(f"    {each.name}: {_spelt(each.annotation)}{default},".replace("'", '"'))
        lines.append(f") -> {_spelt(signature.return_annotation)}:")
        lines.append(textwrap.indent(f'"""{inspect.getdoc(verb)}\n"""\n', "    "))
    return "\n".join(lines)


if __name__ == "__main__":
    PATH.write_text(text(), encoding="utf-8")
