"""What every stored file says about itself."""

import ast
import functools
import hashlib
import json
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from daoe.errors import InputError
from daoe.models.definition import Definition
from daoe.models.model import Model
from daoe.schema import Schema
from daoe.version import NUMERICS, STAMPS_AT_IMPORT, __version__, stamps


def source_digest(root: Path, patterns: tuple[str, ...]) -> str:
    """A hash of Python files that ignores their comments, docstrings and layout."""
    digest = hashlib.sha256()
    for path in sorted(path for pattern in patterns for path in root.glob(pattern)):
        digest.update("".join(_spell(ast.parse(path.read_bytes()), [])).encode())
    return digest.hexdigest()[:16]


def _spell(node: object, words: list[str]) -> list[str]:
    """Append the syntax tree, without what differs between versions of Python: empty fields, and how the text
    of an f-string is cut into pieces. ``ast.dump`` and ``ast.unparse`` both depend on the version."""
    if not isinstance(node, ast.AST):
        words.append(f"{node!a},")
    elif isinstance(node, ast.JoinedStr):
        for part in node.values:
            words.append(str(part.value)) if isinstance(part, ast.Constant) else _spell(part, words)
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):  # a docstring
        words.append(f"{type(node).__name__}(")
        for name in node._fields:
            if (value := getattr(node, name, None)) is not None and value != []:
                words.append(f"{name}=")
                for each in value if isinstance(value, list) else [value]:
                    _spell(each, words)
        words.append(")")
    return words


@functools.cache
def numerics_version() -> str:
    """Derived from the code, so that nobody can change the numerics and forget to say so."""
    digest = source_digest(Path(__file__).parents[1], NUMERICS)
    # After an edit or an upgrade, this process may run any mixture of the old code and the new.
    return digest if stamps() == STAMPS_AT_IMPORT else f"mixed-{uuid.uuid4().hex[:10]}"


def header(file_format: str, version: int, model: Model, settings: Schema) -> dict[str, Any]:
    return {
        "format": file_format,
        "format_version": version,
        "package_version": __version__,
        "numerics_version": numerics_version(),
        "model": model.model_dump_json(exclude_defaults=True),
        "settings": settings.model_dump_json(),
    }


def model_in(found: Mapping[Any, Any]) -> Model:
    """Its physics is not checked again: what one release has accepted must open in all later ones."""
    return Model.model_construct(**dict(Definition(**json.loads(found["model"]))))


def check_header(found: Mapping[Any, Any], file_format: str, version: int, path: Path) -> None:
    if found.get("format") != file_format:
        raise InputError(f"{str(path)!r} is not a {file_format.replace('-', ' ')}; check the path")
    if found.get("format_version") not in range(1, version + 1):
        raise InputError(
            f"{str(path)!r} has format version {found.get('format_version')}, but this daoe reads "
            f"up to version {version}; upgrade daoe"
        )
