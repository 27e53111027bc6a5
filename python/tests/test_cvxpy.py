"""The solver for CVXPY, against CVXPY's own tests and against Clarabel."""

from collections.abc import Callable
from typing import Any

import models
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers
from models import cp
from numpy.testing import assert_allclose

from certsdp import Matrix
from certsdp.cvxpy import CertSDP

helpers: Any = solver_test_helpers
each_form = pytest.mark.parametrize("form", ["matrix", "lmi"])
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

# `test_lp_7` runs only where SDPA has multiple precision, so its problem has a test of its own below.
# `test_lp_bound_attr` is for solvers that take bounds apart from the constraints.
STANDARD = {
    name: getattr(suite, name)
    for suite in (helpers.StandardTestLPs, helpers.StandardTestSOCPs, helpers.StandardTestSDPs)
    for name in vars(suite)
    if name.startswith("test_") and not name.startswith("test_mi_") and name not in ("test_lp_7", "test_lp_bound_attr")
}


@each_form
@pytest.mark.parametrize("name", STANDARD)
def test_cvxpys_standard_problems(name: str, form: Any) -> None:
    status = STANDARD[name](solver=CertSDP(form)).prob.status
    # The dual of `lp_5` has no interior and its data are rounded, so a bound may be out of reach.
    assert status in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED) or (name, status) == ("test_lp_5", cp.OPTIMAL_INACCURATE)


def test_cvxpys_ill_posed_lp() -> None:
    helper = helpers.lp_7()
    helper.solve(CertSDP())
    helper.verify_objective(places=4)


@each_form
@pytest.mark.parametrize("name", ["test_lp_ineq_constraints", "test_lp_eq_constraints", "test_soc", "test_psd_cone"])
def test_cvxpys_infeasible_problems(name: str, form: Any) -> None:
    getattr(helpers.StandardTestInfeasibleProblems, name)(solver=CertSDP(form))


def duals(problem: Any) -> Any:
    values = [np.ravel(dual.value) for constraint in problem.constraints for dual in constraint.dual_variables]
    return np.concatenate([[], *values])


@pytest.mark.parametrize("model", models.MODELS)
def test_models_agree_with_clarabel(model: Callable[[], Any]) -> None:
    chosen, other, theirs = model(), model(), model()
    chosen.solve(solver=CertSDP())
    other.solve(solver=CertSDP("lmi" if chosen.solver_stats.extra_stats["form"] == "matrix" else "matrix"))
    theirs.solve(solver=cp.CLARABEL)
    assert chosen.status == theirs.status == cp.OPTIMAL
    for ours in chosen, other:
        # These two have many optimal multipliers.
        assert_agree(ours, theirs, in_duals=model not in (models.k_means, models.nuclear_norm))


def assert_agree(ours: Any, theirs: Any, in_duals: bool) -> None:
    assert ours.value == pytest.approx(theirs.value, rel=1e-6)
    assert ours.solution.opt_val == pytest.approx(ours.value, rel=1e-6)
    # A gap of 1e-8 fixes a point on a curved boundary to about its square root.
    for variable, expected in zip(ours.variables(), theirs.variables(), strict=True):
        assert_allclose(variable.value, expected.value, atol=1e-3)
    if in_duals:
        assert_allclose(duals(ours), duals(theirs), atol=1e-3 * np.max(abs(duals(theirs)), initial=1))


def test_k_means_has_optimal_duals() -> None:
    problem = models.k_means()
    problem.solve(solver=CertSDP())
    Z, N, y, t = (constraint.dual_value for constraint in problem.constraints)
    cost = problem.objective.expr.grad[problem.variables()[0]].toarray().reshape(15, 15)
    assert_allclose(cost + cost.T + y + y[:, None] + 2 * t * np.eye(15), 2 * Z + N + N.T, atol=1e-6)
    assert min(np.linalg.eigvalsh(Z)[0], N.min()) > -1e-6
    assert -y.sum() - 3 * t == pytest.approx(problem.value)


