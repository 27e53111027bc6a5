"""How each release's files were made: `write_files.py RELEASE BINARY FOLDER`.

From c6a3a1a on, the release's own Python package must be on the path too.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

RELEASES = ["5706717", "c6a3a1a"]
TOLERANCE = 1e-11

TEXTS = {
    # A block of order 2 and a diagonal one.
    "blocks.dat-s": "3\n2\n2 -2\n1 1 3\n0 1 1 2 1\n0 2 1 1 1\n0 2 2 2 2\n1 1 1 1 1\n2 1 2 2 1\n3 2 1 1 1\n3 2 2 2 1\n",
    # The trace is -1.
    "infeasible.dat-s": "1\n1\n2\n-1\n0 1 1 2 1\n1 1 1 1 1\n1 1 2 2 1\n",
    # Nothing holds Y_22.
    "unbounded.dat-s": "1\n1\n2\n1\n0 1 2 2 1\n1 1 1 1 1\n",
    "plane.g2o": "VERTEX_SE2 7 1 2 0.5\nFIX 7\n"
    "EDGE_SE2 3 7 1 0.1 2 1 0 0 1 0 4\nEDGE_SE2 7 9 1.2 0 2.1 2 0 0 1 0 3\nEDGE_SE2 9 3 0.9 -0.1 2 1 0 0 3 0 5\n",
    "space.g2o": "".join(
        f"EDGE_SE3:QUAT {edge} 1 0 0 0 0 0 2 0 0 0 0 1 0 0 0 4 0 0 5 0 4\n"
        for edge in ["0 1 1 0 0.2 0 0.1 0.8 0.5", "1 2 1 0.1 0 0.1 0 0.9 0.5", "2 0 1.1 0 0 0 0 0.8 0.5"]
    ),
}

# The upper triangles of information matrices.
POINT, POSE = "2 0 0 1 0 3", "1 0 0 0 0 0 2 0 0 0 0 1 0 0 0 4 0 0 5 0 4"
SECOND_TEXTS = {
    "landmarks.g2o": "EDGE_SE2 0 1 1 0.1 0.5 1 0 0 1 0 4\nEDGE_SE2 1 2 1 0 0.4 2 0 0 1 0 3\n"
    "EDGE_SE2_XY 0 8 2.3 1 1 0 1\nEDGE_SE2_XY 2 8 0.7 0 2 0 1\nEDGE_SE2_XY 1 5 0 -1 1 0 1\n",
    "plane-priors.g2o": "PARAMS_SE2OFFSET 0 0.1 0 0.2\nPARAMS_SE2OFFSET 1 0 0.1 0\n"
    "EDGE_SE2_OFFSET 3 4 0 1 1 0 0.3 1 0 0 1 0 4\nEDGE_SE2_POINTXY_OFFSET 4 9 0 1 1 1 0 2\n"
    "EDGE_PRIOR_SE2 3 5 5 0.1 1 0 0 1 0 2\nEDGE_PRIOR_SE2_XY 4 6 5.3 1 0 1\nEDGE_PRIOR_XY 9 6 6.6 1 0 1\n",
    "space-priors.g2o": "PARAMS_SE3OFFSET 0 0 0 0 0 0 0 1\nPARAMS_SE3OFFSET 1 0.1 0 0.2 0 0 0.28 0.96\n"
    f"EDGE_SE3_OFFSET 1 2 0 1 1 0 0.1 0 0 0.6 0.8 {POSE}\nEDGE_SE3_TRACKXYZ 2 7 1 1 0 1 {POINT}\n"
    f"EDGE_SE3_PRIOR 1 0 5 5 0 0 0 0 1 {POSE}\nEDGE_SE3_XYZ_PRIOR 2 0 6 5.1 0 {POINT}\n"
    f"EDGE_POINTXYZ_PRIOR 7 6.2 6 1 {POINT}\n",
    "toro.graph": "EDGE2 0 1 1 0 2 1 0 1 4 0 0\nEDGE2 1 2 1.2 0 2.1 2 0 1 3 0 0\nEDGE2 2 0 0.9 -0.1 2 1 0 3 5 0 0\n",
}
GRAPHS = {
    "ring.txt": "5 6\n1 2 1\n2 3 2\n3 4 1\n4 5 1.5\n5 1 1\n1 3 -0.5\n",
    "wheel.mtx": "%%MatrixMarket matrix coordinate pattern symmetric\n5 5 8\n2 1\n3 2\n4 3\n4 1\n5 1\n5 2\n5 3\n5 4\n",
}


def write_qmp(path: Path, matrices: ArrayLike, linear: ArrayLike, constants: ArrayLike, at_most: list[bool]) -> None:
    dense = np.array(matrices, float)
    index, row, col = np.nonzero(dense)
    values, columns = dense[index, row, col], np.array(linear, float)[:, :, None]
    np.savez_compressed(
        path, A_index=index, A_row=row, A_col=col, A_value=values, B=columns, c=constants, inequality=at_most
    )


def built_problems() -> dict[str, Any]:
    """Problems that no format holds as they are. c6a3a1a/built.rs has the same ones."""
    from certsdp import Free, Matrix, Nonnegative, PoseGraph, RankOne, Sdp

    def sdp(blocks: list[Any], terms: str, sides: list[float], **options: Any) -> Any:
        """Each term is `function block row column value`."""
        entries = np.array([term.split() for term in terms.split(",")], int)
        return Sdp.from_entries(blocks, *entries.T, sides, **options)

    two, cosines, sines = [Matrix(2)], np.cos([2, 2.1, 2]), np.sin([2, 2.1, 2])
    return {
        "free": sdp(
            [Matrix(2), Free(2), Nonnegative(1)],
            "0 1 0 0 1, 0 1 1 1 1, 0 2 0 0 2, 1 0 0 0 1, 1 0 1 1 1, 1 1 0 0 -1, 2 0 0 1 1, 3 1 1 1 1, 3 2 0 0 1",
            [0, 1, -3],
        ),
        "least": sdp(
            two, "0 0 0 0 1, 0 0 1 1 1, 1 0 0 1 1, 2 0 0 0 1, 3 0 1 1 1", [1, 2, 5], relations=[">=", "==", "<="]
        ),
        "greatest": sdp(
            two, "0 0 0 1 2, 1 0 0 0 1, 2 0 1 1 1, 3 0 0 1 1", [1, 4, -1], relations=["<=", "==", ">="], maximise=True
        ),
        "repeated": sdp(two, "0 0 0 1 2, 1 0 0 0 1, 2 0 1 1 1, 3 0 0 0 1, 4 0 1 1 2", [1, 1, 1, 2]),
        "rank-one": sdp(
            [Matrix(3)],
            "0 0 0 0 1, 0 0 1 1 1, 0 0 2 2 1",
            [9],
            rank_one=RankOne([[1, -1, 0], [1, 2, 2]], [0, 1], [0.5, 2]),
        ),
        "no-point": sdp(two, "0 0 0 0 1, 1 0 0 0 1, 1 0 1 1 1, 2 0 0 1 1", [1, 1], relations=["<=", ">="]),
        "no-floor": sdp([Matrix(2), Free(1)], "0 1 0 0 1, 1 0 0 0 1, 1 1 0 0 1, 2 0 1 1 1", [0, 1]),
        "rotations": PoseGraph(
            [[3, 7], [7, 9], [9, 3]], np.transpose([[cosines, -sines], [sines, cosines]], (2, 0, 1))
        ),
    }


def write_from_python(folder: Path) -> list[tuple[object, ...]]:
    """Writes what the command cannot, and returns the index's lines for the built problems."""
    from certsdp import PoseGraph, Qmp, RankOne, solve

    terms = RankOne([[1, 2, 0], [0, 1, -1]], [0, 2], [0.5, 2])
    matrices, linear = [np.eye(3), 2 * np.eye(3), np.zeros((3, 3))], np.zeros((3, 3, 2))
    linear[0] = [[-3, 0], [-4, 1], [2, -2]]
    qmp = Qmp(matrices, linear, [0, -1, -0.1], inequality=[False, True], rank_one=terms)
    qmp.write(folder / "terms.npz")
    qmp.write(folder / "terms.dat-s")
    graph = PoseGraph([[0, 1], [1, 2], [0, 2]], [np.eye(2)] * 3, [[1, 0], [0, 1], [1.2, 1]], rotation_weights=[1, 2, 3])
    graph.write(folder / "arrays.g2o")

    lines: list[tuple[object, ...]] = []
    for name, problem in built_problems().items():
        solution = solve(problem, tol=TOLERANCE, backend="cpu")
        problem.write_solution(folder / f"{name}.solution.npz", solution)
        lines.append((name, f"{name}.solution.npz", solution.status, solution.objective))
        if not isinstance(problem, PoseGraph):
            problem.write(folder / f"{name}.dat-s")
    return lines


