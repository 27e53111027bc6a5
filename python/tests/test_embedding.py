"""Inside a larger program: copies, logs, bounds, and the answers to discrete problems."""

import copy
import itertools
import pickle
import tomllib
from pathlib import Path
from typing import Any

import models
import numpy as np
import pytest
from models import cp

import certsdp
from certsdp.cvxpy import CertSDP

C = models.symmetric(6)
UNIT_ROWS = [np.diag(row) for row in np.eye(6)]
each_form = pytest.mark.parametrize("form", ["matrix", "lmi"])


def turn(angle: float) -> list[list[float]]:
    return [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]


def test_problems_solvers_and_solutions_can_be_pickled_and_copied() -> None:
    problems: list[Any] = [
        certsdp.Sdp(C + 1j * np.tri(6), UNIT_ROWS, np.ones(6), relations=["<="] * 3 + ["=="] * 3),
        certsdp.Sdp(np.eye(6), UNIT_ROWS, np.arange(6), losses=certsdp.Loss("squares")),
        certsdp.Qmp([C, np.eye(6)], np.ones((2, 6, 1)), [0, -1]),
        certsdp.PoseGraph([[0, 1], [1, 5], [0, 5]], [turn(0.1)] * 3, np.ones((3, 2))),
        certsdp.Graph(C),
    ]
    solver = certsdp.Solver(tol=1e-6)
    for problem in problems:
        solution = solver.solve(problem)
        both: Any = (solver, problem, solution)
        for other, same, saved in (pickle.loads(pickle.dumps(both)), copy.deepcopy(both), map(copy.copy, both)):
            assert np.array_equal(other.solve(same).x, solution.x)
            assert saved.certificate == solution.certificate


def test_a_solved_cvxpy_problem_can_be_pickled_and_copied() -> None:
    X = cp.Variable((6, 6), PSD=True)
    problem = cp.Problem(cp.Minimize(cp.trace(C @ X)), [cp.trace(X) == 1])
    value = problem.solve(solver=CertSDP())
    for same in (pickle.loads(pickle.dumps(problem)), copy.deepcopy(problem)):
        assert same.solve(solver=CertSDP()) == pytest.approx(value)


@each_form
@pytest.mark.parametrize("sign", [1, -1])
def test_cvxpy_gets_the_bound_on_its_own_value(form: Any, sign: int, capsys: pytest.CaptureFixture[str]) -> None:
    X, least = cp.Variable((6, 6), PSD=True), np.linalg.eigvalsh(C + 3 * np.eye(6))[0] + 7
    cost = cp.trace(C @ X) + 3 * cp.trace(X) + 7
    problem = cp.Problem(cp.Minimize(cost) if sign > 0 else cp.Maximize(-cost), [cp.trace(X) == 1])
    problem.solve(solver=CertSDP(form, tol=1e-5), verbose=True)
    stats = problem.solver_stats.extra_stats
    assert stats["bound_side"] == ("lower" if (form == "matrix") == (sign > 0) else "upper")
    assert -1e-13 <= (stats["bound"] - sign * least) * (1 if stats["bound_side"] == "upper" else -1) < 1e-3
    assert f"form {form}, with the blocks" in capsys.readouterr().out


def test_cvxpys_perspective() -> None:
    x, s = cp.Variable(), cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.perspective(cp.square(x), s)), [x >= 3, s <= 2])
    assert problem.solve(solver=CertSDP()) == pytest.approx(4.5)


def test_verbose_prints_the_log_and_changes_nothing(capsys: pytest.CaptureFixture[str]) -> None:
    graph = certsdp.Graph(C)
    assert np.array_equal(certsdp.solve(graph, verbose=True).x, certsdp.solve(graph).x)
    lines = capsys.readouterr().out.splitlines()
    assert lines[0] == f"certsdp {certsdp.__version__}: SDP of order 6 with m = 6"
    assert len(lines[1]) == len(lines[2]) and lines[-1].startswith("optimal")


