"""What every stored file says about itself."""

import ast
import functools
import hashlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from daoe.errors import InputError
from daoe.models.model import Model
from daoe.schema import Schema
from daoe.version import __version__

#: The code that decides the numbers of an MPS run.
NUMERICS = ("models/*.py", "tensors/*.py", "engines/*.py", "analysis/observables.py", "analysis/warnings.py")


def source_digest(root: Path, patterns: tuple[str, ...]) -> str:
    """A hash of Python files that ignores their comments, docstrings and layout."""
    digest = hashlib.sha256()
    for path in sorted(path for pattern in patterns for path in root.glob(pattern)):
        digest.update("".join(_spelled(ast.parse(path.read_bytes()))).encode())
    return digest.hexdigest()[:16]


def _spelled(node: object) -> Iterator[str]:
    """The syntax tree, without what differs between versions of Python: empty fields, and how the text of
    an f-string is cut into pieces. ``ast.dump`` and ``ast.unparse`` both depend on the version."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return  # a docstring
    if isinstance(node, ast.JoinedStr):
        for part in node.values:
            yield from [str(part.value)] if isinstance(part, ast.Constant) else _spelled(part)
    elif isinstance(node, ast.AST):
        yield f"{type(node).__name__}("
        for name, value in ast.iter_fields(node):
            if value is not None and value != []:
                yield f"{name}="
                for each in value if isinstance(value, list) else [value]:
                    yield from _spelled(each)
        yield ")"
    else:
        yield f"{node!a},"


@functools.cache
def numerics_version() -> str:
    """Derived from the code, so that nobody can change the numerics and forget to say so."""
    return source_digest(Path(__file__).parents[1], NUMERICS)


def header(file_format: str, version: int, model: Model, settings: Schema) -> dict[str, Any]:
    return {
        "format": file_format,
        "format_version": version,
        "package_version": __version__,
        "numerics_version": numerics_version(),
        "model": model.model_dump_json(exclude_defaults=True),
        "settings": settings.model_dump_json(),
    }


def check_header(found: Mapping[Any, Any], file_format: str, version: int, path: Path) -> None:
    if found.get("format") != file_format:
        raise InputError(f"{str(path)!r} is not a {file_format.replace('-', ' ')}; check the path")
    if found.get("format_version") not in range(1, version + 1):
        raise InputError(
            f"{str(path)!r} has format version {found.get('format_version')}, but this daoe reads "
            f"up to version {version}; upgrade daoe"
        )