@pytest.mark.parametrize(
    ("model", "form", "order", "m"),
    [
        (models.maxcut, "matrix", 20, 20),
        (models.maxcut_in_a_square_matrix, "matrix", 10, 10),
        (models.k_means, "matrix", 15, 15 * 16 // 2 + 15 + 1),
        (models.nuclear_norm, "matrix", 18, models.nuclear_norm().constraints[0].size),
        (models.hermitian, "matrix", 16, 8),
        (models.largest_eigenvalue, "lmi", 12, 5),
        (models.hermitian_inequality, "lmi", 10, 3),
    ],
)
def test_the_sdp_has_only_the_users_constraints(model: Callable[[], Any], form: str, order: int, m: int) -> None:
    problem = model()
    problem.solve(solver=CertSDP())
    stats = problem.solver_stats.extra_stats
    assert (stats["form"], stats["sdp"].blocks, stats["sdp"].m) == (form, [Matrix(order)], m)


@pytest.mark.parametrize(("states", "seed"), [(30, 0), (12, 3)])
def test_the_bounded_real_lemma_needs_no_option(states: int, seed: int) -> None:
    problem, gain = models.h_infinity(states, seed)
    problem.solve(solver=CertSDP())
    assert (problem.status, problem.value) == (cp.OPTIMAL, pytest.approx(gain, rel=1e-5))


@pytest.mark.parametrize(("form", "n"), [("auto", 2), ("matrix", 2), ("lmi", 2), ("auto", 6), ("auto", 12)])
def test_an_unstable_system_has_no_lyapunov_function(form: Any, n: int) -> None:
    A, P = np.array([[1.0, 1], [0, -2]]) if n == 2 else models.normal(n, n), cp.Variable((n, n), symmetric=True)
    problem = cp.Problem(cp.Minimize(cp.trace(P)), [P >> np.eye(n), A.T @ P + P @ A << -np.eye(n)])
    problem.solve(solver=CertSDP(form))
    assert problem.status == cp.INFEASIBLE


def test_a_sum_of_squares_with_no_interior_is_found() -> None:
    problem = models.horn()
    problem.solve(solver=CertSDP())
    assert problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
    assert problem.constraints[0].violation().max() < 1e-6


def test_a_model_whose_dual_is_infeasible_gets_its_value() -> None:
    X = cp.Variable((2, 2), PSD=True)
    problem = cp.Problem(cp.Minimize(2 * X[0, 1]), [X[0, 0] == 0])
    problem.solve(solver=CertSDP())
    assert (problem.status, problem.value) == (cp.OPTIMAL_INACCURATE, pytest.approx(0, abs=1e-6))


def test_bisection_passes_its_threshold() -> None:
    X = cp.Variable((3, 3), PSD=True)
    problem = cp.Problem(cp.Minimize(cp.condition_number(X)), [X[0, 0] == 2, X[1, 1] == 3, X[0, 1] == 1, X[2, 2] >= 1])
    problem.solve(solver=CertSDP(), qcp=True)
    assert problem.value == pytest.approx((3 + 5**0.5) / 2, abs=1e-4)


@pytest.mark.parametrize("loss", ["sum_squares", "norm1", "norm2", "pos"])
def test_a_cost_on_residuals_is_folded(loss: str) -> None:
    factor, values = models.normal(30, 2), []
    for solver in CertSDP("matrix", method="burer-monteiro", tol=1e-7), cp.CLARABEL:
        X = cp.Variable((30, 30), PSD=True)
        residuals = cp.vec(factor @ factor.T + 0.1 * models.normal(30, 30, seed=1) - X, order="C")
        problem = cp.Problem(cp.Minimize(cp.trace(X) + 0.2 * cp.sum(getattr(cp, loss)(residuals))), [X[0, 0] == 1])
        values.append(problem.solve(solver=solver))
        assert problem.status == cp.OPTIMAL
        if solver != cp.CLARABEL:
            assert problem.solver_stats.extra_stats["solution"].phases[0] == "first-order"
    assert values[0] == pytest.approx(values[1], rel=1e-6)


def test_bounds_that_cvxpy_infers_are_not_taken() -> None:
    U, M = models.normal(6, 2), cp.Variable((2, 2), PSD=True)
    excess = cp.pos(cp.sum(cp.multiply(U @ M, U), axis=1) - 0.1)
    problem = cp.Problem(cp.Minimize(cp.sum(excess)), [M == np.eye(2)])
    assert problem.solve(solver=CertSDP()) == pytest.approx(np.sum((np.sum(U**2, axis=1) - 0.1).clip(min=0)))


def test_a_matrix_variable_keeps_its_form_though_the_dual_is_a_little_smaller() -> None:
    X = cp.Variable((30, 30), PSD=True)
    problem = cp.Problem(cp.Maximize(cp.trace(models.symmetric(30) @ X) - cp.sum(cp.abs(X))), [cp.trace(X) == 1])
    problem.solve(solver=CertSDP())
    assert (problem.status, problem.solver_stats.extra_stats["form"]) == (cp.OPTIMAL, "matrix")


@each_form
def test_infeasible_is_told_from_unbounded(form: Any) -> None:
    X, t = cp.Variable((3, 3), PSD=True), cp.Variable(nonneg=True)
    # The dual of each is infeasible.
    for side, status in (1, cp.UNBOUNDED), (-1, cp.INFEASIBLE):
        problem = cp.Problem(cp.Maximize(t), [cp.trace(X) == side])
        problem.solve(solver=CertSDP(form))
        assert (problem.status, problem.value) == (status, side * np.inf)


def test_a_stop_is_not_called_optimal() -> None:
    problem = models.maxcut()
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=CertSDP(), max_iterations=1)
    assert problem.status == cp.USER_LIMIT
    with pytest.raises(cp.SolverError, match="stalled"):
        models.maxcut().solve(solver=CertSDP(max_rank=1))


