"""Gives a function the keyword arguments that ``daoe.options`` declares, in a form that ``help`` shows."""

import functools
import inspect
import textwrap
from collections.abc import Callable, Sequence
from inspect import Parameter
from typing import Any, TypeVar, cast

from daoe import options
from daoe.jobs.threads import one_blas_thread

Function = TypeVar("Function", bound=Callable[..., Any])


def takes(groups: Sequence[type]) -> Callable[[Function], Function]:
    """The options replace ``**options`` in the signature, and end the ``Args:`` of the docstring."""

    def decorate(function: Function) -> Function:
        declared = list(options.declared(groups))
        own = inspect.signature(function)
        named = [each for each in own.parameters.values() if each.kind != Parameter.VAR_KEYWORD]
        keywords = [
            Parameter(each.name, Parameter.KEYWORD_ONLY, default=each.default, annotation=each.kind)
            for each in declared
        ]
        parameters = sorted([*keywords, *named], key=lambda each: each.kind)
        signature = own.replace(parameters=parameters)

        @functools.wraps(function)
        def checked(*arguments: Any, **given: Any) -> Any:
            try:
                signature.bind(*arguments, **given)
            except TypeError as error:
                raise TypeError(f"{function.__name__}() {error}") from None
            with one_blas_thread():  # also for what comes before the runs, such as the choice of the step
                return function(*arguments, **given)

        entries = (
            textwrap.fill(
                f"{each.name}: {each.help.text}", 100, initial_indent=" " * 4, subsequent_indent=" " * 8
            )
            for each in declared
        )
        text, heading, example = (inspect.getdoc(function) or "").partition("\n\nExample:")
        checked.__doc__ = "\n".join([text, *entries]) + heading + example
        checked.__signature__ = signature  # type: ignore[attr-defined]
        return cast(Function, checked)

    return decorate
