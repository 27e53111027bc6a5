"""The solves that lead to an answer in the model's own terms. Most models need one."""

import time
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

import cvxpy.settings as s
import numpy as np

from .. import _native
from .._arrays import Floats
from .._results import Point
from .._sdp import Sdp
from .._solve import TOLERANCE, solve
from ._model import Model
from ._program import Mask, Program

Form: TypeAlias = Literal["auto", "matrix", "lmi"]

# The certificate is relative to the SDP's objective and sides, which can be far larger than the model's. So `optimal`
# also needs the model's own errors to be within this many tolerances.
ALLOWANCE = 100
# The point is moved if the objective there is off by more than this many tolerances. Less is not worth a solve.
GOOD = 10
# A constraint that holds this far around the origin is probably idle, and would cost the other data six digits.
FAR = 1e6
# Far constraints come back as they prove to be needed, and all at once after this many solves, which bounds the cost.
RELAXATIONS = 4
# Distances within this factor are of one scale, and their constraints are kept or brought back together.
APART = 1e3
# An answer that falls short is sought again at these fractions of the tolerance, down to what f64 can certify.
SHARPENINGS, LEAST_TOLERANCE = (1e-2, 1e-4), 1e-13
# An inner point is sought at these relative costs. A deep one outweighs the solver's error, a shallow one is cheaper.
DEPTHS = (1e-2, 1e-5)
# A margin earns this many times its cost, which is only an estimate.
REWARD = 10
# The fractions of the way to the inner point that are tried, down to the precision of f64.
STEPS = np.logspace(0, -16, 33)
# A difference below this share of its terms is their rounding.
ROUNDING = 1e-14

_STATUSES = {
    "optimal": s.OPTIMAL,
    "near_optimal": s.OPTIMAL_INACCURATE,
    "time_limit": s.USER_LIMIT,
    "iteration_limit": s.USER_LIMIT,
    "interrupted": s.USER_LIMIT,
}


@dataclass(frozen=True, eq=False)
class Answer:
    """The outcome of a cone program, with CVXPY's status. If it is infeasible, z is the proof."""

    status: str
    x: Floats | None
    z: Floats | None
    stats: dict[str, Any]
    ray: Floats | None = None
    """A direction in which the objective falls without end."""
    slack: Floats | None = None
    """A point that is in the cones by construction, and near their rows of Gx + h."""
    error: float = np.inf
    """The largest relative error in the model's own terms, once it is measured."""
    bound: float | None = None
    """On cᵀx: from below in the form "matrix", and from above in the form "lmi"."""


