"""The one model type. Its fields are also the keys of a model file."""

from typing import Self

from pydantic import model_validator

from daoe.models import disorder
from daoe.models.checks import check_model
from daoe.models.definition import Definition


class Model(Definition):
    """An open spin chain, its dynamics, and the conserved density whose transport is wanted.

    Give exactly one of ``terms``, ``gate``, ``gate_matrix`` and ``layers``.

    Args:
        name: Shown in summaries and plots.
        spin: 0.5, 1, 1.5, ...
        bosons: In place of ``spin``: the most bosons that a site, or each of its legs, can hold.
        legs: Spins, or fermion modes, on each site: up to six.
        group: Neighbouring sites that are merged into one. No model needs it. ``sites`` then counts groups,
            and ``correlation`` is summed over each.
        parameters: Named numbers that couplings refer to.
        terms: The Hamiltonian.
        gate: The generator h of a brick-wall circuit's gate u = exp(-ih), on sites 0 and 1.
        gate_matrix: The gate u itself, in the basis ``|m0, m1>`` with each m falling from +spin.
        dephasing: Hermitian jump operators K, written like terms whose coupling is the rate κ. Each copy adds
            κ (K O K − ½{K², O}) to dO/dt.
        jumps: Any jump operators, such as ``S-[0]`` for decay, written alike. Each copy adds
            κ (K† O K − ½{K†K, O}).
        layers: One period of a circuit or a drive, in the order in which they act on states.
        density: ``"energy"``, ``"spin"`` (Sz), ``"charge"`` (the number of particles), or terms.
            A product counts half to its first site, and half to its last. A model needs none if it is run
            with an ``operator``.
        units: For results in SI, as in ``{"energy": "meV", "spacing": "0.75 nm", "area": "1.28 nm^2"}``:
            the unit of the couplings, the distance between sites, and the cross-section of one chain. Bare
            numbers are in Å and Å². A circuit may give the length of its ``period``, as in ``"20 ns"``.

    Example:
        >>> from daoe.models import Model, Term
        >>> terms = [Term("Sx[0] Sx[1] + Sy[0] Sy[1]"), Term("Sz[0] Sz[2]", "J2")]
        >>> print(Model(name="chain", terms=terms, parameters={"J2": 0.5}, density="spin"))
        chain (J2=0.5, spin)
    """

    @model_validator(mode="after")
    def _physical(self) -> Self:
        check_model(disorder.for_a_check(self))
        return self
