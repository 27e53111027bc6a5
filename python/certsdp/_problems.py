"""What every problem can do, and QMPs and pose graphs."""

from collections.abc import Sequence
from os import PathLike
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import (
    NO_ENTRIES,
    Floats,
    Integers,
    Matrices,
    RankOne,
    Stack,
    entries_of_many,
    floats,
    integers,
    is_list_of_sparse,
    is_sparse,
    one_or_each,
    shape_of,
    terms_of,
)
from ._results import EdgeFit, Point, Solution, point_of


class Problem:
    """A `Qmp`, an `Sdp` or a `PoseGraph`. It has its own copy of the data, and never changes."""

    def __init__(self, native: _native.Problem) -> None:
        self._native = native
        self._facts: dict[str, Any] = native.describe()

    @classmethod
    def _of(cls, native: _native.Problem) -> Self:
        problem = cls.__new__(cls)
        Problem.__init__(problem, native)
        return problem

    def write(self, path: str | PathLike[str]) -> None:
        """Writes the problem in the format that the extension names: `.npz`, `.dat-s` or `.g2o`."""
        self._native.write(path)

    def write_solution(self, path: str | PathLike[str], solution: Point | Solution) -> None:
        """Writes a point as the command does: as `.npz` or, for a pose graph, `.g2o`."""
        self._native.write_solution(path, point_of(solution))

    def read_solution(self, path: str | PathLike[str]) -> Point:
        """Reads a point of this problem, for `verify` or as a warm start."""
        return Point(**self._native.read_solution(path))


class Qmp(Problem):
    """Minimise q₀(X) over n×k matrices X subject to qᵢ(X) = 0 or ≤ 0, for qᵢ(X) = tr(XᵀAᵢX)/2 + ⟨Bᵢ, X⟩ + cᵢ.

    `c` has m + 1 numbers, and `A` and `B` that many matrices, with the objective first. Each is a list, an array of
    three axes, or one matrix with each of them flattened to a row; dense or sparse; or None for zeros. `shape` is
    (n, k), and is needed when `B` does not show it. `inequality` is true for the constraints that are qᵢ ≤ 0.
    """

    planted: Floats | None = None
    """The `X_star` of the file that this was read from."""

    def __init__(
        self,
        A: "Matrices | None",
        B: "Matrices | None",
        c: ArrayLike,
        *,
        inequality: ArrayLike = False,
        shape: tuple[int, int] | None = None,
        rank_one: RankOne | Sequence[RankOne] = (),
    ) -> None:
        constants = floats("c", c, None)
        count = len(constants)
        if count == 0:
            raise ValueError("c is empty, but it must have the objective's constant and then each constraint's")
        if B is not None and not is_sparse(B) and not is_list_of_sparse(B):
            B = floats("B", B)
        n, k = shape or _shape_of_x(B)
        if min(n, k) < 1:
            raise ValueError(f"X is {n}×{k}, but it needs a row and a column")
        dense_b = B if isinstance(B, np.ndarray) and B.shape == (count, n, k) else None
        sparse_b = entries_of_many("B", B, count, (n, k)) if dense_b is None else NO_ENTRIES
        a = Stack(entries_of_many("A", A, count, (n, n)), count, (n, n))
        flags, terms = one_or_each("inequality", inequality, count - 1) != 0, terms_of(rank_one, count)
        super().__init__(_native.qmp(a, Stack(sparse_b, count, (n, k)), dense_b, constants, flags, terms))

    @property
    def shape(self) -> tuple[int, int]:
        """(n, k), the shape of X."""
        return self._facts["n"], self._facts["k"]

    @property
    def m(self) -> int:
        """The number of constraints."""
        return int(self._facts["m"])

    def __repr__(self) -> str:
        return f"Qmp(shape={self.shape}, m={self.m})"


def _shape_of_x(B: Any) -> tuple[int, int]:
    shape = () if B is None else shape_of("B[0]", B[0]) if is_list_of_sparse(B) else shape_of("B", B)[1:]
    if len(shape) != 2:
        raise ValueError("give shape=(n, k), or a B of shape (m + 1, n, k)")
    return shape


class PoseGraph(Problem):
    """Find the poses that agree best with their relative measurements, in d = 2 or 3 dimensions.

    Row e of `edges` has the ids i and j. `rotations[e]` and `translations[e]` are pose j as seen from pose i, and cost
    κ‖Rⱼ − RᵢRᵢⱼ‖² + τ‖tⱼ − tᵢ − Rᵢtᵢⱼ‖², where κ and τ are the weights. Without translations this is rotation
    averaging.
    """

    def __init__(
        self,
        edges: ArrayLike,
        rotations: ArrayLike,
        translations: ArrayLike | None = None,
        *,
        rotation_weights: ArrayLike = 1.0,
        translation_weights: ArrayLike = 1.0,
    ) -> None:
        turns, ends = floats("rotations", rotations, None, None, None), integers("edges", edges)
        count, dimension = turns.shape[:2]
        if ends.shape != (count, 2):
            raise ValueError(f"edges has shape {ends.shape}, but it must be ({count}, 2), with a row for each rotation")
        steps = np.zeros((count, dimension)) if translations is None else translations
        kappa = one_or_each("rotation_weights", rotation_weights, count)
        weights = np.column_stack([kappa, one_or_each("translation_weights", translation_weights, count)])
        native = _native.pose_graph(ends, turns, floats("translations", steps, count, dimension), weights)
        super().__init__(native.rotations_only() if translations is None else native)

    @property
    def dimension(self) -> int:
        """2 or 3."""
        return int(self._facts["dimension"])

    @property
    def ids(self) -> Integers:
        """The ids of the poses, in increasing order."""
        return np.array(self._facts["ids"])

    def rotations_only(self) -> Self:
        """The same graph without the translations in its cost."""
        return self._of(self._native.rotations_only())

    def poses(self, solution: Point | Solution) -> tuple[Floats, Floats]:
        """The rotations, (p, d, d), and the translations, (p, d), in the order of `ids`."""
        (rotations, translations), d = self._native.poses(point_of(solution)), self.dimension
        return rotations.reshape(-1, d, d).transpose(0, 2, 1), translations.reshape(-1, d)

    def landmarks(self, solution: Point | Solution) -> tuple[Integers, Floats]:
        """The ids of the landmarks that a file gave, in increasing order, and their positions, (l, d)."""
        ids, positions = self._native.landmarks(point_of(solution))
        return np.array(ids, np.int64), np.array(positions, np.float64).reshape(-1, self.dimension)

    def edge_fits(self, solution: Point | Solution) -> list[EdgeFit]:
        """The cost of each edge that has one, in the order given. A false loop closure is often among the largest."""
        fits = self._native.edge_fits(point_of(solution))
        return [EdgeFit(ends[0], ends[1], cost, to_landmark) for ends, cost, to_landmark in fits]

    def __repr__(self) -> str:
        return f"PoseGraph({len(self.ids)} poses in {self.dimension} dimensions)"
