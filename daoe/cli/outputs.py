"""The files that a command writes: which names they get, and which they may replace."""

import itertools
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from daoe.caveats import UNFINISHED
from daoe.errors import InputError, RunError
from daoe.jobs.receipts import Receipts
from daoe.options import PathLike
from daoe.results import types
from daoe.storage import atomic


@dataclass
class Outputs:
    """The files of one command."""

    output: Path | None
    plot: Path | None
    overwrite: bool
    #: Files that are written unasked: their endings, and the name that they share unless there is an output.
    default_endings: tuple[str, ...] = ()
    default_stem: Path = field(default_factory=Path)
    receipts: Receipts | None = None
    saves_models: bool = False  #: whether the output may be a model file

    def check(self, source: PathLike | None = None) -> None:
        """Refuses, before the work, any file that cannot be written. ``source`` is read, and must not be
        written over.
        """
        if self.output and self.saves_models and self.output.suffix.lower() == ".toml":
            atomic.check_writable(self.output, self.overwrite)
        elif self.output:
            types.check_output(self.output, self._may_replace(self.output))
        if self.plot:
            from daoe.results import plots  # Matplotlib is slow to import

            plots.check_path(self.plot, self._may_replace(self.plot))
        elif self.default_endings:
            atomic.check_writable(self._first_free(self.default_endings[0]), overwrite=True)
        named = [Path(path).resolve() for path in (self.output, self.plot, source) if path]
        if len(set(named)) < len(named):
            raise InputError(
                "the output, the figure, and the input or checkpoint need different files; rename one"
            )

    def save(self, result: Any) -> list[Path]:
        """Writes the dataset and the table. If that fails, the result is put in a temporary folder."""

        def write(path: Path, overwrite: bool) -> None:
            result.save(path, overwrite=overwrite)

        try:
            written = []
            if self.output or ".nc" in self.default_endings:
                self.output = self._write(result, write, self.output, ".nc")
                written.append(self.output)
            if ".csv" in self.default_endings and written[0].suffix.lower() != ".csv":
                written.append(self._write(result, write, None, ".csv"))
            return written
        except (OSError, InputError) as error:
            rescue = Path(tempfile.mkdtemp(prefix="daoe-"), "result.nc")
            result.save(rescue)
            raise RunError(f"could not save the result ({error}); it is in {str(rescue)!r}") from None

    def draw(self, result: Any) -> list[Path]:
        def write(path: Path, overwrite: bool) -> None:
            types.plot(result, path, overwrite=overwrite)

        if not (self.plot or ".png" in self.default_endings):
            return []
        try:
            return [self._write(result, write, self.plot, ".png")]
        except (OSError, InputError) as error:
            raise RunError(f"the figure could not be written: {error}") from None

    def _may_replace(self, path: Path) -> bool:
        return self.overwrite or bool(self.receipts and self.receipts.cover(path))

    def _first_free(self, ending: str) -> Path:
        stem = self.output.with_suffix("") if self.output else self.default_stem
        numbers = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
        names = (stem.with_name(f"{stem.name}{number}{ending}") for number in numbers)
        return next(name for name in names if not name.exists() or self._may_replace(name))

    def _write(
        self, result: Any, write: Callable[[Path, bool], None], given: Path | None, ending: str
    ) -> Path:
        while True:
            path = given or self._first_free(ending)
            try:
                write(path, self._may_replace(path))
                break
            except (FileExistsError, InputError):
                if given or self._first_free(ending) == path:
                    raise
                # Another command has taken the name just now.
        if self.receipts:
            self.receipts.note(path, unfinished=not UNFINISHED.isdisjoint(result.warning_codes))
        return path
