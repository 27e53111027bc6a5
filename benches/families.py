"""Writes one generated problem to a file, and prints its optimum as JSON (null if unknown)."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation
from sdpa_writer import Entries, Floats, Problem, write_sdpa
from sparse_families import banded_lp, chain, power_grid

Integers = NDArray[np.int64]


def sorted_distinct(values: Integers) -> Integers:
    """As `np.unique`, whose hash table is many times slower on millions of values."""
    values = np.sort(values)
    return np.compress(np.append(True, values[1:] != values[:-1]), values)


def simple_edges(n: int, ends: Integers, others: Integers) -> tuple[Integers, Integers]:
    """Each pair once, with its lower end first."""
    return np.divmod(sorted_distinct(np.minimum(ends, others) * n + np.maximum(ends, others)), n)


def random_edges(n: int, picks: int, random: np.random.Generator) -> tuple[Integers, Integers]:
    """Each node picks some others, so the mean degree is about twice that."""
    nodes = np.repeat(np.arange(n), picks)
    return simple_edges(n, nodes, (nodes + random.integers(1, n, nodes.size)) % n)


def unit_diagonal(n: int, objective: list[Entries], optimum: float | None = None) -> Problem:
    nodes = np.arange(n)
    return Problem([n], np.ones(n), [*objective, Entries(nodes + 1, 0, nodes, nodes, 1.0)], optimum)


def max_cut(n: int, low: Integers, high: Integers) -> Problem:
    """F_0 is a quarter of the Laplacian."""
    nodes, degrees = np.arange(n), np.bincount(np.concatenate([low, high]), minlength=n)
    return unit_diagonal(n, [Entries(0, 0, nodes, nodes, degrees / 4), Entries(0, 0, low, high, -0.25)])


def maxcut_mesh(n: int, random: np.random.Generator) -> Problem:
    """Max-cut on the Delaunay mesh of n random points in a square."""
    corners = Delaunay(random.random((n, 2))).simplices.astype(np.int64)
    return max_cut(n, *simple_edges(n, corners.ravel(), np.roll(corners, 1, axis=1).ravel()))


def maxcut_random(n: int, random: np.random.Generator) -> Problem:
    """Max-cut on a random graph of n nodes and mean degree 6."""
    return max_cut(n, *random_edges(n, 3, random))


def signs(n: int, random: np.random.Generator, picks: int = 40, noise: float = 0.03) -> Problem:
    """Recovers n signs from their products on a random graph, a few of which are flipped."""
    planted, (low, high) = random.choice([-1.0, 1.0], n), random_edges(n, picks, random)
    flips = np.where(random.random(low.size) < noise, -1.0, 1.0)
    # The noise is far below the threshold of exact recovery, so the planted signs are optimal.
    return unit_diagonal(n, [Entries(0, 0, low, high, flips * planted[low] * planted[high])], 2 * float(flips.sum()))


def completion(n: int, random: np.random.Generator, entries: int | None = None) -> Problem:
    """The least nuclear norm of an n x n matrix, given --entries (59 n) of one of rank 3."""
    rank, ample = 3, 59 * n  # Ten entries for each degree of freedom recover the planted matrix.
    count = min(ample, n * n) if entries is None else entries
    if count > n * n:
        raise ValueError(f"the matrix has only {n * n} entries")
    places = np.empty(0, np.int64)
    while places.size < count:
        places = sorted_distinct(np.append(places, random.integers(0, n * n, count)))
    rows, cols = np.divmod(np.sort(random.choice(places, count, replace=False)), n)
    # With three decimals in each factor, the written entries are exact.
    left, right = random.standard_normal((2, n, rank)).round(3)
    core = np.linalg.qr(left)[1] @ np.linalg.qr(right)[1].T
    diagonal = np.arange(2 * n)
    return Problem(
        [2 * n],
        np.einsum("ij,ij->i", left[rows], right[cols]),
        [Entries(0, 0, diagonal, diagonal, -0.5), Entries(np.arange(count) + 1, 0, rows, n + cols, 0.5)],
        -float(np.linalg.norm(core, "nuc")) if count >= min(ample, n * n) else None,
    )


def block_and_lp(n: int, random: np.random.Generator, variables: int | None = None) -> Problem:
    """One block of order n with a unit diagonal, and --variables (500 n) nonnegative numbers."""
    count = 500 * n if variables is None else variables
    if count < n:
        raise ValueError(f"it needs at least {n} variables")
    # Max-cut of a bipartite graph, up to signs. Group i of the variables adds up to Y_ii, and its first gains most.
    block, nodes, numbers = signs(n, random, picks=3, noise=0.0), np.arange(n), np.arange(count)
    gains = np.where(numbers < n, 1.0, -random.uniform(0.1, 1.0, count).round(3))
    coupling = [
        Entries(0, 1, numbers, numbers, gains),
        Entries(n + 1 + nodes, 0, nodes, nodes, -1.0),
        Entries(n + 1 + numbers % n, 1, numbers, numbers, 1.0),
    ]
    assert block.optimum is not None
    return Problem([n, -count], np.append(block.sides, np.zeros(n)), block.entries + coupling, block.optimum + n)


def small_blocks(n: int, random: np.random.Generator) -> Problem:
    """A chain of n blocks of orders 2 to 10, with a planted optimum of rank one in each."""
    orders, blocks = random.integers(2, 11, n), np.arange(n)
    rows = np.arange(orders.max())
    vectors = (random.uniform(0.3, 1.0, (n, rows.size)) * random.choice([-1, 1], (n, rows.size))).round(2)
    vectors[rows >= orders[:, None]] = 0.0
    traces = (vectors**2).sum(axis=1)
    # Each trace is fixed, and so is entry (0, 0) of a block less entry (1, 1) of the next.
    sides = np.append(traces, vectors[:-1, 0] ** 2 - vectors[1:, 1] ** 2)
    y = random.uniform(-1.0, 1.0, sides.size).round(2)
    # F_0 = sum y_i F_i - S, where the slack S = |v|^2 I - v v' is complementary to Y = v v'.
    objective = vectors[:, :, None] * vectors[:, None, :] + (y[:n] - traces)[:, None, None] * np.eye(rows.size)
    objective[:-1, 0, 0] += y[n:]
    objective[1:, 1, 1] -= y[n:]
    block, row, col = np.nonzero((rows[:, None] <= rows) & (rows < orders[:, None, None]))
    on_diagonal = row == col
    entries = [
        Entries(0, block, row, col, objective[block, row, col]),
        Entries(block[on_diagonal] + 1, block[on_diagonal], row[on_diagonal], row[on_diagonal], 1.0),
        Entries(n + 1 + blocks[:-1], blocks[:-1], 0, 0, 1.0),
        Entries(n + 1 + blocks[:-1], blocks[1:], 1, 1, -1.0),
    ]
    return Problem(orders.tolist(), sides, entries, float(sides @ y))


def theta_cube(n: int, out: Path) -> float:
    """Minus Lovász's theta of the Hamming cube with n vertices, as a QMP (.npz) with a rank-one objective."""
    if n & (n - 1) or out.suffix != ".npz":
        raise ValueError("it needs a power of two, and a name that ends in .npz")
    nodes, bits = np.arange(n), 1 << np.arange(n.bit_length() - 1)
    low, high = simple_edges(n, np.repeat(nodes, bits.size), (nodes[:, None] ^ bits).ravel())
    edges = np.arange(low.size) + 2
    np.savez(
        out,
        shape=[n, 1],
        A_index=np.concatenate([np.ones(n, np.int64), edges, edges]),
        A_row=np.concatenate([nodes, low, high]),
        A_col=np.concatenate([nodes, high, low]),
        A_value=np.append(np.full(n, 2.0), np.ones(2 * edges.size)),
        c=np.append([0.0, -1.0], np.zeros(edges.size)),
        G_index=[0],
        G_weight=[-2.0],
        G=np.ones((1, n)),
    )
    return -n / 2


