"""Watching, stopping and restarting a solve."""

import collections
import multiprocessing
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import certsdp


def graph(vertices: int) -> certsdp.Graph:
    random = np.random.default_rng(0)
    ends = random.integers(vertices, size=(2, 3 * vertices))
    weights = sp.coo_array((random.normal(size=3 * vertices), (ends[0], ends[1])), shape=(vertices, vertices))
    return certsdp.Graph(weights + weights.T)


def endless() -> certsdp.Sdp:
    """A problem that takes minutes."""
    return graph(50_000).relaxation()


def test_the_callback_sees_each_iteration_on_the_calling_thread() -> None:
    seen: list[tuple[certsdp.Progress, int]] = []
    solution = certsdp.solve(graph(60), callback=lambda step: seen.append((step, threading.get_ident())), watch_x=True)
    assert solution.status == "optimal"
    assert {thread for _, thread in seen} == {threading.get_ident()}
    assert seen[-1][0].iteration == solution.work["iterations"]
    assert {len(step.x) for step, _ in seen if step.x is not None} == {60}


def test_the_callback_can_stop_a_solve() -> None:
    def enough(_: certsdp.Progress) -> None:
        raise StopIteration

    assert certsdp.solve(graph(2000), callback=enough).status == "interrupted"
    with pytest.raises(ZeroDivisionError) as raised:
        certsdp.solve(graph(2000), callback=lambda _: 1 / 0)
    assert vars(raised.value)["solution"].status == "interrupted"


def test_limits_have_their_statuses() -> None:
    assert certsdp.solve(graph(2000), time_limit=0).status == "time_limit"
    assert certsdp.solve(graph(2000), max_iterations=1).status == "iteration_limit"


def test_a_warm_start_saves_iterations() -> None:
    solver, problem = certsdp.Solver(backend="cpu"), graph(60)
    cold = solver.solve(problem)
    warm = solver.solve(problem, warm_start=cold)
    assert warm.status == "optimal" and warm.work["iterations"] < cold.work["iterations"]


def test_a_busy_solver_refuses_and_recovers() -> None:
    solver, problem = certsdp.Solver(), graph(20)
    with pytest.raises(RuntimeError, match="already solving"):
        solver.solve(problem, callback=lambda _: solver.solve(problem))
    assert solver.solve(problem).status == "optimal"


# The signal comes from a Python thread, which can send it only if the solve has let go of the GIL.
INTERRUPTED = f"""
import signal, sys, threading
sys.path.insert(0, {str(Path(__file__).parent)!r})
import certsdp, test_running
problem = test_running.endless()
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(0.5, signal.raise_signal, [{signal.SIGINT:d}]).start()
try:
    certsdp.solve(problem, time_limit=60)
except KeyboardInterrupt as stop:
    print(stop.solution.status)
"""


def test_ctrl_c_stops_a_solve_and_other_threads_run_meanwhile() -> None:
    child = subprocess.run([sys.executable, "-c", INTERRUPTED], capture_output=True, text=True, check=True)
    assert child.stdout == "interrupted\n"


KEPT = certsdp.Solver()


def status_of_a_small_solve() -> str:
    assert certsdp.maxcut(graph(20))[0].status == "optimal"
    return KEPT.solve(graph(20)).status


def test_a_bound_says_how_it_was_proved() -> None:
    problem = graph(11_000)
    solution = certsdp.solve(problem, tol=1e-3)
    assert solution.proof == certsdp.Proof("lanczos", 1e-9, 0.0, "host")
    assert solution.proved_gap is not None and 0 < solution.proved_gap <= 1e-3
    factored = certsdp.Proof("cholesky", 0.0, 0.0, "host")
    assert certsdp.verify(problem, solution, 1e-3, proof="cholesky", seed=1).proof == factored
    assert certsdp.solve(problem, tol=1e-3, proof="cholesky").proof == factored


def test_repeated_entries_count_exactly() -> None:
    index, rows, values = [0, 0, 0, 1, 2], [0, 0, 1, 0, 1], [4e15, -0.25, -4e15, 1, 1]
    bound = certsdp.solve(certsdp.Sdp.from_entries([certsdp.Matrix(2)], index, 0, rows, rows, values, [1, 1])).bound
    assert bound is not None and bound <= -0.25


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_can_solve_also_with_a_solver_that_its_parent_used() -> None:
    assert status_of_a_small_solve() == "optimal"
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(status_of_a_small_solve).get(timeout=60) == "optimal"


def test_a_device_stays_open_between_calls_and_a_callback_may_solve_too(monkeypatch: pytest.MonkeyPatch) -> None:
    made, inner, problem = [], [], graph(12)

    class Counted(certsdp.Solver):
        def __init__(self) -> None:
            super().__init__()
            made.append(self)

    monkeypatch.setattr("certsdp._solve.Solver", Counted)
    monkeypatch.setattr("certsdp._solve._idle", collections.deque(maxlen=1))
    assert certsdp.solve(problem, backend="cpu").backend == "cpu"
    for _ in range(3):
        assert certsdp.solve(problem, tol=1e-3, adapter=0).backend == "gpu"
    assert len(made) == 2

    def solve_again(_: certsdp.Progress) -> None:
        inner.append(certsdp.solve(problem, backend="cpu").status)

    assert certsdp.solve(problem, tol=1e-3, adapter=0, callback=solve_again).status == "optimal"
    assert set(inner) == {"optimal"}
