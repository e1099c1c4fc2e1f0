"""What every stored file says about itself."""

import functools
import hashlib
import json
import re
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from daoe.errors import InputError
from daoe.models.definition import Definition
from daoe.models.model import Model
from daoe.schema import Schema
from daoe.version import NUMERICS, STAMPS_AT_IMPORT, __version__, stamps

#: A docstring, a comment or an empty line. A string is matched too, and kept, since it may hold a #.
_PROSE = re.compile(
    r'''^ *""".*?"""\n|^ *(?:#[^\n]*)?\n|  #[^\n]*|("(?:[^"\\\n]++|\\.)*"|'(?:[^'\\\n]++|\\.)*')''',
    re.M | re.S,
)


def source_digest(root: Path, patterns: tuple[str, ...]) -> str:
    """A hash of source files that ignores their comments and docstrings."""
    paths = sorted(path for pattern in patterns for path in root.glob(pattern))
    code = "".join(_PROSE.sub(r"\1", path.read_text(encoding="utf-8")) for path in paths)
    return hashlib.sha256(code.encode()).hexdigest()[:16]


@functools.cache
def numerics_version() -> str:
    """A hash of the numerical code. Nobody can then change the numerics and forget to say so."""
    digest = source_digest(Path(__file__).parents[1], NUMERICS)
    # After an edit or an upgrade, this process may run any mixture of the old code and the new.
    return digest if stamps() == STAMPS_AT_IMPORT else f"mixed-{uuid.uuid4().hex[:10]}"


def header(file_format: str, version: int, model: Model, settings: Schema) -> dict[str, Any]:
    """The attributes that say which format, which daoe and which input a file has."""
    return {
        "format": file_format,
        "format_version": version,
        "package_version": __version__,
        "numerics_version": numerics_version(),
        "model": model.model_dump_json(exclude_defaults=True),
        "settings": settings.model_dump_json(),
    }


def model_in(found: Mapping[Any, Any]) -> Model:
    """The model of a stored file. Its physics is not checked again: what one release has accepted must open
    in all later ones.
    """
    return Model.model_construct(**dict(Definition(**json.loads(found["model"]))))


def check_header(found: Mapping[Any, Any], file_format: str, version: int, path: Path) -> None:
    """Refuses a file of another format, or of a later version of this one."""
    if found.get("format") != file_format:
        raise InputError(f"{str(path)!r} is not a {file_format.replace('-', ' ')}; check the path")
    if found.get("format_version") not in range(1, version + 1):
        raise InputError(
            f"{str(path)!r} has format version {found.get('format_version')}, but this daoe reads "
            f"up to version {version}; upgrade daoe"
        )
