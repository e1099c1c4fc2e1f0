"""TeNPy's TEBD on the density as an operator, tuned.

Its tensors are real, and in blocks of Sz where the density is the spin. It evolves for half the time
only, since C_j(2t) is the overlap of q_j(−t) and q_0(t), and q(−t) is the transpose of q(t) if H is real.
Only TeNPy's own evolution is timed, and neither our setting up nor our overlaps.
"""

import math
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
from daoe.comparison.methods._bonds import bond_matrices, light_cone, steps, trotter_angle
from daoe.comparison.methods._letters import Letters
from daoe.linalg.charges import Array

KNOB, VALUES = "chi", (32, 48, 64, 96, 128, 192, 256, 384, 512, 768)
PACKAGES = ("physics-tenpy",)
CUTOFF = 1e-5
#: TeNPy advises against the SVD by eigenvalues. At χ = 64 it moves D by at most 0.01% on the chains, and by a
#: fortieth of the error on the ladder.
QR_OPTIONS = {"cbe_expand": 0.1, "cbe_min_block_increase": 4, "compute_err": False, "use_eig_based_svd": True}

warnings.simplefilter("ignore", UserWarning)  # about the order 4_opt and the SVD by eigenvalues


class RealQREngine(QRBasedTEBDEngine):
    """TeNPy's QR-based TEBD, with real gates."""

    def _calc_U_bond(self, *arguments: object) -> npc.Array | None:
        gate = super()._calc_U_bond(*arguments)
        return gate if gate is None else gate.unary_blockwise(np.real)


def _on_two_sites(matrix: Array, leg: npc.LegCharge) -> npc.Array:
    legs = [leg, leg, leg.conj(), leg.conj()]
    return npc.Array.from_ndarray(matrix.reshape([leg.ind_len] * 4), legs, labels=["p0", "p1", "p0*", "p1*"])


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


def prepared(
    problem: Problem, times: Array, chi: int, cones: float = 1
) -> tuple[QRBasedTEBDEngine, Callable[[], float]]:
    """The engine, and a function that reads the MSD from its state. The chain holds so many light cones."""
    h, density = bond_matrices(problem)
    letters = Letters.with_charges(h, density) or Letters.hermitian(problem.model.site_dimension)
    leg = npc.LegCharge.from_trivial(len(letters.charges))
    if letters.charges.any():
        leg = npc.LegCharge.from_qflat(npc.ChargeInfo([1]), letters.charges).bunch()[1]
    # The middle bond is in the same layer at each of these lengths.
    length = 4 * math.ceil(cones * light_cone(problem, times[-1] / 2) / 2) + 2
    sites = [Site(leg, sort_charge=False)] * length
    psi = MPS.from_product_state(sites, [letters.identity] * length, unit_cell_width=length)
    identity = psi.get_B(0).copy()
    psi.apply_local_op(length // 2 - 1, _on_two_sites(letters.times(density), leg))

    generator = _on_two_sites(letters.acting(lambda a: a @ h - h @ a), leg)
    model = NearestNeighborModel(
        Chain(length, sites[0], bc="open", bc_MPS="finite"), [None] + [generator] * (length - 1)
    )
    count = steps(problem, times[1] / 2, trotter_angle(problem, times))
    options = {"order": "4_opt", "dt": times[1] / 2 / count, "N_steps": count, "max_trunc_err": 1.0}
    options |= {"max_delta_t": np.inf, "trunc_params": {"chi_max": chi, "svd_min": CUTOFF}}
    engine = RealQREngine(psi, model, options | QR_OPTIONS)

    signs = np.einsum("kab,kab->k", letters.matrices, letters.matrices).real
    return engine, lambda: _msd_at_twice_the_time(psi, identity, signs)


def msd(problem: Problem, times: Array, chi: int, cones: float = 1) -> list[float]:
    with clock.stopped():
        engine, read = prepared(problem, times, chi, cones)
        found = [read()]
    for _ in times[1:]:
        engine.run()
        with clock.stopped():
            found.append(read())
    return found