def main() -> None:
    is_first, binary, folder = RELEASES.index(sys.argv[1]) == 0, Path(sys.argv[2]).resolve(), Path(sys.argv[3])

    def certsdp(line: str) -> bytes:
        return subprocess.run([binary, *line.split()], cwd=folder, stdout=subprocess.PIPE, check=False).stdout

    for name, text in (TEXTS if is_first else TEXTS | SECOND_TEXTS | GRAPHS).items():
        (folder / name).write_text(text)
    disc, flat = 2 * np.eye(2), np.zeros((2, 2))
    write_qmp(folder / "infeasible.npz", [disc, disc, flat], [[0, 0], [0, 0], [-1, 0]], [0, -1, 2], [True, True])
    write_qmp(folder / "unbounded.npz", [np.diag([2, -2]), flat], [[0, 0], [1, 0]], [0, -1], [False])
    # Max-cut of a triangle, whose relaxation is not tight.
    triangle = [1 - np.eye(3), *(np.diag(2 * row) for row in np.eye(3))]
    write_qmp(folder / "triangle.npz", triangle, np.zeros((4, 3)), [0, -1, -1, -1], [False] * 3)
    for name in ["distance.npz", "distance.dat-s", "distance.dat-s.gz"]:
        certsdp(f"generate distance-qmp --n 6 --k 2 --m 3 --out {name}")
    certsdp("generate phase-retrieval --n 4 --out phase.npz")

    lines, graphs = [], [("plane.g2o", "plane.solution.g2o"), ("space.g2o", "space.solution.g2o.gz")]
    if not is_first:
        for name in ["sedumi.mat", "sdpt3.mat"]:
            shutil.copy(Path(__file__).parents[1] / "data" / "matlab" / name, folder)
        graphs += [(name, f"{Path(name).stem}.solution.g2o") for name in SECOND_TEXTS]
        lines = write_from_python(folder)

    problems = [path.name for path in sorted(folder.iterdir()) if ".solution." not in path.name]
    for problem, solution in [(name, f"{name}.solution.npz") for name in problems] + graphs:
        command = "maxcut" if problem in GRAPHS else "solve"
        report = json.loads(certsdp(f"{command} {problem} --out {solution} --tol {TOLERANCE} --backend cpu --json -q"))
        lines.append((problem, solution, *(report[key] for key in ["status", "objective", "cut"] if key in report)))
    (folder / "index.txt").write_text("".join(" ".join(map(str, line)) + "\n" for line in lines))


if __name__ == "__main__":
    main()
