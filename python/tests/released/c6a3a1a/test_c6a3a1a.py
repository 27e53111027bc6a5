"""Uses every name, keyword and attribute of the package at commit c6a3a1a, on problems whose answers are known."""

from pathlib import Path
from typing import Any, Literal

import cvxpy
import numpy as np
import pytest
import scipy.sparse as sp

import certsdp
from certsdp import (
    Block,
    Certificate,
    Cut,
    Free,
    Graph,
    Matrix,
    MatrixValue,
    Nonnegative,
    Options,
    Point,
    PoseGraph,
    Problem,
    Progress,
    Qmp,
    RankOne,
    Sdp,
    Solution,
    Solver,
    VectorValue,
    maxcut,
    read,
    solve,
    verify,
)
from certsdp.cvxpy import CertSDP

cp: Any = cvxpy
Form = Literal["auto", "matrix", "lmi"]
each_form = pytest.mark.parametrize("form", ["auto", "matrix", "lmi"])

PENTAGON = np.roll(np.eye(5), 1, axis=0) + np.roll(np.eye(5), -1, axis=0)
PENTAGON_BOUND = (25 + 5 * 5**0.5) / 8


def near(found: Any, expected: Any) -> bool:
    return np.shape(found) == np.shape(expected) and np.allclose(found, expected, rtol=0, atol=1e-3)


def has_optimum(solution: Solution, optimum: float) -> bool:
    return solution.status == "optimal" and near([solution.objective, solution.bound], [optimum, optimum])


def circle() -> Qmp:
    """The point of the unit circle that is nearest to (3, 4)."""
    return Qmp(A=[np.eye(2), np.eye(2)], B=[[[-3], [-4]], [[0], [0]]], c=[0, -0.5])


def rebuilt(record: Any, fields: str) -> None:
    """The class takes these fields by name, and in this order."""
    values = {name: getattr(record, name) for name in fields.split()}
    for copy in (type(record)(**values), type(record)(*values.values())):
        assert all(getattr(copy, name) is value for name, value in values.items())


def test_every_name_is_exported() -> None:
    names = """Block Certificate Cut Free Graph Matrix MatrixValue Nonnegative Options Point PoseGraph Problem Progress
        Qmp RankOne Sdp Solution Solver VectorValue maxcut read solve verify"""
    assert set(names.split()) <= set(certsdp.__all__)
    assert all(issubclass(kind, Problem) for kind in (Qmp, Sdp, PoseGraph))
    assert all(issubclass(kind, Block) for kind in (Matrix, Nonnegative, Free))


def test_a_solution_has_its_attributes() -> None:
    solution = solve(problem=circle(), backend="cpu", precision="f64")
    assert has_optimum(solution, -4.5) and near(solution.x, [[0.6], [0.8]]) and near(solution.multipliers, [4])
    assert (solution.backend, solution.adapter, solution.precision, solution.advice) == ("cpu", None, "f64", None)
    assert solution.seconds > 0 and solution.phases and all(isinstance(phase, str) for phase in solution.phases)
    for count in ("iterations", "products", "dispatches", "readbacks", "bytes_uploaded", "bytes_downloaded"):
        assert isinstance(solution.work[count], int)
    rebuilt(solution, "status point certificate advice backend adapter precision phases seconds work")

    point: Point = solution.point
    assert near(point.x, solution.x) and near(point.multipliers, solution.multipliers)
    assert point.relaxed is None and point.infeasible_ray is None and point.unbounded_ray is None

    proof: Certificate = solution.certificate
    assert proof.proves == "optimal" and near([proof.objective, proof.bound], [-4.5, -4.5])
    assert proof.strictly_complementary and proof.lambda_min is not None and 0 < proof.lambda_min <= 5.001
    assert max(proof.max_violation, proof.feasibility, proof.stationarity, proof.gap) < 1e-7
    assert proof.dual_feasibility is None or proof.dual_feasibility < 1e-7
    errors = "feasibility stationarity gap dual_feasibility"
    rebuilt(proof, f"proves objective bound max_violation strictly_complementary lambda_min {errors}")


