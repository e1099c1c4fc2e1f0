"""TeNPy's TEBD on the density as an operator, tuned.

It conserves Sz where the model does, and else has real gates in the Pauli basis. It evolves for half the time
only, since C_j(2t) is the overlap of q_j(−t) and q_0(t), and q(−t) is the transpose of q(t) if H is real.
Only TeNPy's own evolution is timed, and neither our setting up nor our overlaps.
"""

import itertools
import warnings
from collections.abc import Callable

import numpy as np
from tenpy.algorithms.tebd import QRBasedTEBDEngine
from tenpy.linalg import np_conserved as npc
from tenpy.models.lattice import Chain
from tenpy.models.model import NearestNeighborModel
from tenpy.networks.mps import MPS
from tenpy.networks.site import Site

from daoe import Problem
from daoe.comparison import clock
from daoe.comparison.methods._bonds import PAULI, bond_matrices, half_length, steps
from daoe.tensors.basis import Array

KNOB, VALUES = "chi", (32, 48, 64, 96, 128, 192, 256, 384, 512, 768)
PACKAGES = ("physics-tenpy",)
CUTOFF = 1e-5
QR_OPTIONS = {"cbe_expand": 0.1, "cbe_min_block_increase": 2, "compute_err": False, "use_eig_based_svd": True}

warnings.simplefilter("ignore", UserWarning)  # about the order 4_opt and the SVD by eigenvalues


class RealQREngine(QRBasedTEBDEngine):
    def _calc_U_bond(self, *arguments: object) -> npc.Array | None:
        gate = super()._calc_U_bond(*arguments)
        return gate if gate is None else gate.unary_blockwise(np.real)


def _basis(problem: Problem, density: Array) -> tuple[Array, npc.LegCharge]:
    """Orthonormal operators on one site, and their leg."""
    if problem.model.density == "energy":
        return np.array([PAULI[letter] for letter in "IXYZ"]) / 2**0.5, npc.LegCharge.from_trivial(4)
    size = problem.model.site_dimension
    spins = density.diagonal().real[::size]
    charges = np.subtract.outer(spins, spins).round().astype(int).ravel()
    order = np.argsort(charges, kind="stable")
    leg = npc.LegCharge.from_qflat(npc.ChargeInfo([1]), charges[order]).bunch()[1]
    return np.eye(size**2)[order].reshape(-1, size, size), leg


def _on_two_sites(action: Callable[[Array], Array], basis: Array, leg: npc.LegCharge) -> npc.Array:
    pairs = np.array([np.kron(a, b) for a, b in itertools.product(basis, repeat=2)])
    matrix = np.real_if_close(np.einsum("kab,lab->kl", pairs.conj(), action(pairs), optimize=True))
    legs = [leg, leg, leg.conj(), leg.conj()]
    return npc.Array.from_ndarray(matrix.reshape([len(basis)] * 4), legs, labels=["p0", "p1", "p0*", "p1*"])


def _msd_at_twice_the_time(psi: MPS, identity: npc.Array, signs: Array) -> float:
    kets = [psi.get_B(j) for j in range(psi.L)]
    bras = [tensor.conj(complex_conj=False).scale_axis(signs, "p*") for tensor in (*kets, identity)]
    profile = []
    for shift in range(psi.L):
        pairs = zip(bras[-1:] * shift + bras[:-1], kets + [identity] * shift, strict=True)
        left = npc.eye_like(identity, "vL", labels=["vR*", "vR"])
        for bra, ket in pairs:
            left = npc.tensordot(bra, npc.tensordot(left, ket, ("vR", "vL")), (["vL*", "p*"], ["vR*", "p"]))
        profile.append(left.to_ndarray().item().real)
    return 2 * np.arange(len(profile)) ** 2 @ profile / (2 * sum(profile) - profile[0])


def prepared(problem: Problem, times: Array, chi: int) -> tuple[QRBasedTEBDEngine, Callable[[], float]]:
    """The engine, and a function that reads the MSD from its state."""
    h, density = bond_matrices(problem)
    basis, leg = _basis(problem, density)
    length = 2 * half_length(problem, times[-1] / 2)
    sites = [Site(leg, sort_charge=False)] * length
    one = np.trace(basis, axis1=1, axis2=2).real / len(basis) ** 0.25
    psi = MPS.from_product_state(sites, [one] * length, unit_cell_width=length)
    identity = psi.get_B(0).copy()
    psi.apply_local_op(length // 2 - 1, _on_two_sites(lambda a: (density @ a + a @ density) / 2, basis, leg))

    generator = _on_two_sites(lambda a: a @ h - h @ a, basis, leg)
    model = NearestNeighborModel(
        Chain(length, sites[0], bc="open", bc_MPS="finite"), [None] + [generator] * (length - 1)
    )
    count = steps(problem, times[1] / 2)
    options = {"order": "4_opt", "dt": times[1] / 2 / count, "N_steps": count, "max_trunc_err": 1.0}
    options |= {"max_delta_t": np.inf, "trunc_params": {"chi_max": chi, "svd_min": CUTOFF}}
    engine_type = RealQREngine if problem.model.density == "energy" else QRBasedTEBDEngine
    engine = engine_type(psi, model, options | QR_OPTIONS)

    signs = np.einsum("kab,kab->k", basis, basis).real
    return engine, lambda: _msd_at_twice_the_time(psi, identity, signs)


def msd(problem: Problem, times: Array, chi: int) -> list[float]:
    with clock.stopped():
        engine, read = prepared(problem, times, chi)
        found = [read()]
    for _ in times[1:]:
        engine.run()
        with clock.stopped():
            found.append(read())
    return found
