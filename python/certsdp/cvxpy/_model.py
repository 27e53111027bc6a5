"""The user's own objective, which CVXPY evaluates at the returned point to get `problem.value`."""

import inspect
from dataclasses import dataclass
from typing import Any

import cvxpy.settings as s
import numpy as np
from cvxpy.problems.objective import Maximize
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers.solving_chain import SolvingChain

from .._arrays import Floats


@dataclass(frozen=True, eq=False)
class Model:
    """A problem, and the reductions that made a cone program of it, each with the data that undo it."""

    problem: Any
    reductions: list[tuple[Any, Any]]
    x_id: int

    @property
    def maximises(self) -> bool:
        return isinstance(self.problem.objective, Maximize)

    def inverted(self, x: Floats, value: float) -> Solution:
        """A point and a value of the cone program, in the model's terms."""
        solution = Solution(s.OPTIMAL, value, {self.x_id: x}, {}, {})
        for reduction, inverse in reversed(self.reductions):
            solution = reduction.invert(solution, inverse)
        return solution

    def mismatch(self, x: Floats, value: float) -> float | None:
        """How far the objective at x is from this value of the cone program, relatively. None if it would raise."""
        solution = self.inverted(x, value)
        before = [(variable, variable._value) for variable in self.problem.variables()]
        try:
            for variable, _ in before:
                variable.save_value(solution.primal_vars[variable.id])
            with np.errstate(all="ignore"):
                error = abs(self.problem.objective.value - solution.opt_val) / max(1.0, abs(solution.opt_val))
        except (ArithmeticError, ValueError):
            # `LinAlgError` is a `ValueError`.
            return None
        finally:
            for variable, old in before:
                variable._value = old
        return float(error) if np.isfinite(error) else np.inf


def model_of(data: dict[str, Any]) -> Model | None:
    """The model that is being solved with these data, or None if the caller has only a cone program.

    CVXPY gives a solver no way to the model, so it is read from the arguments of the call that led here.
    """
    frame = inspect.currentframe()
    while frame and frame.f_code is not SolvingChain.solve_via_data.__code__:
        frame = frame.f_back
    if frame is None or frame.f_back is None or s.PARAM_PROB not in data:
        return None
    problem, reductions = frame.f_locals["problem"], frame.f_locals["self"].reductions[:-1]
    # CVXPY does not cache a model that is not DPP. Then only `Problem.solve` has the inverse data.
    is_cached = problem._cache.param_prog is data[s.PARAM_PROB]
    inverse = problem._cache.inverse_data if is_cached else frame.f_back.f_locals.get("inverse_data")
    return Model(problem, list(zip(reductions, inverse)), data[s.PARAM_PROB].x.id) if inverse else None
