"""The usual slips in a script of one's own, each as the run that the script would have done instead."""

import contextlib
from collections.abc import Iterator
from typing import Any

from daoe.errors import InputError
from daoe.evolve.settings import Settings
from daoe.models import cell, chain, dynamics, staging
from daoe.models.model import Model
from daoe.models.terms import LADDER, OCCUPATION, Term

_LETTERS = {"x": "Sx", "y": "Sy", "z": "Sz", "+": "S+", "-": "S-"}
#: A chain of this length has no ends for the first few hops.
LONG_ENOUGH = 25
#: A hint, and the model and the changed settings that would give the curve.
Slip = tuple[str, Model, dict[str, Any]]


def other_models(model: Model, settings: Settings) -> Iterator[Slip]:
    """The slips that change the model."""
    has_matrices = any(layer.gate_matrix for layer in model.all_layers)
    if model.spin == 0.5 and not (has_matrices or model.legs_with((*LADDER, OCCUPATION))):
        is_pauli = any(factor.pauli for term in chain.all_terms(model) for factor in term.factors)
        theirs, ours = (
            ("spin operators", "Pauli matrices") if is_pauli else ("Pauli matrices", "spin operators")
        )
        with contextlib.suppress(InputError):  # the density would not be conserved, so that was not the slip
            yield f"the curve is that of {theirs}, but the model is written in {ours}", _swapped(model), {}
    if not has_matrices:
        for factor, gate in ((0.5, "exp(−ih/2)"), (2, "exp(−2ih)")):
            hint = f"all couplings are {'half' if factor < 1 else 'twice'} as large as the model's"
            if chain.gates(model):
                hint += f": the curve is that of the gate {gate}, and daoe's is exp(−ih)"
            yield hint, _scaled(model, factor, "terms", "gate"), {}
    if dynamics.dephasing_rate(model):
        for factor, words in (
            (4, "4 times too large"),
            (2, "twice too large"),
            (0.5, "twice too small"),
            (0.25, "4 times too small"),
        ):
            cause = "Z = 2 Sz" if factor in (4, 0.25) else "a jump adds κ (K O K − ½{K², O})"
            yield (
                f"the rate of dephasing is {words}; {cause}",
                _scaled(model, factor, "dephasing", "jumps"),
                {},
            )
    if settings.sites is None and not settings.beta and 1 < (repeat := cell.length(model)) <= 4:
        hint = f"the curve is that of one centre, and the infinite chain averages over {repeat}; give --sites"
        yield from ((hint, model, {"sites": LONG_ENOUGH + 2 * shift}) for shift in range(repeat))


def other_damping(model: Model, settings: Settings) -> Iterator[Slip]:
    """The slips that change the dissipator."""
    if settings.gamma and settings.ell_star is not None:
        for ell_star in (settings.ell_star + 1, settings.ell_star - 1):
            hint = f"ℓ* is off by one: the curve is that of ell_star = {ell_star}"
            if ell_star >= 0:
                yield hint, model, {"ell_star": ell_star}
        for gamma in {settings.gamma * settings.period, settings.gamma / settings.period} - {settings.gamma}:
            yield (
                f"γ is mixed up with the rate γ/Δt: the curve is that of gamma = {gamma:.4g} in each period",
                model,
                {"gamma": gamma},
            )


def other_clocks(model: Model) -> Iterator[tuple[str, float]]:
    """For a circuit: each hint, with the time that a script would count for one period."""
    layers = model.all_layers
    for count in {len(layers), sum(layer.has_gates for layer in layers)} - {0, 1}:
        yield f"the time is counted in layers, but daoe counts periods, each of {count} layers", count
    if layers and (duration := staging.duration(model)) and duration != 1:
        yield (
            f"the time is that of the layers' durations, but daoe counts periods, each of {duration:g}",
            duration,
        )


def _scaled(model: Model, factor: float, *keys: str) -> Model:
    """The model with a factor on the couplings under these keys."""

    def scaled(term: Term) -> Term:
        return term.model_copy(update={"coupling": factor * term.strength(model.parameters)})

    return Model(**staging.with_each_term(model, scaled, *keys))


def _swapped(model: Model) -> Model:
    """The model with Pauli matrices for spin operators, and the other way round. S+ and S- are the same in
    both.
    """

    def swap(term: Term) -> Term:
        products = []
        for coefficient, factors in term.products:
            for factor in factors:
                coefficient *= 1 if factor.operator in "+-" else 0.5 if factor.pauli else 2
            operators = " ".join(f"{_LETTERS[f.operator]}[{f.site},{f.leg}]" for f in factors)
            products.append(f"({coefficient.real!r}{coefficient.imag:+}j) {operators}")
        return Term(**dict(term, operators=" + ".join(products + ["h.c."] * term.adds_conjugate)))

    density = tuple(map(swap, model.density)) if isinstance(model.density, tuple) else model.density
    return Model(**staging.with_each_term(model, swap, "terms", "gate") | {"density": density})