def pose_grid(n: int, random: np.random.Generator, out: Path) -> None:
    """A pose graph (.g2o): a walk through a 3-D grid of about n poses, with 0.03 rad of noise and 1.74 edges each."""
    side, angle_noise, position_noise, closures = round(n ** (1 / 3)), 0.03, 0.1, 0.39
    steps = np.arange(side**3)
    rows, layers = steps // side, steps // side**2
    # The walk turns back at the end of each row and each layer.
    across = [np.where(turn % 2, side - 1 - at % side, at % side) for at, turn in [(steps, rows), (rows, layers)]]
    places = np.column_stack([*across, layers])
    numbers = np.empty((side,) * 3, np.int64)
    numbers[tuple(places.T)] = steps
    ends = [np.concatenate([np.delete(numbers, end, axis).ravel() for axis in range(3)]) for end in (0, -1)]
    low, high = simple_edges(steps.size, *ends)
    is_kept = (high == low + 1) | (random.random(low.size) < closures)
    low, high = low[is_kept], high[is_kept]
    truth = Rotation.from_quat(random.standard_normal((steps.size, 4)))
    turns = truth[low].inv() * truth[high] * Rotation.from_rotvec(angle_noise * random.standard_normal((low.size, 3)))
    moves = truth[low].inv().apply(places[high] - places[low]) + position_noise * random.standard_normal((low.size, 3))
    information = np.diag(np.repeat([position_noise**-2, angle_noise**-2], 3))[np.triu_indices(6)]
    line = "EDGE_SE3:QUAT %d %d " + "%.9f " * 7 + " ".join(f"{value:g}" for value in information)
    np.savetxt(out, np.column_stack([low, high, moves, turns.as_quat()]), line)


