"""Each cone as the image of a semidefinite block under a linear map L.

The cones are their own duals, and z lies in one exactly when Lᵀz is semidefinite. So the same map serves a model's
constraints and its dual variables.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from .._arrays import Floats, Integers

Sparse: TypeAlias = "sp.csr_array[np.float64]"


def sparse(values: Floats | float, rows: Integers, cols: Integers, shape: tuple[int, int]) -> Sparse:
    return sp.csr_array((np.full(len(rows), values, np.float64), (rows, cols)), shape=shape)


@dataclass(frozen=True, eq=False)
class Cone:
    """The vectors `lift` @ Y[`rows`, `cols`], for Y ⪰ 0 of this order."""

    order: int
    rows: Integers
    cols: Integers
    lift: Sparse
    spread: Sparse
    """From such a vector to the rows that CVXPY has for the cone."""
    is_matrix: bool

    @property
    def weights(self) -> Floats:
        """The inner product on CVXPY's rows: an entry off a matrix's diagonal counts twice."""
        return np.where(self.rows == self.cols, 1.0, 2.0) if self.is_matrix else np.ones(self.lift.shape[0])

    @property
    def centre(self) -> Floats:
        """The identity matrix, or (1, 0, …, 0)."""
        if self.is_matrix:
            return np.asarray(self.lift @ (self.rows == self.cols).astype(np.float64))
        return np.eye(1, self.lift.shape[0]).ravel()

    def margin(self, vector: Floats) -> float:
        """The largest multiple of the centre that can be taken from this vector with the rest in the cone."""
        if not self.is_matrix:
            return float(vector[0] - np.linalg.norm(vector[1:]))
        matrix = np.zeros((self.order, self.order))
        matrix[self.rows, self.cols] = np.asarray(self.spread @ vector)
        return float(np.linalg.eigvalsh(matrix, "U")[0])


def _identity(size: int) -> Sparse:
    return sparse(1.0, np.arange(size), np.arange(size), (size, size))


def second_order(size: int) -> Cone:
    """(t, u, v) with ‖(u, v)‖ ≤ t. For Y = [a wᵀ; w D], these are a + tr D, a − tr D and 2w."""
    order = max(size - 1, min(size, 2))
    diagonal, border = np.arange(order), np.arange(1, size - 1)
    lift = sparse(
        np.concatenate([np.ones(order + 1), -np.ones(order - 1), np.full(len(border), 2.0)]),
        np.concatenate([0 * diagonal, 0 * diagonal + 1, border + 1]),
        np.concatenate([diagonal, diagonal, order - 1 + border]),
        (max(size, 2), order + len(border)),
    )
    rows, cols = np.concatenate([diagonal, 0 * border]), np.concatenate([diagonal, border])
    return Cone(order, rows, cols, lift[:size], _identity(size), is_matrix=False)


def symmetric(order: int) -> Cone:
    """The upper triangle of Y, row by row."""
    rows, cols = np.triu_indices(order)
    return Cone(order, rows, cols, _identity(len(rows)), _identity(len(rows)), is_matrix=True)


def place(order: int, row: Integers, col: Integers) -> Integers:
    """Where an entry with row ≤ col is in the upper triangle."""
    return row * (2 * order - row - 1) // 2 + col


def hermitian(order: int) -> Cone:
    """The upper triangles of R and S, for a Hermitian R + iS that CVXPY passes as [R −S; S R] of this order.

    Y needs no such pattern, and so no constraints for it: its mean with [0 I; −I 0]ᵀ Y [0 I; −I 0] has the pattern,
    and is semidefinite too.
    """
    n = order // 2
    (i, j), (k, m), (rows, cols) = np.triu_indices(n), np.triu_indices(n, 1), np.triu_indices(order)
    first = np.concatenate([place(order, i, j), place(order, m, k + n)])
    second = np.concatenate([place(order, i + n, j + n), place(order, k, m + n)])
    signs = np.concatenate([np.ones(n * n + len(i)), -np.ones(len(k))])
    spread = sparse(signs, np.concatenate([first, second]), np.tile(np.arange(n * n), 2), (len(rows), n * n))
    return Cone(order, rows, cols, sp.csr_array(spread.T * 0.5), spread, is_matrix=True)
