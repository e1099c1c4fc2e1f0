"""What each benchmark calls, as data. So it can be skipped where daoe lacks it, and named by its content."""

import contextlib
import hashlib
import inspect
import itertools
import json
import os
from collections.abc import Iterator

import daoe


@contextlib.contextmanager
def skipped_if_refused() -> Iterator[None]:
    try:
        yield
    except daoe.InputError as error:
        raise NotImplementedError("this daoe cannot take the model") from error


class Workload:
    """``options`` gives the verb's arguments as plain data. The model is its fields, or a name and "set"."""

    verb = "run"
    timeout = 600
    params: tuple = ()
    #: The points that always run. The others do if DAOE_ASV is "long". None stands for all.
    short: tuple | None = None

    def __init_subclass__(cls) -> None:
        """asv keeps results together while ``version`` stays the same. By default that is a hash of the
        benchmark's own function, which would miss a change of its options, or of the code that it calls."""
        classes = [each for each in cls.__mro__ if each is not object]
        methods = [
            inspect.getsource(each)
            for kind in classes
            for each in vars(kind).values()
            if inspect.isfunction(each)
        ]
        calls = [cls().options(*point) for point in itertools.product(*cls.params)] if cls.params else []
        cls.version = hashlib.sha256(json.dumps([cls.verb, calls, methods]).encode()).hexdigest()

    def options(self, *parameters: object) -> dict:
        raise NotImplementedError

    def setup(self, *parameters: object) -> None:
        """asv skips a benchmark whose setup raises NotImplementedError."""
        if not (self.short is None or parameters in self.short or os.environ.get("DAOE_ASV") == "long"):
            raise NotImplementedError("it runs only on request")
        options = self.options(*parameters) | {"threads": 1}
        self.call, model, changes = getattr(daoe, self.verb), options.pop("model"), options.pop("set", {})
        if options.keys() - inspect.signature(self.call).parameters.keys():
            raise NotImplementedError("this daoe lacks an option")
        if "variational" in inspect.signature(self.call).parameters:
            options.setdefault(
                "variational", False
            )  # so that all commits do the same work, whatever their default
        with skipped_if_refused():
            built = (
                daoe.models.load(model, **changes) if isinstance(model, str) else daoe.models.Model(**model)
            )
        self.arguments = options | {"model": built}