FAMILIES: dict[str, Callable[..., Problem]] = {
    "maxcut-mesh": maxcut_mesh,
    "maxcut-random": maxcut_random,
    "signs": signs,
    "completion": completion,
    "block-and-lp": block_and_lp,
    "small-blocks": small_blocks,
    "chain": chain,
    "banded-lp": banded_lp,
    "power-grid": power_grid,
}

# The flag that sizes a family, besides --n.
SECOND_SIZE = {"completion": "entries", "block-and-lp": "variables"}

# The families of `certsdp generate`, each with its objective at the planted X.
COMMAND_FAMILIES: dict[str, Callable[[Floats], float]] = {
    "distance-qmp": lambda x: float((x**2).sum()) / 2,
    "phase-retrieval": lambda _: 1.0,
}


def generate(certsdp: str, family: str, n: int, seed: int, out: Path) -> float:
    """Has the command write one of its own families, and returns the optimum in that file's sign."""

    def write(path: Path) -> None:
        subprocess.run([certsdp, "generate", family, "--n", str(n), "--seed", str(seed), "--out", path], check=True)

    write(out)
    if out.suffix == ".npz":
        return COMMAND_FAMILIES[family](np.load(out)["X_star"])
    with tempfile.TemporaryDirectory() as folder:
        return -generate(certsdp, family, n, seed, Path(folder) / "planted.npz")


def size(text: str) -> int:
    value = int(float(text))
    if value < 3:
        raise argparse.ArgumentTypeError("it must be at least 3")
    return value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    families = parser.add_subparsers(dest="family", required=True)
    abouts = {name: family.__doc__ for name, family in FAMILIES.items()}
    abouts |= {"theta-cube": theta_cube.__doc__, "pose-grid": pose_grid.__doc__}
    abouts |= dict.fromkeys(COMMAND_FAMILIES, "From `certsdp generate`, which also writes .npz.")
    for name, about in abouts.items():
        family = families.add_parser(name, help=about, description=about)
        family.add_argument("--n", type=size, required=True)
        family.add_argument("--seed", type=int, default=0)
        family.add_argument("--out", type=Path, required=True)
        if name in SECOND_SIZE:
            family.add_argument(f"--{SECOND_SIZE[name]}", type=size)
        if name in COMMAND_FAMILIES:
            family.add_argument("--certsdp", default=os.environ.get("CERTSDP_BINARY", "certsdp"), help="the binary")
    sizes = vars(parser.parse_args())
    name, seed, out = (sizes.pop(key) for key in ("family", "seed", "out"))
    optimum: float | None = None
    try:
        if name in COMMAND_FAMILIES:
            optimum = generate(sizes["certsdp"], name, sizes["n"], seed, out)
        elif name == "theta-cube":
            optimum = theta_cube(sizes["n"], out)
        elif name == "pose-grid":
            pose_grid(sizes["n"], np.random.default_rng(seed), out)
        else:
            problem = FAMILIES[name](random=np.random.default_rng(seed), **sizes)
            write_sdpa(out, problem.blocks, problem.sides, problem.entries)
            optimum = problem.optimum
    except (OSError, ValueError, subprocess.CalledProcessError) as error:
        sys.exit(f"error: {name}: {error}")
    print(json.dumps({"optimum": optimum}))


if __name__ == "__main__":
    main()
