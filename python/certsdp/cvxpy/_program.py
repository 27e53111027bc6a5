"""CVXPY's cone program."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .. import _native
from .._arrays import Floats, Integers
from ._cones import Cone, Sparse, hermitian, identity, second_order, sparse, symmetric

Mask: TypeAlias = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise cᵀx subject to Gx + h ∈ K, where K is `zeros` zeros, `nonnegatives` nonnegative numbers and the cones.

    Its multipliers z lie in the dual cone, and have c = GᵀWz for W = diag(`weights`). Each linear row and each cone
    is one of its constraints.
    """

    c: Floats
    G: Sparse
    h: Floats
    zeros: int
    nonnegatives: int
    cones: Sequence[Cone]
    weights: Floats

    def forms(self, form: str) -> list[_native.Posed]:
        """The SDPs to solve in turn. The library's variables are x and then s, with −(Gx + h) + s = 0 for the cones."""
        if form not in ("auto", "matrix", "lmi"):
            raise ValueError(f"form is {form!r}, but it must be one of: auto, matrix, lmi")
        at, linear = np.arange(len(self.h)), self.zeros + self.nonnegatives
        slacks = sparse(1.0, at[linear:], at[linear:] - linear, (len(at), len(at) - linear))
        blocks: Any = [[self.c.reshape(1, -1), None, None], [-self.G, slacks, -self.h.reshape(-1, 1)]]
        rows = sp.csr_array(sp.block_array(blocks, format="csr"))
        rows.sum_duplicates()
        arrays = rows.indptr.astype(np.uintp), rows.indices.astype(np.uintp), rows.data
        cones = [("free", len(self.c)), *((cone.kind, cone.size) for cone in self.cones)]
        return _native.forms(
            cones, arrays, (at >= self.zeros) & (at < linear), None if form == "auto" else form == "lmi"
        )

    @cached_property
    def starts(self) -> Integers:
        """The first row of each constraint, and then the number of rows."""
        linear = self.zeros + self.nonnegatives
        return np.concatenate([np.arange(linear), np.cumsum([linear, *(cone.spread.shape[1] for cone in self.cones)])])

    def largest(self, vector: Floats) -> Floats:
        """For each constraint, the largest magnitude in its rows of this vector."""
        return np.maximum.reduceat(abs(vector), self.starts[:-1])

    @cached_property
    def norms(self) -> Floats:
        """For each constraint, the most that a row changes when no entry of x changes by more than 1."""
        return self.largest(np.asarray(abs(self.G) @ np.ones(len(self.c))))

    def margins(self, vector: Floats, chosen: Mask) -> Floats:
        """How far inside each chosen constraint this value of Gx + h is. The others get infinity."""
        linear, margins = self.zeros + self.nonnegatives, vector[self.starts[:-1]]
        margins[: self.zeros] = -abs(margins[: self.zeros])
        for at in map(int, linear + np.flatnonzero(chosen[linear:])):
            margins[at] = self.cones[at - linear].margin(vector[self.starts[at] : self.starts[at + 1]])
        return np.where(chosen, margins, np.inf)

    def without(self, dropped: Mask) -> tuple["Program", Integers]:
        """The program without these inequalities and cones, and the rows that it keeps."""
        linear, rows = self.zeros + self.nonnegatives, np.flatnonzero(np.repeat(~dropped, np.diff(self.starts)))
        cones = [cone for cone, is_dropped in zip(self.cones, dropped[linear:]) if not is_dropped]
        nonnegatives = self.nonnegatives - int(dropped[:linear].sum())
        return Program(self.c, self.G[rows], self.h[rows], self.zeros, nonnegatives, cones, self.weights[rows]), rows

    def inner(self, z: Floats, cost: float, reward: float) -> "Program":
        """The program with a reward for each cone in which x has a margin that costs about this much at z's prices.

        A new variable, from 0 to 1, says how much of that margin x has. So a cone with no interior spoils no other.
        """
        linear, k = self.zeros + self.nonnegatives, len(self.cones)
        centres: Any = sp.block_diag([cone.centre.reshape(-1, 1) for cone in self.cones], format="csr")
        # A cone that is idle has no price.
        margins = cost / np.maximum(centres.T @ (self.weights * z)[linear:], cost)
        shares = sp.vstack([sp.eye_array(k), -sp.eye_array(k)])
        blocks: Any = [[self.G[:linear], None], [None, shares], [self.G[linear:], -centres @ sp.diags_array(margins)]]
        return replace(
            self,
            c=np.concatenate([self.c, np.full(k, -reward)]),
            G=sp.csr_array(sp.block_array(blocks, format="csr")),
            h=np.insert(self.h, linear, np.repeat([0.0, 1.0], k)),
            nonnegatives=self.nonnegatives + 2 * k,
            weights=np.insert(self.weights, linear, np.ones(2 * k)),
        )


def program_of(data: dict[str, Any]) -> tuple[Program, Sparse]:
    """The program in CVXPY's data, and the map from its multipliers to those of CVXPY's rows."""
    dims, c = data["dims"], np.asarray(data["c"], np.float64)
    rows = sp.hstack([-sp.csr_array(data["A"]), sp.csr_array(data["b"].reshape(-1, 1))], format="csr")
    rows.sum_duplicates()
    rows.eliminate_zeros()
    linear = dims.zero + dims.nonneg

    # An inequality with an infinite side always holds.
    is_void = (data["b"][:linear] == np.inf) & (np.arange(linear) >= dims.zero)
    finite = identity(linear)[:, np.flatnonzero(~is_void)]
    cones = _cones(rows, linear, dims.soc, dims.psd)
    spread = sp.csr_array(sp.block_diag([finite, *(cone.spread for cone in cones)], format="csr"))
    weights = abs(spread).T @ np.concatenate([np.ones(linear), *(cone.weights for cone in cones)])
    kept = _gather(spread) @ rows
    G, h = kept[:, :-1], kept[:, -1:].toarray().ravel()
    return Program(c, G, h, dims.zero, finite.shape[1] - dims.zero, cones, weights), spread


def _gather(spread: Sparse) -> Sparse:
    """A left inverse of `spread` that takes the first of each set of copies."""
    columns = spread.tocsc()
    columns.sort_indices()
    first, (m, n) = columns.indptr[:-1], spread.shape
    return sparse(columns.data[first], np.arange(n), columns.indices[first].astype(np.int64), (n, m))


def _cones(rows: Sparse, start: int, soc: Sequence[int], psd: Sequence[int]) -> list[Cone]:
    """The cones whose rows follow `start`. A matrix with the pattern of a Hermitian one is taken as that."""
    cones, real, complex_ = list(map(cache(second_order), soc)), cache(symmetric), cache(hermitian)
    # Equal rows have equal keys.
    keys, start = np.asarray(rows @ np.random.default_rng(0).uniform(1, 2, rows.shape[1])), start + sum(soc)
    for order in psd:
        end, half = start + order * (order + 1) // 2, order // 2
        # The first entries of the two diagonal blocks settle most cases.
        is_hermitian = order % 2 == 0 and keys[start] == keys[end - half * (half + 1) // 2]
        if is_hermitian:
            own, spread = rows[start:end], complex_(order).spread
            is_hermitian = not (spread @ (_gather(spread) @ own) - own).nnz
        cones.append(complex_(order) if is_hermitian else real(order))
        start = end
    return cones
