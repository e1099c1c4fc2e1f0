"""The operator that DMT evolves, as a real MPS in single precision. Each bond state has a charge."""

import itertools

import numpy as np

from daoe.comparison.methods._bonds import mirrored
from daoe.comparison.methods._dmt_cut import Block, qr, truncated
from daoe.comparison.methods._letters import Letters
from daoe.linalg.charges import Array

REAL = np.float32
#: charge -> the rows and the columns of its block
Sectors = dict[int, tuple[Array, Array]]


def _sectors(rows: Array, columns: Array) -> Sectors:
    """From the charge of each row and of each column."""
    rows, columns = rows.ravel(), columns.ravel()
    shared = sorted(set(rows.tolist()) & set(columns.tolist()))
    return {q: ((rows == q).nonzero()[0], (columns == q).nonzero()[0]) for q in shared}


def _protected(trace: Array, size: int) -> Array:
    """Orthonormal columns: the identity on all further sites, times any letter on the nearest."""
    unit = (trace / (np.sqrt(trace @ trace) or 1)).astype(REAL)
    return (unit[:, None, None] * np.eye(size, dtype=REAL)).reshape(-1, size)


class Chain:
    """The tensors of the operator. The first holds the norm. A sweep ends on the last, and then mirrors the
    chain.
    """

    def __init__(self, letters: Letters, sites: int, is_thermal: bool) -> None:
        self.is_thermal = is_thermal
        self.charges, self.size = letters.charges, len(letters.charges)
        self.identity, self.is_mirrored = letters.identity.astype(REAL), False
        self.tensors = [self.identity[None, :, None]] * sites
        #: For each bond and both ends, the charge to the left of each state.
        self.bonds = [np.zeros(1, int)] * (sites + 1)

    def grow(self, sites: int) -> None:
        """By two identities at each end, so that a bond keeps its layer."""
        tensors, bonds = [self.identity[None, :, None]] * 2, self.bonds[:1] * 2
        while len(self.tensors) < sites:
            self.tensors, self.bonds = tensors + self.tensors + tensors, bonds + self.bonds + bonds

    def _traces_from_the_right(self, tensors: list[Array]) -> list[Array]:
        """For each bond and both ends. They are in double precision, since they can be very small."""
        found = [np.ones(1)]
        for tensor in reversed(tensors):
            found.append(self.identity @ tensor @ found[-1])
        return found[::-1]

    def overlaps(self, operator: Array) -> Array:
        """With an operator on two sites, on each bond from the left."""
        tensors = self.tensors if not self.is_mirrored else [each.T for each in self.tensors[::-1]]
        left = self._traces_from_the_right([each.T for each in tensors[::-1]])[::-1]
        right, operator = self._traces_from_the_right(tensors), operator.reshape(self.size, -1)
        return np.array(
            [
                np.sum(np.tensordot(left[j], here, 1) @ (after @ right[j + 2]) * operator)
                for j, (here, after) in enumerate(itertools.pairwise(tensors))
            ]
        )

    def sweep(self, gate: Array, bonds: range, chi: int) -> None:
        """The gate acts on these bonds, which must be their own mirror image."""
        gate = (mirrored(gate) if self.is_mirrored else gate).astype(REAL)
        tensors, size = self.tensors, self.size
        from_left, from_right = np.ones(1), self._traces_from_the_right(tensors)
        for j in range(len(tensors) - 1):
            if j in bonds:
                kept = _protected(from_left, size), _protected(from_right[j + 2], size)
                isometry, rest = self._gated(j, gate, *kept, chi)
                tensors[j + 1] = rest.reshape(len(rest), -1, size).swapaxes(1, 2)
            else:
                isometry, rest = self._moved(j)
                after = tensors[j + 1]
                tensors[j + 1] = (rest @ after.reshape(len(after), -1)).reshape(len(rest), size, -1)
            tensors[j] = isometry.reshape(len(tensors[j]), size, -1)
            from_left = from_left @ (self.identity @ tensors[j])
        tensors[-1] = tensors[-1] / np.linalg.norm(tensors[-1])
        self.tensors, self.bonds = [each.T for each in tensors[::-1]], [-each for each in self.bonds[::-1]]
        self.is_mirrored = not self.is_mirrored

    def _moved(self, j: int) -> tuple[Array, Array]:
        """The tensor of the site j, as an isometry and a rest."""
        here = self.tensors[j].reshape(-1, len(self.bonds[j + 1]))
        if not self.charges.any():
            return self._as_one_block(j, *qr(here))
        sectors = _sectors(np.add.outer(self.bonds[j], self.charges), self.bonds[j + 1])
        factors = [qr(here[rows][:, columns]) for rows, columns in sectors.values()]
        return self._joined(j, sectors, factors, here.shape)

    def _gated(self, j: int, gate: Array, left: Array, right: Array, chi: int) -> tuple[Array, Array]:
        """The pair of tensors from the site j on, after the gate: [(bond, letter), (bond, letter)]."""
        here = self.tensors[j].reshape(-1, len(self.bonds[j + 1]))
        if not self.charges.any():
            pair = here @ self.tensors[j + 1].reshape(here.shape[1], -1)
            pair = pair.reshape(len(self.bonds[j]), len(gate), -1)
            pair = (gate @ pair).reshape(len(here), self.size, -1).swapaxes(1, 2).reshape(len(here), -1)
            return self._as_one_block(j, *truncated([Block(pair, left, right)], chi, self.is_thermal)[0])
        after = self.tensors[j + 1].swapaxes(1, 2).reshape(here.shape[1], -1)
        sectors = _sectors(
            np.add.outer(self.bonds[j], self.charges), np.subtract.outer(self.bonds[j + 2], self.charges)
        )
        products = {q: here[rows] @ after[:, columns] for q, (rows, columns) in sectors.items()}
        gated = self._with_gate(j, gate, sectors, products)
        blocks = [
            Block(gated[q], left[rows][:, self.charges == q], right[columns][:, self.charges == -q])
            for q, (rows, columns) in sectors.items()
        ]
        return self._joined(j, sectors, truncated(blocks, chi, self.is_thermal), (len(here), len(right)))

    def _with_gate(self, j: int, gate: Array, sectors: Sectors, pair: dict[int, Array]) -> dict[int, Array]:
        """The gate has blocks too, by the charge of both letters. Each draws on all blocks of the pair."""
        flat = np.concatenate([block.ravel() for block in pair.values()])
        starts = np.cumsum([0, *(block.size for block in pair.values())])
        # The place of an entry in ``flat`` is that of its row plus that of its column.
        of_row, of_column = (np.zeros((len(self.bonds[k]), self.size), int) for k in (j, j + 2))
        for start, (rows, columns) in zip(starts, sectors.values(), strict=False):
            of_row.flat[rows] = start + len(columns) * np.arange(len(rows))
            of_column.flat[columns] = np.arange(len(columns))
        gained = np.add.outer(-self.bonds[j], self.bonds[j + 2])
        for states, letters in _sectors(gained, np.add.outer(self.charges, self.charges)).values():
            (left, right), (first, second) = np.divmod(states, gained.shape[1]), np.divmod(letters, self.size)
            places = of_row[:, first][left] + of_column[:, second][right]
            flat[places] = flat[places] @ gate[letters][:, letters].T
        pieces = np.split(flat, starts[1:-1])
        return {q: piece.reshape(block.shape) for (q, block), piece in zip(pair.items(), pieces, strict=True)}

    def _as_one_block(self, j: int, isometry: Array, rest: Array) -> tuple[Array, Array]:
        self.bonds[j + 1] = np.zeros(len(rest), int)
        return isometry, rest

    def _joined(
        self, j: int, sectors: Sectors, factors: list[tuple[Array, Array]], shape: tuple[int, ...]
    ) -> tuple[Array, Array]:
        """One isometry and one rest from those of the blocks. The bond after site j gets their charges."""
        bond = self.bonds[j + 1] = np.repeat(list(sectors), [len(rest) for _, rest in factors])
        isometry, rest = np.zeros((shape[0], len(bond)), REAL), np.zeros((len(bond), shape[1]), REAL)
        start = 0
        for (rows, columns), (own_isometry, own_rest) in zip(sectors.values(), factors, strict=True):
            states = slice(start, start := start + len(own_rest))
            isometry[rows, states], rest[states, columns] = own_isometry, own_rest
        return isometry, rest
