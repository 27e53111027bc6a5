"""Graphs, for `maxcut`."""

from typing import Self

from . import _native
from ._arrays import MatrixLike, Stack, entries_of_one, shape_of
from ._results import Cut, Point, Solution, point_of
from ._sdp import Sdp


class Graph:
    """An undirected graph, from a matrix of weights that is symmetric or has one triangle. Loops are ignored."""

    def __init__(self, weights: MatrixLike) -> None:
        shape = shape_of("weights", weights)
        if len(shape) != 2:
            raise ValueError(f"weights has shape {shape}, but it must be a square matrix")
        self._native = _native.Graph(Stack(entries_of_one("weights", weights, shape), 1, shape))

    @classmethod
    def _of(cls, native: _native.Graph) -> Self:
        graph = cls.__new__(cls)
        graph._native = native
        return graph

    def relaxation(self) -> Sdp:
        """Maximise Σ wᵢⱼ(1 − Yᵢⱼ)/2 over the edges, subject to Yᵢᵢ = 1 and Y ⪰ 0."""
        return Sdp._of(self._native.relaxation())

    def round(self, solution: Point | Solution, seed: int = 0) -> Cut:
        """A heavy cut, from a point of the relaxation. After a stop, the search on a large graph is shorter."""
        is_stopped = isinstance(solution, Solution) and solution.status in ("time_limit", "interrupted")
        return Cut(**self._native.round(point_of(solution).x, seed, is_stopped))

    def __repr__(self) -> str:
        return "Graph({} vertices, {} edges)".format(*self._native.size())