def test_a_point_from_anywhere_is_verified() -> None:
    exact = Point(x=[[0.6], [0.8]], multipliers=[4], relaxed=None, infeasible_ray=None, unbounded_ray=None)
    assert verify(problem=circle(), point=exact, tol=1e-10).proves == "optimal"
    rough = Point([[0.6], [0.80001]], [4])
    assert verify(circle(), rough).proves is None and verify(circle(), rough, 1e-3).proves == "optimal"
    whole = Point([[1]], [2], [[3, 4]], [5], [[6]])
    assert near(whole.relaxed, [[3, 4]]) and near(whole.infeasible_ray, [5]) and near(whole.unbounded_ray, [[6]])
    assert Point([[1]]).multipliers.shape == (0,)


def test_a_qmp_takes_each_kind_of_array() -> None:
    B, c = np.array([[[-3], [-4]], [[0], [0]]]), [0, -0.5]
    for qmp in (
        Qmp(np.array([np.eye(2)] * 2), B, c, inequality=True),
        Qmp([sp.eye_array(2)] * 2, [sp.csr_array(each) for each in B], c, inequality=[True]),
        Qmp(sp.csr_matrix([[1, 0, 0, 1]] * 2), sp.coo_array(B[:, :, 0]), c, shape=(2, 1)),
        Qmp(None, B, c, rank_one=[RankOne(np.eye(2), 0), RankOne(G=2 * np.eye(2), index=[1, 1], weight=0.25)]),
    ):
        assert (qmp.shape, qmp.m, qmp.planted) == ((2, 1), 1, None) and has_optimum(solve(qmp), -4.5)


def test_a_relaxation_that_is_not_tight_is_reported() -> None:
    A = [1 - np.eye(3), *(np.diag(2 * row) for row in np.eye(3))]
    solution = solve(Qmp(A, None, [0, -1, -1, -1], shape=(3, 1)))
    assert solution.status == "relaxation_only" and near(solution.bound, -1.5) and solution.point.relaxed is not None


def test_an_sdp_has_blocks_of_each_kind() -> None:
    # Minimise tr Y + u + 2s subject to Y₀₀ + 2Y₀₁ + Y₁₁ ≥ 2, u + s = −3 and Y₀₀ ≤ 9, with u free and s ≥ 0.
    blocks: list[Block] = [Matrix(order=2), Free(1), Nonnegative(1)]
    assert [(block.kind, block.order) for block in blocks] == [("matrix", 2), ("free", 1), ("nonnegative", 1)]
    term, relations, column = RankOne([[1, 1]], [1], 1.0, 0), [">=", "==", "<="], [[0], [1], [0]]
    rebuilt(term, "G index weight block")
    from_arrays = Sdp(
        C=[np.eye(2), [1], [2]],
        A=[[np.zeros((2, 2)), np.zeros((2, 2)), np.diag([1, 0])], column, column],
        b=[2, -3, 9],
        relations=relations,
        maximise=False,
        blocks=blocks,
        rank_one=term,
    )
    from_entries = Sdp.from_entries(
        blocks=blocks,
        index=[0, 0, 0, 0, 2, 2, 3],
        block=[0, 0, 1, 2, 1, 2, 0],
        row=[0, 1, 0, 0, 0, 0, 0],
        col=[0, 1, 0, 0, 0, 0, 0],
        value=[1, 1, 1, 2, 1, 1, 1],
        b=[2, -3, 9],
        relations=relations,
        maximise=False,
        rank_one=[term],
    )
    for sdp in (from_arrays, from_entries):
        assert (sdp.blocks, sdp.m, sdp.maximises) == (blocks, 3, False)
        solution = solve(sdp)
        assert has_optimum(solution, -2) and near(solution.multipliers, [0.5, 1, 0])
        Y, u, s = sdp.by_block(solution=solution)
        assert isinstance(Y, MatrixValue) and isinstance(u, VectorValue) and isinstance(s, VectorValue)
        assert near(Y.value, np.full((2, 2), 0.5)) and near(Y.factor @ Y.factor.T, Y.value)
        G = Y.G.toarray()
        assert near(Y.slack.toarray() + G.T @ np.diag(Y.weights) @ G, [[0.5, -0.5], [-0.5, 0.5]])
        assert near([u.value, u.slack, s.value, s.slack], [[-3], [0], [0], [1]])
        rebuilt(Y, "factor slack G weights")
        rebuilt(u, "value slack")
        assert has_optimum(solve(sdp.with_sides(b=[4, 1, 9]), warm_start=solution.point), 3)


