"""A cone program as an SDP in the entries of its cones.

Each cone gets a block Y and the equations Gx + h − LY = 0, and each inequality a slack. Then x is eliminated wherever
an equation gives one of its entries at little cost. The equations of a matrix variable all go that way, which leaves
the user's own constraints on Y.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._arrays import Floats, Integers
from .._sdp import Block, Free, Matrix, Nonnegative, Sdp
from ._cones import Sparse, sparse
from ._program import Program

# A sum below this fraction of its terms is rounding. Left in, it would be a cost on a variable that nothing holds.
CANCELLED = 8 * np.finfo(np.float64).eps
# A pivot is at least this fraction of the largest coefficient in its row, so that few digits are lost.
LEAST_PIVOT = 1e-3
# The entries of a factor's product are formed in pieces of about this many numbers.
PIECE = 1 << 20


@dataclass(frozen=True, eq=False)
class Elimination:
    """The variables `cols` were taken from the equations `rows`, in each of which only its own one occurs."""

    rows: Integers
    cols: Integers
    pivots: Floats
    values: Sparse
    """Each of them in terms of the other variables."""
    columns: Sparse
    """Their coefficients beforehand."""


class MatrixForm:
    """The reduction of one program, and the way back."""

    def __init__(self, program: Program) -> None:
        self._program, (m, self._n), cones = program, program.G.shape, program.cones
        linear = program.zeros + program.nonnegatives
        slacks = sparse(
            1.0, np.arange(program.zeros, linear), np.arange(program.nonnegatives), (linear, program.nonnegatives)
        )
        lift = sp.block_diag([slacks, *(cone.lift for cone in cones)], format="csr")
        objective = np.concatenate([program.c, np.zeros(lift.shape[1] + 1)])
        equations = sp.hstack([program.G, -lift, sp.csr_array(program.h.reshape(-1, 1))], format="csr")
        # The objective is the last row. The columns are x, the slacks, the blocks' entries, and the constant.
        self._table = sp.csr_array(sp.vstack([equations, sp.csr_array(objective.reshape(1, -1))], format="csr"))
        self._steps: list[Elimination] = []
        self._remains = np.arange(m + 1) < m

        cone_of_row = np.repeat(np.arange(len(cones)), [cone.lift.shape[0] for cone in cones])
        self._eliminate_by_cones(linear, cone_of_row)
        is_open = np.bincount(cone_of_row, self._remains[linear:m], len(cones)) > 0
        self.closed = linear + np.flatnonzero(~is_open)
        """The constraints that hold by construction: the cones with no equation left."""
        self.has_matrix_variable = any(cone.is_matrix and not open_ for cone, open_ in zip(cones, is_open))
        self._eliminate_by_linear_rows(linear)

        self._rows = np.flatnonzero(self._remains)
        self._free = np.flatnonzero(np.bincount(self._table[:, : self._n].indices, minlength=self._n))
        self._slacks = self._n + np.flatnonzero(~self._remains[program.zeros : linear])
        self.size = len(self._rows) + len(self._free)
        """The order of the linear system of a Newton step."""

    def _eliminate_by_cones(self, linear: int, cone_of_row: Integers) -> None:
        cones, h = self._program.cones, self._program.h[linear:]
        # A constant moves the origin, which can cost digits. Otherwise large blocks have the most to gain.
        is_shifted = np.bincount(cone_of_row, h != 0, len(cones)) > 0
        orders = np.array([cone.order * cone.is_matrix for cone in cones], np.int64)
        rows = linear + np.lexsort((-orders[cone_of_row], is_shifted[cone_of_row], orders[cone_of_row] == 0))
        self._eliminate_lone(rows)
        rows = rows[self._remains[rows]]
        self._eliminate_private(rows, rows)

    def _eliminate_by_linear_rows(self, linear: int) -> None:
        # Rows of two terms, such as x ≥ 0 with its slack, add no entries to the others.
        zeros = self._program.zeros
        rows = np.concatenate([np.arange(zeros, linear), np.arange(zeros)])
        self._eliminate_lone(rows[np.diff(self._table.indptr)[rows] <= 2])
        self._eliminate_private(np.flatnonzero(self._remains[:zeros]), np.flatnonzero(self._remains))

    def _eliminate_lone(self, rows: Integers) -> None:
        """Takes each variable from the first of these rows that has no other entry of x."""
        part = self._table[rows][:, : self._n]
        lone = np.flatnonzero(np.diff(part.indptr) == 1)
        cols, first = np.unique(part.indices[part.indptr[lone]], return_index=True)
        self._eliminate(rows[lone[first]], cols.astype(np.int64), part.data[part.indptr[lone[first]]])

    def _eliminate_private(self, rows: Integers, rivals: Integers) -> None:
        """Takes from each of these rows a variable that no other of the `rivals` has."""
        counts = np.bincount(self._table[rivals][:, : self._n].indices, minlength=self._n)
        part = self._table[rows][:, : self._n].tocoo()
        largest = np.zeros(len(rows))
        np.maximum.at(largest, part.row, abs(part.data))
        fit = np.flatnonzero((counts[part.col] == 1) & (abs(part.data) >= LEAST_PIVOT * largest[part.row]))
        chosen = fit[np.unique(part.row[fit], return_index=True)[1]]
        self._eliminate(rows[part.row[chosen]], part.col[chosen].astype(np.int64), part.data[chosen])

    def _eliminate(self, rows: Integers, cols: Integers, pivots: Floats) -> None:
        if not len(rows):
            return
        table, others = self._table, np.ones(self._table.shape[1])
        others[cols], self._remains[rows] = 0, False
        values = _scaled(table[rows], -1 / pivots, others)
        self._steps.append(Elimination(rows, cols, pivots, values, table[:, cols]))
        live = np.append(self._remains[:-1], True).astype(np.float64)
        kept, columns = _scaled(table, live, others), _scaled(self._steps[-1].columns, live, np.ones(len(cols)))
        total, terms = kept + columns @ values, abs(kept) + abs(columns) @ abs(values)
        self._table = sp.csr_array(total.multiply(abs(total) > CANCELLED * terms))

    def _layout(self) -> tuple[list[Block], Integers, Integers, Integers, Integers]:
        """The blocks, and for each variable that is left its column of the table, its block, row and column."""
        cones, start = self._program.cones, self._n + self._program.nonnegatives
        blocks: list[Block] = [Matrix(cone.order) for cone in cones]
        rows, cols = [cone.rows for cone in cones], [cone.cols for cone in cones]
        # An SDP needs a variable, even if nothing is left.
        blocks += [Nonnegative(max(len(self._slacks), 1))] if len(self._slacks) or not cones else []
        vectors = [np.arange(len(self._slacks))] if len(blocks) > len(cones) else []
        if len(self._free):
            blocks.append(Free(len(self._free)))
            vectors.append(np.arange(len(self._free)))
        owners = np.repeat(np.arange(len(blocks)), list(map(len, rows + vectors)))
        variables = np.concatenate([np.arange(start, self._table.shape[1] - 1), self._slacks, self._free])
        return blocks, variables, owners, np.concatenate(rows + vectors), np.concatenate(cols + vectors)

    def sdp(self) -> Sdp:
        """The SDP. An inequality whose slack was not used stays an inequality."""
        blocks, variables, owners, rows, cols = self._layout()
        table = self._table[np.append(-1, self._rows)]
        entries, sides = table[:, variables].tocoo(), -table[1:, -1:].toarray().ravel()
        is_inequality = (self._rows >= self._program.zeros) & (
            self._rows < self._program.zeros + self._program.nonnegatives
        )
        at, relations = entries.col, np.where(is_inequality, ">=", "==")
        return Sdp.from_entries(
            blocks, entries.row, owners[at], rows[at], cols[at], entries.data, sides, relations=relations
        )

    def x(self, factor: Floats, *, is_ray: bool = False) -> Floats:
        """The program's variables at a factor of the SDP."""
        blocks, variables, owners, rows, cols = self._layout()
        # A free variable has two rows of the factor, and is the difference of their squares.
        steps = np.array([2 if isinstance(block, Free) else 1 for block in blocks])
        starts = np.cumsum([0, *(steps * [block.order for block in blocks])])[owners]
        rows, cols, is_free = starts + steps[owners] * rows, starts + steps[owners] * cols, steps[owners] == 2
        values = np.zeros(self._table.shape[1])
        values[variables], values[-1] = _products(factor, rows, cols), 0.0 if is_ray else 1.0
        values[variables[is_free]] -= _products(factor, rows[is_free] + 1, rows[is_free] + 1)
        for step in reversed(self._steps):
            values[step.cols] = step.values @ values
        return values[: self._n]

    def z(self, multipliers: Floats, *, is_ray: bool = False) -> Floats:
        """The program's multipliers at the SDP's. An eliminated row's makes the Lagrangian flat in its variable."""
        weighted = np.zeros(self._table.shape[0])
        weighted[self._rows], weighted[-1] = multipliers, 0.0 if is_ray else -1.0
        for step in reversed(self._steps):
            weighted[step.rows] = -(weighted @ step.columns) / step.pivots
        return weighted[:-1] / self._program.weights


def _scaled(matrix: Sparse, by_row: Floats, by_col: Floats) -> Sparse:
    scaled = matrix.copy()
    scaled.data *= np.repeat(by_row, np.diff(matrix.indptr)) * by_col[matrix.indices]
    scaled.eliminate_zeros()
    return scaled


def _products(factor: Floats, rows: Integers, cols: Integers) -> Floats:
    """Entries of factor · factorᵀ."""
    if len(factor) ** 2 <= 4 * len(rows):
        return (factor @ factor.T)[rows, cols]
    factor, pieces = np.ascontiguousarray(factor), 1 + len(rows) * factor.shape[1] // PIECE
    pairs = zip(np.array_split(rows, pieces), np.array_split(cols, pieces))
    return np.concatenate([np.einsum("ij,ij->i", factor[left], factor[right]) for left, right in pairs])
