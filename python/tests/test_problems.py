"""Problems from arrays and files, against answers that are known."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import certsdp
from certsdp import Free, Hermitian, Loss, Matrix, MatrixValue, Nonnegative, PoseGraph, Qmp, RankOne, Sdp, SecondOrder

LAYOUTS: dict[str, Callable[[Any], Any]] = {
    "dense": lambda stack: stack,
    "column-major": np.asfortranarray,
    "lists": lambda stack: stack.tolist(),
    "big-endian f32": lambda stack: stack.astype(">f4"),
    "sparse list": lambda stack: [sp.csc_matrix(matrix) for matrix in stack],
    "dense rows": lambda stack: stack.reshape(len(stack), -1),
    "sparse rows": lambda stack: sp.csr_array(stack.reshape(len(stack), -1)),
    "sparse stack": sp.coo_array,
}
COST = np.array([[2.0, -1, 0], [-1, 3, 1], [0, 1, 5]])
TARGET = np.array([[1.0, 2], [2, 0], [0, 4]])


def nearest_on_sphere() -> Qmp:
    """The point of the unit sphere that is nearest to TARGET, whose norm is 5."""
    return Qmp([np.eye(3), np.eye(3)], [-TARGET, 0 * TARGET], [0, -0.5])


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_a_qmp_in_each_layout(layout: Callable[[Any], Any]) -> None:
    A, B = np.array([np.eye(3), np.eye(3)]), np.array([-TARGET, 0 * TARGET])
    solution = certsdp.solve(Qmp(layout(A), layout(B), [0, -0.5], shape=(3, 2)))
    assert (solution.status, solution.certificate.strictly_complementary) == ("optimal", True)
    assert_allclose(solution.x, TARGET / 5, atol=1e-7)
    assert_allclose(solution.multipliers, [4], atol=1e-6)
    assert solution.bound == pytest.approx(-4.5)


def test_an_inequality_that_is_slack() -> None:
    solution = certsdp.solve(Qmp([np.eye(3), np.eye(3)], [-TARGET, 0 * TARGET], [0, -50], inequality=[True]))
    assert_allclose(solution.x, TARGET, atol=1e-6)


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize("maximise", [False, True])
def test_an_sdp_in_each_layout(layout: Callable[[Any], Any], maximise: bool) -> None:
    values, vectors = np.linalg.eigh(COST)
    value, vector = values[-maximise], vectors[:, -maximise]
    sdp = Sdp(COST, layout(np.eye(3)[None]), [1], maximise=maximise)
    solution = certsdp.solve(sdp)
    assert (solution.status, sdp.maximises) == ("optimal", maximise)
    assert_allclose(solution.multipliers, [value], atol=1e-6)
    (block,) = sdp.by_block(solution)
    assert isinstance(block, MatrixValue)
    assert_allclose(block.value, np.outer(vector, vector), atol=1e-4)
    assert_allclose(block.slack.toarray(), (-1) ** maximise * (COST - value * np.eye(3)), atol=1e-6)


def test_blocks_and_relations() -> None:
    # Minimise t + 3u₀ + u₁ subject to tr Y − t = 5, Y₀₁ ≥ 1, u₀ + u₁ = 4 and u₁ ≤ 3.
    blocks = [Matrix(2), Free(1), Nonnegative(2)]
    on_y = np.array([np.eye(2), [[0, 1], [0, 0]], np.zeros((2, 2)), np.zeros((2, 2))])
    on_t, on_u = np.array([[-1], [0], [0], [0]]), sp.csr_array([[0, 0], [0, 0], [1, 1], [0, 1]])
    sdp = Sdp([None, [1], [3, 1]], [on_y, on_t, on_u], [5, 1, 4, 3], relations=["==", ">=", "==", "<="], blocks=blocks)
    solution = certsdp.solve(sdp)
    assert (solution.status, sdp.blocks, sdp.m) == ("optimal", blocks, 4)
    for block, expected in zip(
        sdp.by_block(solution), [np.ones((2, 2)), np.array([-3]), np.array([1, 3])], strict=True
    ):
        assert_allclose(block.value, expected, atol=1e-5)
    assert_allclose(solution.multipliers, [-1, 2, 3, 2], atol=1e-5)
    assert certsdp.solve(sdp.with_sides([5, 2, 4, 3]), warm_start=solution).objective == pytest.approx(5)


def test_rank_one_terms_equal_their_matrices() -> None:
    G, weights = np.random.default_rng(0).normal(size=(3, 3)), np.array([1.0, 2, 3])
    terms = RankOne(G, index=[2, 1, 2], weight=weights)
    outer = np.einsum("p,pi,pj->pij", weights, G, G)
    matrices = np.array([outer[1], outer[0] + outer[2]])
    sdp = Sdp(COST, None, [1, 2], rank_one=terms)
    solution, expected = certsdp.solve(sdp), certsdp.solve(Sdp(COST, matrices, [1, 2]))
    assert solution.objective == pytest.approx(expected.objective)
    (block,) = sdp.by_block(solution)
    assert isinstance(block, MatrixValue)
    slack = block.slack.toarray() + (block.G.toarray().T * block.weights) @ block.G.toarray()
    assert_allclose(slack, COST - np.tensordot(solution.multipliers, matrices, 1), atol=1e-9)
    qmp = Qmp([COST, 0 * COST, 0 * COST], None, [0, -0.5, -1], shape=(3, 2), rank_one=terms)
    assert certsdp.solve(qmp).objective == pytest.approx(np.sum(COST * block.value) / 2)


def test_a_pose_graph_recovers_exact_poses() -> None:
    random = np.random.default_rng(1)
    R, t = Rotation.from_rotvec(random.normal(size=(5, 3))).as_matrix(), random.normal(size=(5, 3))
    R[0], t[0] = np.eye(3), 0
    i, j = np.triu_indices(5, 1)
    edges, turns = np.column_stack([10 * i, 10 * j]), R[i].transpose(0, 2, 1) @ R[j]
    graph = PoseGraph(edges, turns, np.einsum("eab,ea->eb", R[i], t[j] - t[i]), rotation_weights=2)
    rotations, translations = graph.poses(certsdp.solve(graph))
    assert graph.ids.tolist() == [0, 10, 20, 30, 40]
    assert_allclose(rotations, R, atol=1e-6)
    assert_allclose(translations, t, atol=1e-6)
    averaging = PoseGraph(edges, turns)
    assert certsdp.solve(averaging).x.shape == (12, 3)
    assert_allclose(averaging.poses(certsdp.solve(averaging))[0], R, atol=1e-6)


def test_a_files_landmarks_and_unknown_lines(tmp_path: Path) -> None:
    (tmp_path / "a.g2o").write_text("EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\nEDGE_SE2_XY 1 7 2 3 1 0 1\nEDGE_NOVEL 0 1 5\n")
    with pytest.raises(ValueError, match="EDGE_NOVEL"):
        certsdp.read(tmp_path / "a.g2o")
    with pytest.warns(UserWarning, match="EDGE_NOVEL"):
        graph = certsdp.read(tmp_path / "a.g2o", ignore_unknown=True)
    assert isinstance(graph, PoseGraph)
    ids, positions = graph.landmarks(certsdp.solve(graph))
    assert ids.tolist() == [7]
    assert_allclose(positions, [[3, 3]], atol=1e-6)


def test_maxcut_of_a_five_cycle(tmp_path: Path) -> None:
    (tmp_path / "cycle.txt").write_text("5 5\n1 2 1\n2 3 1\n3 4 1\n4 5 1\n5 1 1\n")
    weights, graph = np.roll(np.eye(5), 1, 0) + np.roll(np.eye(5), -1, 0), certsdp.read(tmp_path / "cycle.txt")
    assert isinstance(graph, certsdp.Graph)
    for solution, cut in certsdp.maxcut(weights), certsdp.maxcut(sp.triu(weights)), certsdp.maxcut(graph):
        assert solution.bound == pytest.approx(2.5 * (1 + np.cos(np.pi / 5)), rel=2e-4)
        assert cut.weight == np.sum(cut.sides != np.roll(cut.sides, 1)) == 4


def test_rays_come_back_and_verify() -> None:
    infeasible, unbounded = Sdp(COST, [np.eye(3)], [-1]), Sdp(-np.eye(2), [np.diag([1, 0])], [1])
    for problem, status in (infeasible, "infeasible"), (unbounded, "unbounded"):
        solution = certsdp.solve(problem)
        assert (solution.status, solution.objective, solution.bound) == (status, None, None)
        assert certsdp.verify(problem, solution).proves == status


def test_verify_refuses_a_point_that_was_moved() -> None:
    problem = nearest_on_sphere()
    assert certsdp.verify(problem, certsdp.Point(TARGET / 5, [4])).proves == "optimal"
    assert certsdp.verify(problem, certsdp.Point(TARGET / 5 + 1e-4, [4])).proves is None


def test_files_round_trip(tmp_path: Path) -> None:
    for problem, name in (nearest_on_sphere(), "a.npz"), (Sdp(COST, [np.eye(3)], [1], maximise=True), "a.dat-s.gz"):
        problem.write(tmp_path / name)
        problem.write_solution(tmp_path / "solution.npz", certsdp.solve(problem))
        again = certsdp.read(str(tmp_path / name))
        assert isinstance(again, certsdp.Problem) and repr(again) == repr(problem)
        assert certsdp.verify(again, again.read_solution(tmp_path / "solution.npz")).proves == "optimal"


def test_reading_warns_and_keeps_a_planted_point(tmp_path: Path) -> None:
    np.savez(tmp_path / "a.npz", B=np.zeros((1, 3, 2)), c=[0], X_star=TARGET, notes=[1])
    with pytest.warns(UserWarning, match=r"a\.npz: .*notes"):
        problem = certsdp.read(tmp_path / "a.npz")
    assert isinstance(problem, Qmp) and problem.planted is not None
    assert_allclose(problem.planted, TARGET)


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array, np.ndarray.tolist])
def test_complex_data_make_a_hermitian_block(layout: Callable[[Any], Any]) -> None:
    C, g = COST + 1j * (np.triu(COST) - np.tril(COST)), np.array([1, 2j, 1 - 1j])
    values, vectors = np.linalg.eigh(C + np.outer(g, g.conj()))
    sdp = Sdp(layout(C), [np.eye(3)], [1], rank_one=RankOne(layout(g[None]), 0))
    (block,) = sdp.by_block(certsdp.solve(sdp))
    assert sdp.blocks == [Hermitian(3)] and isinstance(block, MatrixValue) and block.factor.shape == (3, 1)
    assert_allclose(block.value, np.outer(vectors[:, 0], vectors[:, 0].conj()), atol=1e-6)
    slack = block.slack + block.G.T @ sp.diags_array(block.weights) @ block.G.conj()
    assert_allclose(slack.toarray(), C + np.outer(g, g.conj()) - values[0] * np.eye(3), atol=1e-6)
    rows, cols = np.indices((3, 3)).reshape(2, -1)
    index, values = np.repeat([0, 1], 9), np.append(C, np.eye(3))
    sdp = Sdp.from_entries([Matrix(3)], index, 0, np.tile(rows, 2), np.tile(cols, 2), values, [1])
    assert_allclose(sdp.by_block(certsdp.solve(sdp))[0].slack.toarray()[0, 1], C[0, 1])  # type: ignore[union-attr]


def test_a_second_order_cone_and_losses_among_constraints() -> None:
    # The least t + 2(u − 5)² + |v − 7|/10 with t ≥ ‖(u, v, w)‖ and w = 0.
    losses = [Loss("absolute", 0.1, slice(2, 3)), Loss("squares", 2, slice(0, 1))]
    sdp = Sdp([[1, 0, 0, 0]], [np.eye(4)[[1, 3, 2]]], [5, 0, 7], blocks=[SecondOrder(4)], losses=losses)
    t, u, v, w = sdp.by_block(certsdp.solve(sdp))[0].value
    assert_allclose([u / t, v / t, t, w], [4 * (5 - u), 0.1, np.hypot(u, v), 0], atol=1e-4)


REFUSED: dict[str, Callable[[], object]] = {
    "function 0: the matrix is not symmetric": lambda: Qmp([np.triu(COST)], [TARGET], [0]),
    "function 0: entry .* of B is NaN": lambda: Qmp([COST], [TARGET * np.nan], [0]),
    r"A has shape \(1, 2, 2\)": lambda: Qmp([np.eye(2)], [TARGET], [0]),
    "A has 2 matrices": lambda: Qmp([sp.eye(3), sp.eye(3)], [TARGET], [0]),
    "A must be an array of real numbers": lambda: Qmp([COST, np.eye(2)], [TARGET, TARGET], [0, 0]),
    "give shape": lambda: Qmp([COST], None, [0]),
    "c is empty": lambda: Qmp(None, None, [], shape=(1, 1)),
    "inequality has shape": lambda: Qmp([COST], [TARGET], [0], inequality=[True]),
    r"C\[0\] must be an array of real numbers": lambda: Sdp([[1j]], [None], [], blocks=[Free(1)]),
    "its type is complex128": lambda: Qmp([sp.csr_array(1j * COST)], [TARGET], [0]),
    "must have consecutive equalities": lambda: Sdp(COST, [COST], [1], losses=[Loss("norm"), Loss("hinge")]),
    "its number must be positive": lambda: Sdp(COST, [COST], [1], losses=Loss("squares", 0)),
    "function 1: the right-hand side is inf": lambda: Sdp(COST, [COST], [np.inf]),
    'a relation is "<"': lambda: Sdp(COST, [COST], [1], relations="<"),
    "each of the 2 blocks": lambda: Sdp([COST], [None], [], blocks=[Matrix(3), Free(1)]),
    r"index\[0\] is 2": lambda: Sdp(COST, None, [1], rank_one=RankOne([[1, 0, 0]], 2)),
    "order 2 does not fit block 0": lambda: Sdp(COST, None, [1], rank_one=RankOne([[1, 0]], 1)),
    r"row\[0\] is 4294967296": lambda: Sdp.from_entries([Matrix(2)], 0, 0, [2**32], [0], [1], []),
    "may each be at most": lambda: Sdp.from_entries([Matrix(2**40)], 0, 0, [2**32], [0], [1], []),
    "must be square": lambda: certsdp.maxcut(np.ones((2, 3))),
    "rigid motion": lambda: PoseGraph([[0, 1]], [2 * np.eye(2)]),
    "edges has shape": lambda: PoseGraph([0, 1], [np.eye(2)]),
    "missing.npz": lambda: certsdp.read("missing.npz"),
    "the tolerance is 2": lambda: certsdp.solve(nearest_on_sphere(), tol=2),
    "time_limit is -1": lambda: certsdp.solve(nearest_on_sphere(), time_limit=-1),
    "threads is -1": lambda: certsdp.solve(nearest_on_sphere(), threads=-1),
    "one of: auto, gpu, cpu": lambda: certsdp.solve(nearest_on_sphere(), backend="tpu"),  # type: ignore[arg-type]
    "needs 3×2": lambda: certsdp.solve(nearest_on_sphere(), warm_start=certsdp.Point(COST, [0])),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_names_its_cause(message: str) -> None:
    with pytest.raises(ValueError, match=message):
        REFUSED[message]()


def test_other_failures_have_their_own_types() -> None:
    with pytest.raises(TypeError, match="no option `tolerance`"):
        certsdp.solve(nearest_on_sphere(), tolerance=1e-3)  # type: ignore[call-arg]
    with pytest.raises(RuntimeError, match="adapter"):
        certsdp.solve(nearest_on_sphere(), backend="gpu", adapter="no such card")