@dataclass(eq=False)
class Search:
    """One call of the solver. Its solves share the time limit, and a stop in one of them is the end of all."""

    form: str
    options: dict[str, Any]
    started: float
    model: Model | None
    offset: float
    is_stopped: bool = field(default=False, init=False)

    @property
    def tol(self) -> float:
        return float(self.options.get("tol", TOLERANCE))

    def answer(self, program: Program, previous: dict[str, Any] | None) -> Answer:
        """Leaves out the far constraints for as long as the answer shows that they are idle."""
        dropped, fallback = _far(program), None
        for _ in range(RELAXATIONS):
            if not dropped.any():
                break
            relaxed, rows = program.without(dropped)
            answer = self._settled(relaxed, self._checked(relaxed, previous))
            if answer.z is not None:
                z = np.zeros(len(program.h))
                z[rows] = answer.z
                answer = replace(answer, z=z)
            if answer.status in (s.INFEASIBLE, s.USER_LIMIT):
                # A bound from above rests on a point, which may miss the constraints that were left out.
                return answer if answer.stats["form"] == "matrix" else replace(answer, bound=None)
            needed = _needed(program, dropped, answer)
            if not needed.any():
                if answer.status == s.OPTIMAL or self.is_stopped:
                    return answer
                # The far constraints may be what the solver lacks, as they bound the point.
                fallback = answer
                break
            dropped &= ~needed
        answer = self._settled(program, self._checked(program, previous))
        return fallback if fallback and fallback.error < answer.error and answer.status != s.OPTIMAL else answer

    def _settled(self, program: Program, answer: Answer) -> Answer:
        """A program whose dual is infeasible is unbounded if it has a feasible point, so look for one."""
        if answer.status != s.INFEASIBLE_OR_UNBOUNDED or not program.c.any():
            return answer
        search = replace(self, model=None).answer(replace(program, c=0 * program.c), None)
        if search.status == s.OPTIMAL:
            return replace(answer, status=s.UNBOUNDED)
        return search if search.status == s.INFEASIBLE else answer

    def _checked(self, program: Program, previous: dict[str, Any] | None) -> Answer:
        """An answer that is `optimal` only if it is so in the model's own terms."""
        best = self._measured(program, self._solve(program, self.tol, previous))
        for fraction in SHARPENINGS:
            if best.status != s.OPTIMAL or best.error <= ALLOWANCE * self.tol or self.is_stopped:
                break
            again = self._solve(program, min(self.tol, max(fraction * self.tol, LEAST_TOLERANCE)), None)
            if again.status in (s.OPTIMAL, s.OPTIMAL_INACCURATE):
                again = self._measured(program, replace(again, status=s.OPTIMAL))
                best = min(best, again, key=lambda answer: answer.error)
        if best.status == s.OPTIMAL and best.error > ALLOWANCE * self.tol:
            return replace(best, status=s.OPTIMAL_INACCURATE)
        return best

    def _measured(self, program: Program, answer: Answer) -> Answer:
        """The answer with its error, at a point where the model's own objective is as near as can be to its value."""
        x, z = answer.x, answer.z
        if x is None or z is None or answer.status not in (s.OPTIMAL, s.OPTIMAL_INACCURATE):
            return answer
        value = float(program.c @ x)
        scale = max(1.0, min(abs(value + self.offset), float(abs(program.c) @ abs(x))))
        gap = abs(value + float(program.h @ (program.weights * z))) / scale
        x, mismatch = self._inside(program, x, z, scale)
        return replace(answer, x=x, error=max(gap + mismatch, _violation(program, x, answer.slack)))

    def _inside(self, program: Program, x: Floats, z: Floats, scale: float) -> tuple[Floats, float]:
        """A point near x at which the model's objective has the program's value, and the mismatch that is left.

        On the edge of a cone, or just outside, an atom can have any value or none. Strictly inside, the model's
        objective lies between the optimum and cᵀx. So go a little of the way to a feasible point that is well inside.
        """
        value = float(program.c @ x)

        def tried(point: Floats) -> tuple[Floats, float]:
            mismatch = self.model.mismatch(point, value + self.offset) if self.model else 0.0
            return point, np.inf if mismatch is None else max(mismatch, abs(float(program.c @ point) - value) / scale)

        best = tried(x)
        for depth in DEPTHS:
            if best[1] <= GOOD * self.tol or self.is_stopped or not program.cones:
                break
            inner = self._solve(program.inner(z, depth * scale, REWARD * depth * scale), self.tol, None)
            for step in STEPS:
                if inner.x is None or best[1] <= self.tol:
                    break
                best = min(best, tried(x + step * (inner.x[: len(x)] - x)), key=lambda pair: pair[1])
        return best

    def _solve(self, program: Program, tol: float, previous: dict[str, Any] | None) -> Answer:
        """In the cheaper form, and in the other if that one falls short."""
        first, *others = program.forms(self.form)
        answer = self._solve_as(program, first, tol, previous)
        if others and answer.status in (s.SOLVER_ERROR, s.OPTIMAL_INACCURATE):
            other = self._solve_as(program, others[0], tol, previous)
            if answer.status == s.SOLVER_ERROR or other.status == s.OPTIMAL:
                return other
        return answer

    def _solve_as(self, program: Program, posed: _native.Posed, tol: float, previous: dict[str, Any] | None) -> Answer:
        form, sdp, options = "lmi" if posed.is_dual() else "matrix", Sdp._of(posed.sdp()), {**self.options, "tol": tol}
        # A limit that is not valid is left for the solver to refuse.
        if (limit := options.get("time_limit")) is not None and limit > 0:
            options["time_limit"] = max(0.0, limit - (time.perf_counter() - self.started))
        fits = previous and (previous["form"], previous["sdp"].blocks, previous["sdp"].m) == (form, sdp.blocks, sdp.m)
        options["warm_start"] = previous["solution"] if previous and fits else None
        if options.get("verbose"):
            blocks = ", ".join(f"{count} × {block}" for block, count in Counter(map(repr, sdp.blocks)).items())
            print(f"form {form}, with the blocks {blocks}", flush=True)
        solution = solve(sdp, **options)
        self.is_stopped |= solution.status in ("time_limit", "interrupted")
        stats, point = {"form": form, "sdp": sdp, "solution": solution}, Point(**posed.undo(solution.point))
        (x, slack), z = np.split(point.x[:, 0], [len(program.c)]), point.multipliers / program.weights
        if point.infeasible_ray is not None:
            return Answer(s.INFEASIBLE, None, z, stats)
        if point.unbounded_ray is not None:
            return Answer(s.INFEASIBLE_OR_UNBOUNDED if posed.is_dual() else s.UNBOUNDED, None, None, stats, x)
        status = _STATUSES.get(solution.status, s.SOLVER_ERROR)
        bound = None if solution.bound is None else posed.value(solution.bound)
        return Answer(status, x, z, stats, slack=None if posed.is_dual() else slack, bound=bound)


