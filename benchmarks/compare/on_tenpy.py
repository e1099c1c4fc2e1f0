"""DAOE for the Ising chain, as one would write it on TeNPy. It shares no code with daoe."""

import functools
import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tenpy.algorithms.tebd import QRBasedTEBDEngine, TEBDEngine
from tenpy.linalg import np_conserved as npc
from tenpy.models.lattice import Chain
from tenpy.models.model import NearestNeighborModel
from tenpy.networks.mpo import MPO
from tenpy.networks.mps import MPS
from tenpy.networks.site import Site

PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
FIELD = np.array([0, 1.4, 0, 0.9045])  #: on one site, in the basis 1, X, Y, Z
#: With order 4_opt, this many steps for each unit of time are as accurate as daoe's default.
STEPS = 3


class RealQREngine(QRBasedTEBDEngine):
    def _calc_U_bond(self, *arguments: Any) -> Any:
        gate = super()._calc_U_bond(*arguments)
        return gate if gate is None else gate.unary_blockwise(np.real)


@dataclass(frozen=True)
class Setup:
    engine: type
    compression: str  #: how the dissipator's MPO is applied
    options: dict[str, Any] = field(default_factory=dict)


SHIPPED = Setup(TEBDEngine, "SVD")
TUNED = Setup(
    RealQREngine,
    "zip_up",
    {"cbe_expand": 0.1, "cbe_min_block_increase": 2, "compute_err": False, "use_eig_based_svd": True},
)


def _liouvillian(left_share: float, right_share: float) -> npc.Array:
    """i times the generator of one bond, since TEBD applies exp(-i dt H_bond)."""
    one_site = np.tensordot(FIELD, PAULI, 1)
    h = np.kron(PAULI[3], PAULI[3])
    h = h + left_share * np.kron(one_site, PAULI[0]) + right_share * np.kron(PAULI[0], one_site)
    pairs = [np.kron(a, b) for a, b in itertools.product(PAULI, repeat=2)]
    generator = np.array([[np.trace(a @ (h @ b - b @ h)) * 1j / 4 for b in pairs] for a in pairs])
    return npc.Array.from_ndarray_trivial(
        1j * generator.reshape(4, 4, 4, 4), labels=["p0", "p1", "p0*", "p1*"]
    )


def _energy_density(sites: list[Site]) -> MPS:
    centre = (len(sites) - 1) // 2
    density = np.zeros((4, 4, 4))
    density[0, :, 0], density[3, 3, 0], density[0, 3, 3] = FIELD, 0.5, 0.5
    tensors = [np.eye(4, 1)[:, :, None]] * len(sites)  # [p, vL, vR]
    tensors[centre - 1 : centre + 2] = np.eye(4)[:, None], density.transpose(1, 0, 2), np.eye(4)[:, :, None]
    psi = MPS.from_Bflat(sites, tensors, form=None, unit_cell_width=len(sites))
    psi.canonical_form()
    return psi


def _dissipator(sites: list[Site], ell_star: int, gamma: float) -> MPO:
    w = np.zeros((ell_star + 1, ell_star + 1, 4, 4))
    counting = np.eye(ell_star + 1, k=1)
    counting[-1, -1] = np.exp(-gamma)
    for k in range(4):
        w[:, :, k, k] = counting if k else np.eye(ell_star + 1)
    tensors = [w[:1], *[w] * (len(sites) - 2), w.sum(axis=1, keepdims=True)]
    arrays = []
    for tensor in tensors:
        legs = [
            npc.LegCharge.from_trivial(n, qconj=sign)
            for n, sign in zip(tensor.shape, (1, -1, 1, -1), strict=True)
        ]
        arrays.append(npc.Array.from_ndarray(tensor, legs, labels=["wL", "wR", "p", "p*"]))
    return MPO(sites, arrays, "finite", IdL=0, IdR=-1, mps_unit_cell_width=len(sites))


def _profile(psi: MPS) -> NDArray[Any]:
    tensors = [psi.get_B(j).transpose(["vL", "p", "vR"]).to_ndarray().real for j in range(psi.L)]
    left = list(itertools.accumulate((t[:, 0] for t in tensors), np.matmul, initial=np.ones(1)))
    right = list(itertools.accumulate((t[:, 0].T for t in tensors[::-1]), np.matmul, initial=np.ones(1)))[
        ::-1
    ]
    onsite = [left[j] @ (t @ right[j + 1]) @ FIELD for j, t in enumerate(tensors)]
    bonds = [
        functools.reduce(np.matmul, (left[j], tensors[j][:, 3], tensors[j + 1][:, 3], right[j + 2]))
        for j in range(psi.L - 1)
    ]
    return psi.norm * (np.array(onsite) + (np.r_[0, bonds] + np.r_[bonds, 0]) / 2)


def diffusion(
    setup: Setup, sites: int, ell_star: int, gamma: float, chi: int, t_max: int, cutoff: float
) -> Any:
    """The mean D on each period of length 1."""
    site = Site(npc.LegCharge.from_trivial(4))
    lattice = Chain(sites, site, bc="open", bc_MPS="finite")
    bonds = [_liouvillian(1 if j == 0 else 0.5, 1 if j == sites - 2 else 0.5) for j in range(sites - 1)]
    psi = _energy_density(lattice.mps_sites())
    dissipator = _dissipator(lattice.mps_sites(), ell_star, gamma)
    truncation = {"chi_max": chi, "svd_min": cutoff}
    options = {
        "order": "4_opt",
        "dt": 1 / STEPS,
        "N_steps": STEPS,
        "preserve_norm": False,
        "max_trunc_err": 1.0,
    }
    engine = setup.engine(
        psi,
        NearestNeighborModel(lattice, [None, *bonds]),
        options | {"trunc_params": truncation} | setup.options,
    )
    profiles = [_profile(psi)]
    for _ in range(t_max):
        engine.run()
        dissipator.apply(psi, {"compression_method": setup.compression, "trunc_params": dict(truncation)})
        profiles.append(_profile(psi))
    x = np.arange(sites) - (sites - 1) // 2
    correlation = np.array(profiles) / profiles[0].sum()
    return np.diff(correlation @ x**2 - (correlation @ x) ** 2) / 2