def test_an_sdp_is_maximised_by_each_method() -> None:
    sdp = Sdp([[0, 1], [0, 0]], [np.diag([1, 0]), np.diag([0, 1])], [1, 4], relations="<=", maximise=True)
    assert sdp.maximises and sdp.blocks == [Matrix(2)]
    for method in ("auto", "burer-monteiro", "interior-point"):
        solution = solve(sdp, method=method)
        assert has_optimum(solution, 2) and near(solution.multipliers, [1, 0.25])
    assert "interior-point" in solution.phases
    assert has_optimum(solve(circle(), method="paper"), -4.5)


def test_a_problem_with_no_optimum_has_a_ray() -> None:
    for sdp, status in [
        (Sdp(np.eye(2), [np.eye(2)], [-1]), "infeasible"),
        (Sdp(np.diag([0, -1]), [np.diag([1, 0])], [1]), "unbounded"),
    ]:
        solution = solve(sdp)
        assert (solution.status, solution.objective, solution.bound) == (status, None, None)
        assert getattr(solution.point, f"{status}_ray") is not None and verify(sdp, solution).proves == status


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_pose_graph_gives_its_poses(tmp_path: Path) -> None:
    turn = np.array([[0, -1], [1, 0]])
    graph = PoseGraph(
        edges=[[4, 9], [4, 9]],
        rotations=[turn, turn],
        translations=[[1, 0], [2, 0]],
        rotation_weights=[1, 2],
        translation_weights=[3, 1],
    )
    solution = solve(graph)
    rotations, translations = graph.poses(solution=solution)
    assert has_optimum(solution, 0.75) and graph.dimension == 2 and graph.ids.tolist() == [4, 9]
    assert near(rotations, [np.eye(2), turn]) and near(translations, [[0, 0], [1.25, 0]])
    for turns in (graph.rotations_only(), PoseGraph([[4, 9]], [turn])):
        assert near(turns.poses(solve(turns).point)[0], rotations)
    graph.write(tmp_path / "graph.g2o")
    graph.write_solution(tmp_path / "poses.g2o", solution)
    assert verify(read(tmp_path / "graph.g2o"), graph.read_solution(tmp_path / "poses.g2o"), 1e-6).proves == "optimal"


def test_a_pose_graphs_file_has_landmarks_and_unknown_lines(tmp_path: Path) -> None:
    path = tmp_path / "walk.g2o"
    path.write_text("EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\nEDGE_SE2_XY 0 7 2.3 0 1 0 1\nEDGE_SE2_XY 1 7 1 0 1 0 1\nOTHER 0\n")
    with pytest.raises(ValueError):
        read(path)
    with pytest.warns(UserWarning):
        graph = read(path=path, ignore_unknown=True)
    assert isinstance(graph, PoseGraph)
    ids, positions = graph.landmarks(solution=solve(graph))
    assert ids.tolist() == [7] and near(positions, [[2.2, 0]])


