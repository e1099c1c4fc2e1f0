"""A model in which any local operator takes the place of the conserved density."""

from typing import Any

import numpy as np

from daoe.errors import InputError
from daoe.models import chain, checks, disorder
from daoe.models.definition import Definition
from daoe.models.model import Model
from daoe.models.terms import Term


def with_any_density(**fields: Any) -> Model:
    """A model whose density goes unchecked, since an operator is about to take its place."""
    model = Model.model_construct(**dict(Definition(**fields)))
    try:
        checks.check_operators(
            disorder.for_a_check(model.model_copy(update={"density": chain.spin_terms([0])}))
        )
    except ValueError as error:
        raise InputError(str(error)) from None
    return model


def with_operator(model: Model, text: str, sites: int, at: int | None = None) -> Model:
    """The operator need not be conserved, so the result is no valid ``Model``. It serves one finite run.

    The operator's site 0 lies on the site ``at``, by default the centre.
    """
    try:
        term = Term(text)
        subject = model.model_copy(update={"density": (term,)})
        checks.check_operators(subject)
    except ValueError as error:
        raise InputError(f"operator: {str(error).replace('the density', 'it')}") from None
    first = (sites * model.group - 1) // 2 if at is None else at
    if first + term.reach >= sites * model.group:
        place = f"the centre site {first}" if at is None else f"site {first}"
        raise InputError(f"operator: from {place} on, it does not fit the chain; use more sites")
    if not np.any(chain.local_sum(subject, (term,), sites).amplitudes):
        raise InputError("operator: it is a multiple of the identity; give one that is not")
    return subject


def places(text: str, sites: int) -> range:
    """The sites from which an operator fits on the chain.

    One that fits nowhere is refused later, on site 0.
    """
    try:
        return range(max(sites - Term(text).reach, 1))
    except InputError as error:
        raise InputError(f"operator: {error}") from None
