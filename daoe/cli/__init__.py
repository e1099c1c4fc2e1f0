"""The ``daoe`` command: a thin shell over the Python interface.

``main`` turns errors and signals into one line and an exit status. Read ``commands.py`` first.
"""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator, Sequence

from daoe.errors import InputError, Interrupted, RunError
from daoe.lazy import collect_garbage_rarely
from daoe.text import printable, spell_on_streams

FAILED, BAD_INPUT, STOPPED = 1, 2, 128


def main(arguments: Sequence[str] | None = None) -> None:
    """Runs the command with these arguments, by default those of the process, and exits with its status."""
    spell_on_streams()
    if arguments is None:
        _start_quickly()
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    signals: list[int] = []
    try:
        with _orderly_termination(signals):
            from daoe.cli.commands import app  # here, since Ctrl-C may come while it loads

            status = app(arguments, prog_name="daoe", standalone_mode=False)
    except InputError as error:
        status = _fail(error, BAD_INPUT)
    except (RunError, OSError) as error:
        status = _fail(error, FAILED)
    except MemoryError:
        status = _fail("out of memory; lower chi, the threads or the number of sites", FAILED)
    except Interrupted as stop:
        status = _fail(stop, STOPPED + stop.signal_number)
    except KeyboardInterrupt:
        status = STOPPED + signal.SIGINT
    except Exception as error:
        if signals:  # a library that is stopped while it loads raises an error of its own
            status = STOPPED + signals[0]
        elif hasattr(error, "format_message"):  # Typer does not export the class of its usage errors
            status = _fail(f"{error.format_message()} (see --help)", BAD_INPUT)
        else:
            raise
    sys.exit(status or 0)


def _start_quickly() -> None:
    """Two savings for a process that is the command's own.

    Each is a good part of the time of a short command.
    """
    collect_garbage_rarely()
    if not any(
        "scheduler" in word for word in sys.argv
    ):  # wherever Dask is installed, xarray would import it
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]


@contextlib.contextmanager
def _orderly_termination(signals: list[int]) -> Iterator[None]:
    """Turn SIGTERM into an exception too, so that workers are stopped and no file is left half written."""

    def stop(number: int, frame: object) -> None:
        signals.append(number)
        raise KeyboardInterrupt if number == signal.SIGINT else Interrupted("stopped by SIGTERM", number)

    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) != signal.SIG_IGN:
                    stack.callback(signal.signal, number, signal.signal(number, stop) or signal.SIG_DFL)
        yield


def _fail(message: object, status: int) -> int:
    print(printable(f"error: {message}"), file=sys.stderr)
    return status