def test_parameters_and_warm_starts(capsys: pytest.CaptureFixture[str]) -> None:
    X, side, C = cp.Variable((6, 6), PSD=True), cp.Parameter(value=1.0), models.symmetric(6)
    problem, least = cp.Problem(cp.Minimize(cp.trace(C @ X) + 7), [cp.trace(X) == side]), np.linalg.eigvalsh(C)[0]
    assert problem.solve(solver=CertSDP(), verbose=True) == pytest.approx(least + 7)
    assert "rank" in capsys.readouterr().out
    cold = problem.solver_stats.num_iters
    problem.solve(solver=CertSDP(), warm_start=True)
    assert problem.solver_stats.num_iters < cold
    side.value = 3.0
    assert problem.solve(solver=CertSDP(), warm_start=True) == pytest.approx(3 * least + 7)


def at_the_edge(name: str, k: float) -> tuple[Any, float]:
    """A model whose optimum is on the edge of its objective's domain, and its value."""
    S, Z, H = cp.Variable((3, 3), PSD=True), cp.Variable((2, 2), PSD=True), cp.Variable((3, 3), hermitian=True)
    a, x, y = np.array([2.0, -1, 2]), cp.Variable(3), cp.Variable()
    objective, constraints, value = {
        "singular": (cp.Minimize(cp.matrix_frac(a, S)), [cp.trace(S) <= k], 9 / k),
        "maximised": (cp.Maximize(1 - cp.matrix_frac(k * a, S) - cp.trace(S)), [], 1 - 6 * k),
        "complex": (cp.Minimize(cp.matrix_frac(a * [1, 1j, 1], H)), [cp.real(cp.trace(H)) <= k], 9 / k),
        "beside a flat cone": (cp.Minimize(cp.matrix_frac(a, S)), [cp.trace(S) <= k, Z[0, 0] == 0], 9 / k),
        "tip": (cp.Minimize(cp.quad_over_lin(x - k, y) + y), [], 0),
        "mean": (cp.Maximize(cp.geo_mean(x) - (1 + k) * cp.sum(x)), [], 0),
        "power": (cp.Minimize(cp.sum(cp.power(x - k, 1.5) + x)), [], 3 * k),
    }[name]
    return cp.Problem(objective, constraints), value


@each_form
@pytest.mark.parametrize(("k", "tol"), [(1, 1e-8), (1e-2, 1e-5), (1e2, 1e-8)])
@pytest.mark.parametrize("name", ["singular", "maximised", "complex", "tip", "mean", "power"])
def test_the_value_is_right_at_the_edge_of_a_domain(name: str, k: float, tol: float, form: Any) -> None:
    problem, value = at_the_edge(name, k)
    problem.solve(solver=CertSDP(form, tol=tol))
    assert problem.status == cp.OPTIMAL
    assert [problem.value, problem.solution.opt_val] == pytest.approx([value, value], rel=100 * tol, abs=100 * tol)