def _violation(program: Program, x: Floats, slack: Floats | None) -> float:
    """The distance from x to the constraint that it misses most, relative to the size of x."""
    values, varies = program.G @ x + program.h, program.norms > 0
    if slack is not None:
        # The eigenvalues of a large matrix variable can cost more than its solve.
        slack = np.concatenate([np.zeros(len(values) - len(slack)), slack])
        varies &= program.largest(values - slack) > ROUNDING * program.largest(slack)
    margins = program.margins(values, varies)[varies] / program.norms[varies]
    return float(np.max(-margins, initial=0) / np.max(abs(x), initial=1))


def _far(program: Program) -> Mask:
    """The constraints that hold far around the origin, and well beyond the distance to which others push x."""
    is_large = (program.largest(program.h) > FAR * program.norms) & (program.norms > 0)
    distances = program.margins(program.h, is_large) / np.where(is_large, program.norms, 1)
    return is_large & (distances > max(FAR, -APART * np.min(distances, initial=0)))


def _needed(program: Program, dropped: Mask, answer: Answer) -> Mask:
    """The dropped constraints that must come back, given the answer without them."""
    if answer.ray is not None:
        return _in_the_way(program, dropped, answer.ray)
    if answer.x is None or answer.z is None or answer.status == s.SOLVER_ERROR:
        return dropped
    violated = program.margins(program.G @ answer.x + program.h, dropped) < 0
    # A cost below the tolerance passes for none, though it adds up on the way to a far bound.
    z, inequalities = program.weights * answer.z, slice(program.zeros, program.zeros + program.nonnegatives)
    z[inequalities] = z[inequalities].clip(min=0)
    unmet = np.where((program.c - program.G.T @ z) * np.sign(program.c) > abs(program.c) / 2, program.c, 0.0)
    return violated | _in_the_way(program, dropped, -unmet) if unmet.any() else violated


def _in_the_way(program: Program, dropped: Mask, direction: Floats) -> Mask:
    """The dropped constraints that are met first in this direction, or all if none is."""
    rates = (
        -program.margins(np.asarray(program.G @ direction), dropped)[dropped]
        / program.margins(program.h, dropped)[dropped]
    )
    first = dropped.copy()
    if rates.max() > 0:
        first[dropped] = rates >= rates.max() / APART
    return first
