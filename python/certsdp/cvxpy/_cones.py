"""CVXPY's cones, in the coordinates that the library has for them."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from .._arrays import Floats, Integers

Sparse: TypeAlias = "sp.csr_array[np.float64]"


def sparse(values: Floats | float, rows: Integers, cols: Integers, shape: tuple[int, int]) -> Sparse:
    return sp.csr_array((np.full(len(rows), values, np.float64), (rows, cols)), shape=shape)


def identity(size: int) -> Sparse:
    return sparse(1.0, np.arange(size), np.arange(size), (size, size))


@dataclass(frozen=True, eq=False)
class Cone:
    """A cone, by the library's name and size for it."""

    kind: str
    size: int
    spread: Sparse
    """From its coordinates to the rows that CVXPY has for it."""
    order: int = 0
    """If those rows are the upper triangle of a matrix, its order."""

    @property
    def weights(self) -> Floats:
        """The inner product on CVXPY's rows: an entry off a matrix's diagonal counts twice."""
        return np.where(np.equal(*np.triu_indices(self.order)), 1.0, 2.0) if self.order else np.ones(self.size)

    @property
    def centre(self) -> Floats:
        """The identity matrix, or (1, 0, …, 0)."""
        return np.asarray(self.spread.T @ (2 - self.weights)).clip(max=1) if self.order else np.eye(1, self.size)[0]

    def margin(self, vector: Floats) -> float:
        """The largest multiple of the centre that can be taken from this vector with the rest in the cone."""
        if not self.order:
            return float(vector[0] - np.linalg.norm(vector[1:]))
        matrix = np.zeros((self.order, self.order))
        matrix[np.triu_indices(self.order)] = np.asarray(self.spread @ vector)
        return float(np.linalg.eigvalsh(matrix, "U")[0])


def second_order(size: int) -> Cone:
    return Cone("second order", size, identity(size))


def symmetric(order: int) -> Cone:
    return Cone("matrix", order, identity(order * (order + 1) // 2), order)


def hermitian(order: int) -> Cone:
    """A Hermitian R + iS that CVXPY passes as [R −S; S R] of this order."""

    def place(row: Integers, col: Integers) -> Integers:
        return row * (2 * order - row - 1) // 2 + col

    n = order // 2
    (i, j), (k, m) = np.triu_indices(n), np.triu_indices(n, 1)
    places = np.concatenate([place(i, j), place(m, k + n), place(i + n, j + n), place(k, m + n)])
    signs = np.concatenate([np.ones(n * n + len(i)), -np.ones(len(k))])
    spread = sparse(signs, places, np.tile(np.arange(n * n), 2), (order * (order + 1) // 2, n * n))
    return Cone("hermitian", n, spread, order)
