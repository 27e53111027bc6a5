"""Runs certsdp and Clarabel on the same SDP files, with the same tolerance and threads, and prints a table.

Clarabel gets the problem in the multipliers, and decomposes it by its cliques. Times leave out reading.
"""

import argparse
import gzip
import json
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

import clarabel
import numpy as np
from scipy import sparse
from scipy.io import loadmat
from sdpa_writer import Floats


@dataclass
class Sdp:
    """As in an SDPA file. Each row of `entries` has a matrix, a block, row and column from 0, and a value."""

    blocks: list[int]
    sides: Floats
    entries: Floats
    sign: float = 1.0


def read_sdpa(path: Path) -> Sdp:
    with gzip.open(path, "rt") if path.suffix == ".gz" else path.open() as file:
        lines = (line for line in file if line.strip() and line[0] not in '"*')
        header = [next(lines).translate(str.maketrans("{}(),", "     ")).split() for _ in range(4)]
        entries = np.loadtxt(lines, ndmin=2) - [0, 1, 1, 1, 0]
    m, count = int(header[0][0]), int(header[1][0])
    return Sdp(list(map(int, header[2][:count])), np.array(header[3][:m], float), entries)


def read_sedumi(path: Path) -> Sdp:
    """With only nonnegative and semidefinite cones."""
    with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
        data = loadmat(file, simplify_cells=True)
    sides, cost = (sparse.csr_matrix(data[name], dtype=float).reshape(1, -1) for name in "bc")
    matrix = sparse.csr_matrix(data["A"] if "A" in data else data["At"])
    matrix = sparse.vstack([-cost, matrix if matrix.shape[1] == cost.shape[1] else matrix.T]).tocoo()
    linear, orders = int(np.sum(data["K"].get("l", 0))), np.atleast_1d(data["K"]["s"]).astype(int)
    starts = np.cumsum([0, linear, *orders**2])
    block = np.searchsorted(starts, matrix.col, "right") - 1
    row, col = np.divmod(matrix.col - starts[block], np.append(1, orders)[block])
    col = np.where(block == 0, row, col)
    entries = np.column_stack([matrix.row, block, row, col, matrix.data / (1 + (row != col))])
    return Sdp([-linear, *orders.tolist()], sides.toarray().ravel(), entries, -1.0)


def run_clarabel(sdp: Sdp, tolerance: float, limit: float, threads: int) -> tuple[str, float, float]:
    """The status, the objective and the seconds. It minimises bᵀy subject to Σ yᵢFᵢ − F₀ ⪰ 0."""
    (matrix, block, first, second), orders = sdp.entries[:, :4].astype(int).T, np.array(sdp.blocks)
    starts = np.append(0, np.cumsum(np.where(orders < 0, -orders, orders * (orders + 1) // 2)))
    row, col = np.minimum(first, second), np.maximum(first, second)
    places = starts[block] + row + (orders[block] > 0) * col * (col + 1) // 2
    values = -sdp.entries[:, 4] * np.where(row == col, 1.0, np.sqrt(2.0))
    packed = sparse.csc_matrix((values, (places, matrix)), (starts[-1], sdp.sides.size + 1))
    cones = [clarabel.PSDTriangleConeT(own) if own > 0 else clarabel.NonnegativeConeT(-own) for own in sdp.blocks]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.time_limit = False, threads, limit
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tolerance
    settings.chordal_decomposition_enable, settings.chordal_decomposition_complete_dual = True, False
    # With its default merging of cliques, the set-up for a grid of 300 buses does not end in minutes.
    settings.chordal_decomposition_merge_method = "parent_child"
    quadratic, constants = sparse.csc_matrix((sdp.sides.size,) * 2), packed[:, 0].toarray().ravel()
    started = time.perf_counter()
    solution = clarabel.DefaultSolver(quadratic, sdp.sides, packed[:, 1:], constants, cones, settings).solve()
    return str(solution.status), sdp.sign * solution.obj_val, time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", metavar="BINARY")
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE", help=".dat-s or SeDuMi's .mat, also .gz")
    parser.add_argument("--tol", type=float, default=1e-6, help="default 1e-6")
    parser.add_argument("--time-limit", type=float, default=120, help="seconds for each solve; default 120")
    parser.add_argument("--threads", type=int, default=1, help="default 1")
    args = parser.parse_args()
    flags = ["--json", "--quiet", f"--tol={args.tol}", f"--time-limit={args.time_limit}", f"--threads={args.threads}"]
    print("| file | status | objective | time (s) | Clarabel's status | its objective | its time (s) |")
    print("|" + " --- |" * 7)
    for path in args.files:
        ours = subprocess.run([args.binary, "solve", path, *flags], capture_output=True, text=True, check=False)
        if ours.returncode > 1:
            parser.error(ours.stderr)
        report, sdp = json.loads(ours.stdout), read_sedumi(path) if ".mat" in path.suffixes else read_sdpa(path)
        runs = [(report["status"], report["objective"], report["seconds"]["solve"])]
        runs.append(run_clarabel(sdp, args.tol, args.time_limit, args.threads))
        cells = (f"{status} | {objective:.7g} | {seconds:.3g}" for status, objective, seconds in runs)
        print(f"| {path.name.split('.')[0]} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
