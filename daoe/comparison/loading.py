"""A method is a Python file with KNOB, VALUES and a function ``msd``, and optionally PACKAGES and TRACKS."""

import hashlib
import importlib.metadata
import importlib.util
import platform
import sys
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from daoe import InputError
from daoe import _exact as exact
from daoe.storage.provenance import numerics_version, source_digest
from daoe.text import suggest

FOLDER = Path(__file__).with_name("methods")
BUILT_IN = {path.stem.replace("_", "-"): path for path in sorted(FOLDER.glob("[!_]*.py"))}


@dataclass(frozen=True)
class Method:
    """A method's file, once it is loaded."""

    name: str
    path: Path
    module: ModuleType

    @property
    def versions(self) -> dict[str, str]:
        """The versions of all that decides its numbers. A point that was measured with others is measured
        again.
        """
        packages = "numpy", *getattr(self.module, "PACKAGES", ())
        found = {name: importlib.metadata.version(name) for name in packages}
        if "daoe" in found:
            found["daoe"] += f"+{code_version()}"
        helpers = sorted(FOLDER.glob("_*.py")) if self.path.parent == FOLDER.resolve() else []
        digest = hashlib.sha256(b"".join(path.read_bytes() for path in (self.path, *helpers))).hexdigest()[
            :12
        ]
        return found | {"python": platform.python_version(), "method": digest}


def code_version() -> str:
    """A hash of all code that decides daoe's numbers: the engine, the estimate and the exact reference."""
    folders = [FOLDER.parents[1] / name for name in ("couplings", "curves", "estimate", "jobs")]
    digests = [source_digest(each, ("**/*.py",)) for each in (*folders, Path(exact.ring.__file__).parent)]
    return hashlib.sha256("".join([numerics_version(), *digests]).encode()).hexdigest()[:16]


def installed() -> list[str]:
    """The built-in methods whose packages are there. The others are named on stderr."""
    found = []
    for name in BUILT_IN:
        try:
            found.append(load(name).name)
        except InputError as error:
            print(f"left out: {error}", file=sys.stderr)
    return found


def load(source: str) -> Method:
    """A built-in method by its name, or the method in a file."""
    path = BUILT_IN.get(source, Path(source))
    specification = importlib.util.spec_from_file_location(f"method_{path.stem}", path)
    if not (path.is_file() and specification and specification.loader):
        raise InputError(f"unknown method {source!r}; {suggest(source, BUILT_IN)} (or give a Python file)")
    module = importlib.util.module_from_spec(specification)
    try:
        specification.loader.exec_module(module)
    except ModuleNotFoundError as error:
        fix = "install daoe[peers]" if source in BUILT_IN else "install it"
        raise InputError(f"the method {source!r} needs the package {error.name!r}; {fix}") from None
    for name in ("KNOB", "VALUES", "msd"):
        if not hasattr(module, name):
            raise InputError(f"{path} does not define {name}; see 'Your method' in docs/comparison.md")
    return Method(path.stem.replace("_", "-"), path.resolve(), module)
