"""The ``daoe`` command: a thin shell over the Python interface."""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator, Sequence

import typer

from daoe.cli.commands import app
from daoe.errors import InputError, Interrupted, RunError
from daoe.text import SPELL, printable

FAILED, BAD_INPUT = 1, 2

# Typer does not export the class of its usage errors.
_UsageError = typer.BadParameter.__mro__[1]


def main(arguments: Sequence[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=SPELL)  # for logs that are not UTF-8
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        with _orderly_termination():
            status = app(arguments, prog_name="daoe", standalone_mode=False)
    except InputError as error:
        status = _fail(error, BAD_INPUT)
    except (RunError, OSError) as error:
        status = _fail(error, FAILED)
    except MemoryError:
        status = _fail("out of memory; lower chi, the threads or the number of sites", FAILED)
    except Interrupted as stop:
        status = _fail(stop, 128 + stop.signal_number)
    except typer.Abort:
        status = 130
    except Exception as error:
        if not isinstance(error, _UsageError):
            raise
        status = _fail(f"{error.format_message()} (see --help)", BAD_INPUT)  # type: ignore[attr-defined]
    sys.exit(status or 0)


@contextlib.contextmanager
def _orderly_termination() -> Iterator[None]:
    """Turn SIGTERM into an exception, so that workers are stopped and no file is left half written."""

    def stop(number: int, frame: object) -> None:
        raise Interrupted("stopped by SIGTERM", number)

    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.callback(
                signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, stop) or signal.SIG_DFL
            )
        yield


def _fail(message: object, status: int) -> int:
    print(printable(f"error: {message}"), file=sys.stderr)
    return status
