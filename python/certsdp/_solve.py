"""Solving and verifying."""

import operator
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from typing import Any, Literal, TypedDict, Unpack

from . import _native
from ._arrays import MatrixLike
from ._files import warn
from ._graph import Graph, is_stopped, stack_of
from ._problems import Problem
from ._results import Assignment, Certificate, Cut, Point, Progress, Solution, certificate_of, point_of
from ._sdp import Sdp

TOLERANCE = 1e-8
# A cut or an assignment needs few digits.
CUT_TOLERANCE = 1e-4


class Options(TypedDict, total=False):
    """The keywords of a solve."""

    tol: float
    """The relative tolerance of the certificate."""
    time_limit: float | None
    """In seconds."""
    max_iterations: int | None
    max_rank: int | None
    method: Literal["auto", "paper", "burer-monteiro", "interior-point"]
    backend: Literal["auto", "gpu", "cpu"]
    precision: Literal["auto", "f64", "mixed"]
    adapter: str | int | None
    """Take only the adapter with this number in `certsdp devices`, or whose name has this text."""
    gpu_memory: int | None
    """In bytes."""
    threads: int | None
    seed: int
    proof: Literal["auto", "cholesky"]
    """With "cholesky" a bound rests on a factorisation, whatever it costs, or is None."""
    cutoff: float | None
    """End with the status "cutoff" as soon as a proved bound shows that no point is better than this."""
    verbose: bool
    """Prints the command's log."""
    warm_start: Point | Solution | None
    """A point with the same variables. It may have no multipliers, or those of other constraints."""
    callback: Callable[[Progress], object] | None
    """Called on the calling thread after each outer iteration. `StopIteration` from it ends the solve."""
    watch_x: bool
    """Gives the callback `Progress.x`, at the cost of a copy each time."""


@dataclass(frozen=True)
class Settings:
    """The options that the native module takes by name."""

    tol: float = TOLERANCE
    time_limit: float | None = None
    max_iterations: int | None = None
    max_rank: int | None = None
    method: str = "auto"
    backend: str = "auto"
    precision: str = "auto"
    adapter: str | None = None
    gpu_memory: int | None = None
    threads: int | None = None
    seed: int = 0
    proof: str = "auto"
    cutoff: float | None = None

    def __post_init__(self) -> None:
        for name in ("max_iterations", "max_rank", "gpu_memory", "threads", "seed"):
            _check_count(name, getattr(self, name))


def _check_count(name: str, value: Any) -> None:
    if value is not None and not (hasattr(value, "__index__") and 0 <= operator.index(value) < 2**64):
        raise ValueError(f"{name} is {value!r}, but it must be an integer from 0 to below 2**64")


@dataclass(eq=False)
class _Watcher:
    """Prints the log, and calls the user's callback."""

    callback: Callable[[Progress], object] | None
    verbose: bool
    pending: str | None = None
    """The latest line, if it has not been printed."""

    def __call__(self, progress: dict[str, Any], line: str, is_due: bool) -> None:
        self.pending = line
        if is_due:
            self.flush()
        if self.callback is not None:
            self.callback(Progress(**progress))

    def flush(self) -> None:
        if self.verbose and self.pending is not None:
            print(self.pending, flush=True)
        self.pending = None


