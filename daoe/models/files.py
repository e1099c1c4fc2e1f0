"""Find a model by its name, or read it from a TOML file."""

import inspect
import io
import json
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from daoe.errors import InputError
from daoe.models import observed
from daoe.models.builtin import BUILT_IN
from daoe.models.model import Model
from daoe.models.terms import parameter_name
from daoe.schema import normal_key
from daoe.text import suggest

FORMAT_VERSION = 1
MAX_BYTES = 10_000_000
#: Of a dotted key. The time and the memory that TOML takes grow as the square of their number.
MAX_KEY_PARTS = 16
_LONG_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{MAX_KEY_PARTS}}}"""
)


def load(source: str | os.PathLike[str], /, **parameters: Any) -> Model:
    """A built-in model by name, or the model in a TOML file, with some of its parameters set.

    Example:
        >>> import daoe
        >>> print(daoe.models.load("xxz", delta=2))
        xxz (delta=2, stagger=0, spin)
    """
    return read(source, parameters)


def read(source: str | os.PathLike[str], parameters: Mapping[str, Any], needs_density: bool = True) -> Model:
    """The same as ``load``.

    Without ``needs_density``, the density of a file may be missing or not conserved.
    """
    name = str(source).lower().replace("_", "-")
    if isinstance(source, str) and name in BUILT_IN:
        build = BUILT_IN[name]
        return build(**_renamed(parameters, inspect.signature(build).parameters))
    path = Path(source)
    if not os.path.isfile(path):
        if path.suffix or len(path.parts) > 1:
            raise InputError(f"there is no model file {str(path)!r}; check the path")
        raise InputError(f"unknown model {str(source)!r}; {suggest(name, BUILT_IN)} (or give a TOML file)")
    try:
        build_model = Model if needs_density else observed.with_any_density
        model = build_model(**_fields(read_table(path), default_name=path.stem[:80]))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return with_parameters(model, parameters, build_model) if parameters else model


def with_parameters(
    model: Model, parameters: Mapping[str, Any], build: Callable[..., Model] = Model
) -> Model:
    """The model with other values of some of its parameters."""
    return build(**dict(model, parameters=model.parameters | _renamed(parameters, model.parameters)))


def _renamed(parameters: Mapping[str, Any], known: Mapping[str, object]) -> dict[str, Any]:
    try:
        return {parameter_name(key.replace("-", "_"), known): value for key, value in parameters.items()}
    except ValueError as error:
        raise InputError(str(error)) from None


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a file, which is refused if it is larger than the limit."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size or limit  # a pipe does not know its own
            data = file.read(min(size, limit) + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path") from None
    if len(data) > limit:
        raise InputError(f"is larger than {limit // 10**6} MB, the limit for such a file")
    return data


def decode_text(data: bytes) -> str:
    """The text of a file that a person saved: UTF-8, UTF-16 or UTF-32.

    Bytes of another code page become U+FFFD.
    """
    text = io.TextIOWrapper(io.BytesIO(data), json.detect_encoding(data), "replace").read()
    if "\0" in text:
        raise InputError("is not text; save it as UTF-8 text")
    return text.replace("\u00a0", " ")


def read_table(path: Path) -> dict[str, Any]:
    """The content of a TOML file."""
    text = decode_text(read_bytes(path, MAX_BYTES))
    if long := _LONG_KEY.search(text):
        line = text.count("\n", 0, long.start()) + 1
        raise InputError(f"line {line} has a key of over {MAX_KEY_PARTS} dotted parts, the limit; shorten it")
    # Another code page does no harm as long as it shows only in comments.
    garbled = re.search(
        r"""^(?:[^#"'\n\ufffd]|"[^"\n\ufffd]*+"|'[^'\n\ufffd]*+')*+(?:["'].*)?\ufffd""", text, re.M
    )
    if garbled:
        raise InputError(
            f"line {text.count(chr(10), 0, garbled.start()) + 1} is not UTF-8 text; save the file as UTF-8"
        )
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = "; use straight quotes" if set(text) & set("“”‘’") else ""
        if re.search(r"\d(j|i|im)\s*[],\n]", text + "\n"):
            hint = '; put a complex number in quotes, as in "0.6+0.8j"'
        raise InputError(f"is not valid TOML: {error}{hint}") from None


def without_version(table: dict[str, Any], version: int) -> dict[str, Any]:
    """The fields of a file that people type, once its ``format_version`` is checked."""
    fields = {key: value for key, value in table.items() if normal_key(key) != "format_version"}
    for key in table.keys() - fields.keys():
        if str(table[key]).strip() not in (str(version), f"{version}.0"):
            raise InputError(
                f"format_version is {table[key]!r:.20}, but this daoe reads version {version}; "
                "correct it or upgrade daoe"
            )
    return fields


def _fields(table: dict[str, Any], default_name: str) -> dict[str, Any]:
    fields = without_version(table, FORMAT_VERSION)
    known = [*Model.model_fields, "format_version"]
    for key in fields:
        if normal_key(key) not in known:
            raise InputError(f"unknown key {key!r:.40}; {suggest(normal_key(key), known)}")
    if "name" not in map(normal_key, fields):
        fields["name"] = default_name
    return fields
