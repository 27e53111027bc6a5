"""Solves an SDPA file of one block with SCS, and writes the answer in CSDP's format."""

import argparse
import sys
from pathlib import Path

try:
    import numpy as np
    import scs
    from scipy import sparse
except ImportError:
    sys.exit(4)  # The benchmarks show this as a missing peer.


def read(problem: Path) -> tuple[dict[str, object], int]:
    """Minimise b'y subject to sum y_i F_i - F_0 >= 0, whose dual variable is Y; and Y's order."""
    punctuation = str.maketrans("{}(),", "     ")
    with problem.open() as file:
        lines = (line for line in file if line.strip() and line[0] not in '"*')
        header = [next(lines).translate(punctuation).split() for _ in range(4)]
        entries = np.loadtxt(file, ndmin=2)
    m, blocks, n = (int(words[0]) for words in header[:3])
    if blocks != 1:
        sys.exit("only problems of one block are supported")
    sides = np.array(header[3][:m], dtype=float)
    matrix, _, first, second = entries[:, :4].astype(int).T
    row, col = np.minimum(first, second) - 1, np.maximum(first, second) - 1

    # SCS packs the upper triangle row by row, with a factor of sqrt(2) off the diagonal.
    values = -entries[:, 4] * np.where(row == col, 1.0, np.sqrt(2.0))
    places = row * n - row * (row + 1) // 2 + col
    packed = sparse.csc_matrix(
        (values, (places, matrix)), shape=(n * (n + 1) // 2, m + 1)
    )
    return {"A": packed[:, 1:], "b": packed[:, [0]].toarray().ravel(), "c": sides}, n


def solve(problem: Path, out: Path | None, settings: dict[str, float]) -> bool:
    """Whether SCS reached its tolerance."""
    data, n = read(problem)
    result = scs.solve(data, {"s": [n]}, verbose=False, **settings)

    if out is not None:
        rows, cols = np.triu_indices(n)
        upper = result["y"] / np.where(rows == cols, 1.0, np.sqrt(2.0))
        table = np.column_stack([rows + 1, cols + 1, upper])
        multipliers = " ".join(f"{value:.17g}" for value in result["x"])
        np.savetxt(out, table, fmt="2 1 %d %d %.17g", header=multipliers, comments="")
    info = result["info"]
    print("seconds", (info["setup_time"] + info["solve_time"]) / 1000)
    print(info["status"], file=sys.stderr)
    return bool(info["status_val"] == 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problem", type=Path)
    parser.add_argument("--out", type=Path)
    parser.add_argument("--tol", type=float, help="default: SCS's own")
    parser.add_argument("--time-limit", type=float, help="in seconds")
    args = parser.parse_args()
    given = {
        "eps_abs": args.tol,
        "eps_rel": args.tol,
        "time_limit_secs": args.time_limit,
    }
    settings = {name: value for name, value in given.items() if value is not None}
    sys.exit(0 if solve(args.problem, args.out, settings) else 1)


if __name__ == "__main__":
    main()