def test_problems_and_solutions_go_through_files(tmp_path: Path) -> None:
    qmp, solution = circle(), solve(circle())
    qmp.write(path=tmp_path / "circle.npz")
    qmp.write(str(tmp_path / "circle.dat-s"))
    qmp.write_solution(path=tmp_path / "x.npz", solution=solution)
    assert np.array_equal(qmp.read_solution(path=tmp_path / "x.npz").x, solution.x)
    relaxation = read(str(tmp_path / "circle.dat-s"))
    assert isinstance(relaxation, Sdp) and relaxation.maximises and has_optimum(solve(relaxation), 4.5)
    with np.load(tmp_path / "circle.npz") as arrays:
        np.savez(tmp_path / "planted.npz", X_star=[[0.6], [0.8]], **arrays)
    planted = read(tmp_path / "planted.npz")
    assert isinstance(planted, Qmp) and near(planted.planted, solve(planted).x)


def test_a_graph_is_cut(tmp_path: Path) -> None:
    (tmp_path / "pentagon").write_text("5 5\n1 2\n2 3\n3 4\n4 5\n5 1\n")
    stored = read(tmp_path / "pentagon")
    assert isinstance(stored, Graph)
    for graph in (stored, Graph(weights=sp.csr_array(np.triu(PENTAGON)))):
        solution, cut = maxcut(graph=graph, tol=1e-6, seed=1)
        assert isinstance(cut, Cut) and has_optimum(solution, PENTAGON_BOUND) and cut.sides.dtype == np.int8
        assert cut.weight == 4 == (PENTAGON * (1 - np.outer(cut.sides, cut.sides))).sum() / 4
        assert np.array_equal(graph.round(solution=solution, seed=1).sides, cut.sides)
        assert graph.round(solve(graph).point).weight == 4 and verify(graph, solution, 1e-5).proves == "optimal"
        assert has_optimum(solve(graph.relaxation()), PENTAGON_BOUND)
        rebuilt(cut, "weight sides")
    assert maxcut(PENTAGON)[1].weight == 4


def test_a_solver_takes_every_option() -> None:
    steps: list[Progress] = []
    options = Options(
        tol=1e-9,
        time_limit=600.0,
        max_iterations=10_000,
        max_rank=3,
        method="auto",
        backend="cpu",
        precision="mixed",
        adapter=None,
        gpu_memory=10**9,
        threads=1,
        seed=7,
        warm_start=None,
        callback=steps.append,
        watch_x=True,
    )
    solver, graph = Solver(**options), Graph(PENTAGON)
    solution = solver.solve(problem=graph)
    assert has_optimum(solution, PENTAGON_BOUND) and solution.x.shape[1] <= 3 and solution.precision == "mixed"
    assert len(steps) == solution.work["iterations"] == steps[-1].iteration and steps[-1].seconds > 0
    assert any(step.x is not None and step.x.shape == (5, step.rank) for step in steps)
    assert all(step.phase in solution.phases and (step.bound or np.inf) > PENTAGON_BOUND - 1e-12 for step in steps)
    rebuilt(steps[-1], "phase iteration seconds rank objective bound feasibility stationarity gap x")
    assert solver.solve(graph, max_iterations=1).status == "iteration_limit"
    assert solver.solve(graph, time_limit=0).status == "time_limit"
    assert solver.solve(graph, backend="auto", precision="auto", warm_start=solution).status == "optimal"


def test_a_callback_stops_a_solve() -> None:
    def stop(progress: Progress) -> None:
        raise StopIteration

    def interrupt(progress: Progress) -> None:
        raise KeyboardInterrupt

    assert solve(Graph(PENTAGON), callback=stop).status == "interrupted"
    with pytest.raises(KeyboardInterrupt) as raised:
        solve(Graph(PENTAGON), callback=interrupt)
    assert vars(raised.value)["solution"].status == "interrupted"