def test_a_cone_with_no_interior_spoils_no_other() -> None:
    problem, value = at_the_edge("beside a flat cone", 1)
    assert problem.solve(solver=CertSDP("matrix")) == pytest.approx(value)


@pytest.mark.parametrize("ignore_dpp", [False, True])
def test_the_value_is_right_for_each_parameter(ignore_dpp: bool) -> None:
    S, side, solver = cp.Variable((2, 2), PSD=True), cp.Parameter(), CertSDP()
    problem = cp.Problem(cp.Minimize(cp.matrix_frac(np.array([3.0, 4]), S)), [cp.trace(S) <= side])
    for side.value in 1, 5:
        assert problem.solve(solver=solver, ignore_dpp=ignore_dpp) == pytest.approx(25 / side.value)


@each_form
def test_a_wrong_value_is_never_optimal(form: Any) -> None:
    x, y = cp.Variable(2), cp.Variable()
    # The only feasible point of the first has 0/0, and f64 holds no optimal point of the second.
    for problem, value in (
        (cp.Problem(cp.Minimize(cp.quad_over_lin(x, y) + 1), [y <= 0]), 1),
        (cp.Problem(cp.Minimize(x[0] - x[1]), [x[1] >= 1e20, x[0] - x[1] >= 0.5]), 0.5),
    ):
        problem.solve(solver=CertSDP(form))
        assert problem.status == cp.OPTIMAL_INACCURATE or problem.value == pytest.approx(value)


def test_an_objective_that_raises_is_the_solvers_error() -> None:
    S = cp.Variable((2, 2), diag=True)
    problem = cp.Problem(cp.Minimize(cp.matrix_frac(np.zeros(2), S + np.zeros((2, 2)))), [cp.diag(S) == 0])
    with pytest.raises(cp.SolverError, match="no value"):
        problem.solve(solver=CertSDP())
    assert S.value is None


@each_form
@pytest.mark.parametrize("far", [1e10, 1e20, 1e30])
def test_far_bounds(far: float, form: Any) -> None:
    x, y, S = cp.Variable(2), cp.Variable(2, bounds=[-far, far]), cp.Variable((2, 2), symmetric=True)
    floor, box = cp.sum(x) >= 0.25, [x >= -far, x <= far]
    assert cp.Problem(cp.Minimize(cp.sum(x)), [*box, floor]).solve(solver=CertSDP(form)) == pytest.approx(0.25)
    assert floor.dual_value == pytest.approx(1) and not np.any([side.dual_value for side in box])
    for objective, constraints, status, value in (
        (cp.Minimize(cp.norm(y - 1)), [cp.sum(y) == 0], cp.OPTIMAL, np.sqrt(2)),
        (cp.Minimize(cp.trace(S)), [S >> -far * np.eye(2), cp.diag(S) >= 0.25], cp.OPTIMAL, 0.5),
        (cp.Maximize(y[0] - y[1]), [y[1] >= 0.25], cp.OPTIMAL, far),
        (cp.Minimize(y[0]), [cp.sum(y) >= 0.25, cp.sum(y) <= 0], cp.INFEASIBLE, np.inf),
        (cp.Minimize(y[0]), [cp.sum(y) >= 3 * far], cp.INFEASIBLE, np.inf),
        (cp.Minimize(y[0] + x[0]), [y >= 1], cp.UNBOUNDED, -np.inf),
    ):
        problem = cp.Problem(objective, constraints)
        problem.solve(solver=CertSDP(form))
        assert (problem.status, problem.value) == (status, pytest.approx(value))


def test_a_tiny_cost_adds_up_to_a_far_bound() -> None:
    x = cp.Variable(2, bounds=[-1e12, 1e12])
    assert cp.Problem(cp.Maximize(x[0] / 1e12 - x[1]), [x[1] >= 0.25]).solve(solver=CertSDP()) == pytest.approx(0.75)


def test_other_cones_are_refused() -> None:
    x = cp.Variable()
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(cp.exp(x) - x)).solve(solver=CertSDP())