def test_another_objective_and_a_cutoff() -> None:
    sdp = certsdp.Sdp(np.eye(6), UNIT_ROWS, np.ones(6), maximise=True).with_objective(C)
    whole = certsdp.solve(certsdp.Sdp(C, UNIT_ROWS, np.ones(6), maximise=True))
    assert whole.objective and certsdp.solve(sdp).objective == pytest.approx(whole.objective)
    early = certsdp.solve(sdp, cutoff=whole.objective + 1, warm_start=certsdp.Point(np.eye(6)))
    assert early.status == "cutoff" and early.bound and whole.objective - 1e-6 <= early.bound <= whole.objective + 1
    blocks = [certsdp.Matrix(6), certsdp.Nonnegative(1)]
    mixed = certsdp.Sdp([None, [1.0]], [[np.eye(6)], [[1.0]]], [1.0], blocks=blocks)
    assert certsdp.solve(mixed.with_objective([C, [-50.0]])).objective == pytest.approx(-50)
    with pytest.raises(ValueError, match="each of the 2 blocks"):
        mixed.with_objective(C)


@pytest.mark.parametrize("maximise", [False, True])
def test_a_qubo_gets_its_optimum_and_a_bound(maximise: bool) -> None:
    Q = np.triu(C)
    values = [np.array(x) @ Q @ x for x in itertools.product([0, 1], repeat=6)]
    solution, found = certsdp.qubo(Q, maximise=maximise)
    assert found.value == pytest.approx(max(values) if maximise else min(values)) == found.x @ Q @ found.x
    assert solution.bound and solution.bound / found.value >= 1


def test_a_qubo_is_read_from_its_file(tmp_path: Path) -> None:
    (tmp_path / "q.txt").write_text("3 5\n1 1 3\n2 2 -1\n1 2 1\n1 2 1\n3 2 -4\n")
    with pytest.warns(UserWarning, match="q.txt: lines 4 and 5: an entry is given again"):
        assert [certsdp.qubo(tmp_path / "q.txt", maximise)[1].value for maximise in (False, True)] == [-9, 6]


def test_a_false_loop_closure_costs_most() -> None:
    ring = [[at, (at + step) % 12] for at in range(12) for step in (1, 2)]
    edges = np.array([*ring, [0, 6]])
    places = np.column_stack([np.cos(np.arange(12) * np.pi / 6), np.sin(np.arange(12) * np.pi / 6)]) * 5
    steps = places[edges[:, 1]] - places[edges[:, 0]]
    graph = certsdp.PoseGraph(edges, [turn(0)] * 24 + [turn(3)], steps, rotation_weights=[1] * 24 + [0.5])
    solution = certsdp.solve(graph)
    worst = max(graph.edge_fits(solution), key=lambda fit: fit.cost)
    assert (worst.from_id, worst.to_id) == (0, 6)
    assert sum(fit.cost for fit in graph.edge_fits(solution)) == pytest.approx(solution.objective)


def test_a_pose_graph_that_is_not_tight_names_its_dearest_edges() -> None:
    edges = [[at, (at + 1) % 40] for at in range(40)] + [[3, 23], [10, 31], [15, 38]]
    turns = [turn(angle) for angle in [np.pi / 20] * 40 + [0.1, 2, -1]]
    graph = certsdp.PoseGraph(edges, turns, [[1, 0]] * 40 + [[0.5, 0], [0, 0.3], [0, 0.3]])
    solution = certsdp.solve(graph)
    worst = max(graph.edge_fits(solution), key=lambda fit: fit.cost)
    assert solution.status == "relaxation_only"
    assert f"cost most are pose {worst.from_id} to pose {worst.to_id}" in str(solution.advice)


def test_a_cut_has_the_files_own_names(tmp_path: Path) -> None:
    path = tmp_path / "g.txt"
    path.write_text("left right\na b\nb c\n")
    with pytest.raises(ValueError, match="`csv` or `edges`"):
        certsdp.read(path)
    graph = certsdp.read(path, format="csv")
    assert isinstance(graph, certsdp.Graph)
    cut = certsdp.maxcut(pickle.loads(pickle.dumps(graph)))[1]
    assert cut.ids is not None and list(cut.ids[cut.sides == cut.sides[0]]) == ["a", "c"]


def test_the_package_has_the_crates_version_and_licences() -> None:
    root = Path(__file__).parents[2]
    assert certsdp.__version__ == tomllib.loads((root / "Cargo.toml").read_text())["package"]["version"]
    for name in ("LICENSE-APACHE", "LICENSE-MIT"):
        assert (root / "python" / name).read_bytes() == (root / name).read_bytes()