def test_each_failure_has_its_class(tmp_path: Path) -> None:
    misspelt: Any = {"tolerance": 1e-3}
    with pytest.raises(TypeError):
        solve(circle(), **misspelt)
    with pytest.raises(ValueError):
        Sdp(np.eye(2), [np.eye(3)], [1])
    with pytest.raises(OSError):
        circle().write(tmp_path / "no such folder" / "circle.npz")
    with pytest.raises(RuntimeError):
        solve(circle(), backend="gpu", adapter="no such adapter")


@each_form
def test_cvxpy_solves_in_each_form(form: Form) -> None:
    X = cp.Variable((5, 5), PSD=True)
    diagonal = cp.diag(X) == 1
    problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(PENTAGON, 1 - X)) / 4), [diagonal])
    for solver, options in [(CertSDP(form=form, tol=1e-9), {}), (CertSDP(), {"form": form, "time_limit": 600})]:
        problem.solve(solver=solver, **options)
        assert problem.status == "optimal" and near(problem.value, PENTAGON_BOUND)
        assert near(np.diag(X.value), np.ones(5)) and near(diagonal.dual_value.sum(), PENTAGON_BOUND - 2.5)
        stats = problem.solver_stats
        assert stats.solver_name == solver.name() == "CERTSDP" and stats.solve_time > 0 and stats.num_iters >= 0
        taken, sdp, solution = (stats.extra_stats[key] for key in ("form", "sdp", "solution"))
        assert (
            taken == ("lmi" if form == "lmi" else "matrix") and isinstance(sdp, Sdp) and isinstance(solution, Solution)
        )
        assert Matrix(5) in sdp.blocks and verify(sdp, solution, 1e-7).proves == solution.status == "optimal"


@each_form
def test_cvxpy_takes_each_cone(form: Form) -> None:
    x, t, radius = cp.Variable(2), cp.Variable(), cp.Parameter()
    ball, floor = cp.norm(x) <= radius, x[0] >= -9
    problem = cp.Problem(cp.Minimize(t - 3 * x[0] - 4 * x[1]), [ball, floor, t * np.eye(5) >> PENTAGON])
    for radius.value in (1, 2):
        problem.solve(solver=CertSDP(form), warm_start=True)
        assert problem.status == "optimal" and near(problem.value, 2 - 5 * radius.value)
        assert near(x.value / radius.value, [0.6, 0.8]) and near([ball.dual_value, floor.dual_value], [5, 0])

    H = cp.Variable((2, 2), hermitian=True)
    problem = cp.Problem(cp.Minimize(cp.real(cp.trace(np.array([[1, 2j], [-2j, 1]]) @ H))), [H >> 0, cp.trace(H) == 1])
    assert near(problem.solve(solver=CertSDP(form)), -1)


def test_cvxpy_takes_an_inequality_in_few_variables_as_an_lmi(capsys: pytest.CaptureFixture[str]) -> None:
    t = cp.Variable()
    problem = cp.Problem(cp.Minimize(t), [t * np.eye(5) >> PENTAGON])
    assert near(problem.solve(solver=CertSDP(), verbose=True), 2) and "rank" in capsys.readouterr().out
    assert problem.solver_stats.extra_stats["form"] == "lmi" and problem.solver_stats.extra_stats["sdp"].m == 1
    assert CertSDP("lmi") == CertSDP(form="lmi") != CertSDP() and "certsdp" in CertSDP().cite(None)


@each_form
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_cvxpy_gets_each_status(form: Form) -> None:
    X = cp.Variable((2, 2), PSD=True)
    for constraint, options, status in [
        (cp.trace(X) == -1, {}, "infeasible"),
        (X[0, 0] == 1, {}, "unbounded"),
        (X[0, 0] + 2 * X[1, 1] + X[0, 1] == 1, {"max_iterations": 1}, "user_limit"),
    ]:
        problem = cp.Problem(cp.Maximize(X[1, 1]), [constraint])
        problem.solve(solver=CertSDP(form), **options)
        assert problem.status == status
