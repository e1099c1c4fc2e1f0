"""The errors that daoe raises on purpose."""

from daoe.text import for_terminal


class _Printable(BaseException):
    """An error whose message any terminal can show."""

    def __str__(self) -> str:
        return for_terminal(super().__str__())


class InputError(_Printable, ValueError):
    """Bad input. The message is one line that names the cause and the fix."""


class RunError(_Printable, RuntimeError):
    """A calculation started but could not finish."""


class OutOfTime(RunError):
    """The time limit came before the first result. What was computed is in the store."""


class Interrupted(BaseException):
    """A signal stopped a calculation in good order. Like Ctrl-C, it is no ``Exception``."""

    def __init__(self, message: str, signal_number: int) -> None:
        super().__init__(message)
        self.signal_number = signal_number
