"""Progress on standard error: a bar on a terminal, and plain lines anywhere else."""

import contextlib
import datetime
import sys
import time
from collections import deque
from collections.abc import Iterator
from typing import Protocol

#: Plain lines come at each tenth of the work, but no closer and no further apart than these seconds.
SHORTEST_GAP, LONGEST_GAP = 2, 600
#: The speed is the mean over this many lines, because the runs of a sweep finish in bursts.
REMEMBERED_LINES = 4


class Display(Protocol):
    """Shows the share of the work that is done."""

    def __call__(self, share: float) -> None: ...

    def describe(self, text: str) -> None:
        """Show the result so far."""


@contextlib.contextmanager
def shown() -> Iterator[Display]:
    """A display for the length of a calculation. Nothing appears before its first report, so an input error
    stands alone.
    """
    if not sys.stderr.isatty():
        yield _Lines()
        return
    bar = _Bar()
    try:
        yield bar
    finally:
        bar.bar.stop()


class _Bar:
    """A progress bar, for a terminal."""

    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console

        left = progress.TimeRemainingColumn(), "left", progress.TextColumn("{task.description}", markup=False)
        columns = progress.BarColumn(20), progress.TaskProgressColumn(), *left
        self.bar = progress.Progress(
            *columns, console=Console(stderr=True), transient=True, speed_estimate_period=300
        )
        self.task = self.bar.add_task("", total=1)

    def __call__(self, share: float) -> None:
        self.bar.start()
        self.bar.update(self.task, completed=share)

    def describe(self, text: str) -> None:
        self.bar.update(self.task, description=text)


class _Lines:
    """A line now and then, for a log."""

    def __init__(self) -> None:
        self.printed: deque[tuple[float, float]] = deque(maxlen=REMEMBERED_LINES)

    def __call__(self, share: float) -> None:
        now = time.monotonic()
        if not self.printed:  # a resumed run does not start from 0
            self.printed.append((now, share))
            print(f"{share:4.0%} done", file=sys.stderr, flush=True)
        gap, gained = now - self.printed[-1][0], share - self.printed[-1][1]
        if gained > 0 and (gap > LONGEST_GAP or (gap > SHORTEST_GAP and gained >= 0.1)):
            then, done = self.printed[0]
            left = datetime.timedelta(seconds=round(max(1 - share, 0) * (now - then) / (share - done)))
            print(f"{share:4.0%} done, about {left} left", file=sys.stderr, flush=True)
            self.printed.append((now, share))

    def describe(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)