class Solver:
    """Keeps its threads and its device between solves. Its options are the defaults of each."""

    def __init__(self, **options: Unpack[Options]) -> None:
        self._options, self._native = options, _native.Solver()

    def __getstate__(self) -> dict[str, Any]:
        """A copy has threads and a device of its own."""
        return {**vars(self), "_native": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _native=_native.Solver())

    def solve(self, problem: Problem | Graph, **options: Unpack[Options]) -> Solution:
        """As `certsdp.solve`."""
        given: dict[str, Any] = {**self._options, **options}
        for name in given.keys() - Options.__optional_keys__:
            raise TypeError(f"there is no option `{name}`; the options are {', '.join(Options.__annotations__)}")
        start, callback = given.pop("warm_start", None), given.pop("callback", None)
        if isinstance(given.get("adapter"), int):
            given["adapter"] = str(given["adapter"])
        watch_x, watcher = bool(given.pop("watch_x", False)), _Watcher(callback, bool(given.pop("verbose", False)))
        native, point = _native_of(problem), None if start is None else point_of(start)
        if watcher.verbose:
            print(native.heading(), flush=True)
        try:
            watch = watcher if watcher.verbose or callback is not None else None
            fields, raised = self._native.solve(native, Settings(**given), point, watch, watch_x, callback is not None)
        except RuntimeError as error:
            if "last_point" in vars(error):
                vars(error)["last_point"] = Point(**vars(error)["last_point"])
            raise
        fields.update(point=Point(**fields["point"]), certificate=certificate_of(fields["certificate"]))
        solution = Solution(**fields)
        watcher.flush()
        if watcher.verbose:
            print(f"{solution.status}: objective {solution.objective}, bound {solution.bound}", flush=True)
        if raised is None or isinstance(raised, StopIteration):
            return solution
        vars(raised)["solution"] = solution
        raise raised


# The solver that last opened a device for `solve`, while no call is using it.
_idle: deque[Solver] = deque(maxlen=1)


def solve(problem: Problem | Graph, **options: Unpack[Options]) -> Solution:
    """Solves a problem, or a graph's relaxation, without holding the GIL.

    Ctrl-C, or an exception from the callback, stops the solve. It is then raised, with the best point so far in its
    attribute `solution`. If a device fails in mid-solve, the `RuntimeError` has the last good one in `last_point`.

    A GPU stays open for the next call, with its compiled kernels and none of the arrays.
    """
    try:
        solver, has_device = _idle.pop(), True
    except IndexError:
        solver, has_device = Solver(), False
    solution = solver.solve(problem, **options)
    if has_device or solution.backend == "gpu":
        _idle.append(solver)
    return solution


def maxcut(graph: "Graph | MatrixLike", **options: Unpack[Options]) -> tuple[Solution, Cut]:
    """Solves the relaxation of a graph or a matrix of weights, with `tol` at 1e-4, and rounds it to a cut.

    No cut is heavier than the solution's `bound`.
    """
    graph = graph if isinstance(graph, Graph) else Graph(graph)
    solution = solve(graph, **(Options(tol=CUT_TOLERANCE) | options))
    return solution, graph.round(solution, options.get("seed", 0))


def qubo(
    Q: "MatrixLike | str | PathLike[str]", maximise: bool = False, **options: Unpack[Options]
) -> tuple[Solution, Assignment]:
    """Solves the relaxation of the least or greatest xᵀQx over x in {0, 1}ⁿ, with `tol` at 1e-4, and rounds it.

    `Q` is a matrix, or the path of a QUBO's file. The solution has the QUBO's own sign and units, and no assignment is
    better than its `bound`.
    """
    if isinstance(Q, str | PathLike):
        native, messages = _native.Qubo.read(Q, bool(maximise))
        warn(Q, messages)
    else:
        native = _native.Qubo(stack_of("Q", Q), bool(maximise))
    solution = solve(Sdp._of(native.relaxation()), **(Options(tol=CUT_TOLERANCE) | options))
    return solution, Assignment(**native.round(solution.x, options.get("seed", 0), is_stopped(solution)))


def verify(
    problem: Problem | Graph,
    point: Point | Solution,
    tol: float = TOLERANCE,
    *,
    proof: Literal["auto", "cholesky"] = "auto",
    seed: int | None = None,
) -> Certificate:
    """Checks a point from any source by the test that awards a status. `proves` is None if it fails.

    Its random tests draw a fresh seed, unless they are given one.
    """
    _check_count("seed", seed)
    return certificate_of(_native.verify(_native_of(problem), point_of(point), tol, proof, seed))


def _native_of(problem: Problem | Graph) -> _native.Problem:
    if not isinstance(problem, Problem | Graph):
        raise TypeError(f"a Qmp, an Sdp, a PoseGraph or a Graph is needed, and not {type(problem).__name__}")
    return (problem.relaxation() if isinstance(problem, Graph) else problem)._native
