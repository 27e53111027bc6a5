"""What a solve returns."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import Floats, floats

Status: TypeAlias = Literal[
    "optimal",
    "near_optimal",
    "relaxation_only",
    "infeasible",
    "unbounded",
    "time_limit",
    "iteration_limit",
    "interrupted",
    "stalled",
    "cutoff",
]


class Point:
    """A primal and dual point, in the problem's own variables.

    `x` is X for a QMP or a pose graph. For an SDP it is a factor whose product with its transpose has the blocks on
    its diagonal. `relaxed` is the relaxation's solution, when that has more columns than X. A ray is the evidence for
    the status of its name.
    """

    def __init__(
        self,
        x: ArrayLike,
        multipliers: ArrayLike = (),
        relaxed: ArrayLike | None = None,
        infeasible_ray: ArrayLike | None = None,
        unbounded_ray: ArrayLike | None = None,
    ) -> None:
        self.x = floats("x", x, None, None)
        self.multipliers = floats("multipliers", multipliers, None)
        self.relaxed = None if relaxed is None else floats("relaxed", relaxed, None, None)
        self.infeasible_ray = None if infeasible_ray is None else floats("infeasible_ray", infeasible_ray, None)
        self.unbounded_ray = None if unbounded_ray is None else floats("unbounded_ray", unbounded_ray, None, None)

    def __repr__(self) -> str:
        return f"Point(x of shape {self.x.shape}, {len(self.multipliers)} multipliers)"


@dataclass(frozen=True)
class Proof:
    """How a bound was proved."""

    kind: Literal["cholesky", "lanczos"]
    failure_probability: float
    """For the whole solve, and 0 for a factorisation."""
    zero_tolerance: float
    """0, unless an eigenvalue within this share of its terms was counted as zero."""
    ran_on: str


@dataclass(frozen=True)
class Certificate:
    """What was established about a point, in f64 from the problem's data. The four errors are relative."""

    proves: Status | None
    objective: float
    bound: float | None
    """A proved bound on the optimum, when one was found."""
    max_violation: float
    strictly_complementary: bool
    """The optimum is unique and has rank k."""
    lambda_min: float | None
    feasibility: float
    stationarity: float
    gap: float
    dual_feasibility: float | None
    proof: Proof | None = None
    proved_gap: float | None = None
    """The relative distance from `objective` to `bound`."""


def certificate_of(fields: dict[str, Any]) -> Certificate:
    return Certificate(**{**fields, "proof": fields["proof"] and Proof(**fields["proof"])})


@dataclass(frozen=True, eq=False)
class Solution:
    """The outcome of a solve: the answer, or else the best point so far."""

    status: Status
    point: Point
    certificate: Certificate
    advice: str | None
    """What happened and what to try, when there is something to say."""
    backend: str
    adapter: str | None
    precision: str
    phases: list[str]
    seconds: float
    work: dict[str, int] = field(repr=False)

    @property
    def x(self) -> Floats:
        """X, or an SDP's factor."""
        return self.point.x

    @property
    def multipliers(self) -> Floats:
        """One for each constraint. Those of inequalities are never negative."""
        return self.point.multipliers

    @property
    def objective(self) -> float | None:
        """The value at `x`. A problem that is infeasible or unbounded has none."""
        return None if self.status in ("infeasible", "unbounded") else self.certificate.objective

    @property
    def bound(self) -> float | None:
        """A proved bound on the optimum, when one was found."""
        return None if self.objective is None else self.certificate.bound

    @property
    def proof(self) -> Proof | None:
        """How `bound` was proved."""
        return None if self.bound is None else self.certificate.proof

    @property
    def proved_gap(self) -> float | None:
        """The relative distance from `objective` to `bound`."""
        return None if self.bound is None else self.certificate.proved_gap


def point_of(source: Point | Solution) -> Point:
    if not isinstance(source, Point | Solution):
        raise TypeError(f"a Point or a Solution is needed, and not {type(source).__name__}")
    return source.point if isinstance(source, Solution) else source


@dataclass(frozen=True, eq=False)
class Progress:
    """The state after one outer iteration. The errors are running estimates, and None where a phase has none."""

    phase: str
    iteration: int
    seconds: float
    rank: int
    objective: float | None
    bound: float | None
    feasibility: float | None
    stationarity: float | None
    gap: float | None
    x: Floats | None = field(repr=False)
    """The current X or factor, with `watch_x=True` and in a phase that has one."""


@dataclass(frozen=True, eq=False)
class Cut:
    """A split of a graph's vertices in two."""

    weight: float
    sides: NDArray[np.int8]
    """1 or −1 for each vertex."""
    ids: NDArray[Any] | None = None
    """Those of the graph."""


@dataclass(frozen=True, eq=False)
class Assignment:
    """A value for each variable of a QUBO."""

    value: float
    """xᵀQx."""
    x: NDArray[np.int64]
    """0 or 1 for each variable."""


@dataclass(frozen=True)
class EdgeFit:
    """How well one edge of a pose graph agrees with a solution."""

    from_id: int | None
    """The pose that measured, or None for a prior."""
    to_id: int
    cost: float
    """The edge's term of the objective."""
    to_landmark: bool
    """`to_id` is a landmark's."""
