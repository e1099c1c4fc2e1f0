"""A model in which any local operator takes the place of the conserved density."""

import numpy as np

from daoe.errors import InputError
from daoe.models import chain, checks
from daoe.models.model import Model
from daoe.models.terms import Term


def with_operator(model: Model, text: str, sites: int) -> Model:
    """The operator need not be conserved, so the result is no valid ``Model``. It serves one finite run."""
    try:
        term = Term(text)
        subject = model.model_copy(update={"density": (term,)})
        checks.check_operators(subject)
    except ValueError as error:
        raise InputError(f"operator: {str(error).replace('the density', 'it')}") from None
    if (centre := (sites * model.group - 1) // 2) + term.reach >= sites * model.group:
        raise InputError(
            f"operator: from the centre site {centre} on, it does not fit the chain; use more sites"
        )
    if not np.any(chain.local_sum(subject, (term,), sites).amplitudes):
        raise InputError("operator: it is a multiple of the identity; give one that is not")
    return subject
