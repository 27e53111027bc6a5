"""What CVXPY calls."""

import copy
import time
from dataclasses import replace
from typing import Any, Self, Unpack

import cvxpy.settings as s
import numpy as np
from cvxpy.constraints.psd import SvecPSD
from cvxpy.constraints.second_order import SOC
from cvxpy.error import SolverError
from cvxpy.problems.problem import Problem
from cvxpy.reductions.solution import Solution as CvxpySolution
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.utilities.psd_utils import TriangleKind

from .._solve import Options
from ._model import Model, model_of
from ._program import program_of
from ._search import Answer, Form, Search


class CertSDP(ConicSolver):
    """Solves models with semidefinite, second-order, nonnegative and zero cones.

    It takes the options of `certsdp.solve`, here or in `problem.solve`. `method` goes here only, since CVXPY owns that
    keyword. `form` is "matrix" to solve in the entries of the cones, "lmi" to solve the dual in that way, or "auto" to
    choose by cost. `problem.solver_stats.extra_stats` has the `form` that was taken, the `sdp` and its `solution`, and a
    `bound` on the model's value with its `bound_side`, which is "lower" or "upper".
    """

    SUPPORTED_CONSTRAINTS = ConicSolver.SUPPORTED_CONSTRAINTS + [SOC, SvecPSD]  # type: ignore[list-item]
    # Otherwise CVXPY 1.9 also passes bounds that it has inferred, and some are wrong: those of cp.multiply(A @ X, A) are 0.
    BOUNDED_VARIABLES = False
    # CVXPY goes column by column, so this is the upper triangle row by row. A factor of √2 would round the data.
    PSD_TRIANGLE_KIND = TriangleKind.LOWER  # type: ignore[assignment]
    PSD_SQRT2_SCALING = False  # type: ignore[assignment]

    def __init__(self, form: Form = "auto", **options: Unpack[Options]) -> None:
        super().__init__()
        self._options, self._is_stale = {"form": form, **options}, False

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # A deep copy of a problem has new variables, but CVXPY keeps the form that it compiled for the old ones.
        own = copy.copy(self)
        own._options = copy.deepcopy(self._options, memo)
        own._is_stale = any(isinstance(each, Problem) for each in memo.values())
        return own

    def __eq__(self, other: object) -> bool:
        # CVXPY drops a problem's compiled form and its warm start when it gets a solver that is not equal to the last.
        return isinstance(other, CertSDP) and (self._options, self._is_stale) == (other._options, other._is_stale)

    def __hash__(self) -> int:
        return hash(self.name())

    def name(self) -> str:
        return "CERTSDP"

    def import_solver(self) -> None:
        """It is imported already."""

    def cite(self, data: object) -> str:
        return "@misc{certsdp, title = {certsdp}, note = {Implements CertSDP, by Wang and Kılınç-Karzan}}"

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        data, inverse_data = super().apply(problem)  # type: ignore[no-untyped-call]
        # The tolerance is relative to the model's value, which includes the constant.
        return {**data, s.OFFSET: float(inverse_data[s.OFFSET])}, inverse_data

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> Answer:
        started, options = time.perf_counter(), {**self._options, **solver_opts}
        # This one is for CVXPY's own reductions.
        options.pop("use_quad_obj", None)
        form = options.pop("form")
        options["verbose"] = verbose or options.get("verbose", False)
        if options.get("cutoff") is not None:
            raise ValueError("CVXPY has no status for a cutoff; pose the problem as a `certsdp.Sdp`")
        program, spread = program_of(data)
        cache = {} if solver_cache is None else solver_cache
        previous = cache.get(self.name()) if warm_start else None
        model = model_of(data)
        answer = Search(form, options, started, model, data.get(s.OFFSET, 0.0)).answer(program, previous)
        if answer.status == s.SOLVER_ERROR:
            advice = answer.stats["solution"].advice or ""
            hint = ", as CertSDP(method=...)" if "the method" in advice else ""
            raise SolverError(f"Solver '{self.name()}' stalled: {advice}{hint}")
        if model and answer.status != s.OPTIMAL and answer.x is not None and model.mismatch(answer.x, 0.0) is None:
            raise SolverError(f"Solver '{self.name()}' ended as {answer.status} where the objective has no value")
        cache[self.name()] = answer.stats if answer.status in s.SOLUTION_PRESENT else None
        answer.stats["seconds"] = time.perf_counter() - started
        answer.stats.update(_own_bound(answer, model, data.get(s.OFFSET, 0.0)))
        answer.stats["value"] = None if answer.x is None else float(program.c @ answer.x)
        return replace(answer, z=None if answer.z is None else np.asarray(spread @ answer.z))

    def invert(self, solution: Answer, inverse_data: Any) -> CvxpySolution:
        stats, duals, start = dict(solution.stats), {}, 0
        value, iterations = stats.pop("value"), stats["solution"].work["iterations"]
        attributes = {s.SOLVE_TIME: stats.pop("seconds"), s.NUM_ITERS: iterations, s.EXTRA_STATS: stats}
        if solution.z is not None:
            for constraint in inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]:
                part, start = solution.z[start : start + constraint.size], start + constraint.size
                duals[constraint.id] = (
                    float(part[0]) if len(part) == 1 and not isinstance(constraint, SvecPSD) else part
                )
        if solution.x is None:
            value = {s.INFEASIBLE: np.inf, s.UNBOUNDED: -np.inf}.get(solution.status)
            return CvxpySolution(solution.status, value, {}, duals, attributes)
        primal = {inverse_data[self.VAR_ID]: solution.x}
        return CvxpySolution(solution.status, value + inverse_data[s.OFFSET], primal, duals, attributes)


def _own_bound(answer: Answer, model: Model | None, offset: float) -> dict[str, Any]:
    """The program is minimised, and a bound on its dual is the value of one of its own feasible points."""
    if answer.bound is None or answer.x is None:
        return {"bound": None, "bound_side": None}
    bound, is_lower = answer.bound + offset, answer.stats["form"] == "matrix"
    if model:
        bound, is_lower = float(model.inverted(answer.x, bound).opt_val), is_lower != model.maximises
    return {"bound": bound, "bound_side": "lower" if is_lower else "upper"}
