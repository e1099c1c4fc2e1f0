"""Counted work: what a calculation did, in numbers that do not depend on the clock."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from typing import Any

from daoe.tensors.basis import Array

#: ``map``, or that of a thread pool.
Mapper = Callable[..., Iterable[Any]]


@dataclass
class Work:
    gates: int = 0
    factorisations: int = 0
    #: Σ m·n·min(m, n) over the factorised m × n matrices
    factorised_volume: int = 0
    #: Of matrix products only. A single-precision operation counts half, as it takes half the time.
    flops: int = 0

    def add(self, other: "Work") -> None:
        for field in fields(self):
            setattr(self, field.name, getattr(self, field.name) + getattr(other, field.name))

    def factorised(self, matrix: Array) -> None:
        self.factorisations += 1
        self.factorised_volume += matrix.size * min(matrix.shape)

    def product(self, left: Array, right: Array) -> Array:
        result = left @ right
        real_products = 2 if result.dtype.kind == "c" else 1
        self.flops += result.size * left.shape[-1] * result.itemsize * real_products // 4
        return result

    def gram(self, rows: Array) -> Array:
        """rows · rows†. NumPy computes only half of a real one."""
        if rows.dtype.kind == "c":
            return self.product(rows, rows.conj().T)
        self.flops += len(rows) * rows.size * rows.itemsize // 8
        return rows @ rows.T
