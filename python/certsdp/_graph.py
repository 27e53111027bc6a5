"""Graphs, for `maxcut`."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import MatrixLike, Stack, entries_of_one, shape_of
from ._results import Cut, Point, Solution, point_of
from ._sdp import Sdp


def stack_of(name: str, matrix: MatrixLike) -> Stack:
    shape = shape_of(name, matrix)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"{name} has shape {shape}, but it must be square")
    return Stack(entries_of_one(name, matrix, shape), 1, shape)


def is_stopped(solution: Point | Solution) -> bool:
    return isinstance(solution, Solution) and solution.status in ("time_limit", "interrupted")


class Graph:
    """An undirected graph, from a matrix of weights that is symmetric or has one triangle. Loops are ignored."""

    def __init__(self, weights: MatrixLike) -> None:
        self._native = _native.Graph(stack_of("weights", weights))

    @classmethod
    def _of(cls, native: _native.Graph) -> Self:
        graph = cls.__new__(cls)
        graph._native = native
        return graph

    @property
    def ids(self) -> NDArray[Any] | None:
        """The number or name that an edge list gives each vertex. Other files count theirs from 1."""
        ids = self._native.ids()
        return None if ids is None else np.asarray(ids)

    def relaxation(self) -> Sdp:
        """Maximise Σ wᵢⱼ(1 − Yᵢⱼ)/2 over the edges, subject to Yᵢᵢ = 1 and Y ⪰ 0."""
        return Sdp._of(self._native.relaxation())

    def round(self, solution: Point | Solution, seed: int = 0) -> Cut:
        """A heavy cut, from a point of the relaxation. After a stop, the search on a large graph is shorter."""
        return Cut(**self._native.round(point_of(solution).x, seed, is_stopped(solution)), ids=self.ids)

    def __repr__(self) -> str:
        return "Graph({} vertices, {} edges)".format(*self._native.size())
