"""Families of `families.py` whose Schur matrix, or whose one block, is sparse."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay
from sdpa_writer import Entries, Floats, Problem


def chain(n: int, random: np.random.Generator) -> Problem:
    """n blocks of order 5 with random costs. The first has trace 1, and each two neighbours have 2."""
    costs = random.standard_normal((n, 5, 5)).round(3)
    costs += costs.transpose(0, 2, 1)
    block, row, col = np.nonzero(np.triu(np.ones((n, 5, 5))))
    own, diagonal = block[row == col], row[row == col]
    entries = [
        Entries(0, block, row, col, -costs[block, row, col]),
        Entries(own + 1, own, diagonal, diagonal, 1.0),
        Entries(own[:-5] + 2, own[:-5], diagonal[:-5], diagonal[:-5], 1.0),
    ]
    return Problem([5] * n, np.append(1.0, np.full(n - 1, 2.0)), entries, -float(np.linalg.eigvalsh(costs)[:, 0].sum()))


def banded_lp(n: int, random: np.random.Generator) -> Problem:
    """n nonnegative numbers and half as many equations, each in 8 neighbours, with a planted vertex."""
    rows = np.repeat(np.arange(n // 2), 8)
    cols = 2 * rows + np.tile(np.arange(-3, 5), n // 2)
    rows, cols = rows[(cols >= 0) & (cols < n)], cols[(cols >= 0) & (cols < n)]
    values = (random.uniform(-1, 1, rows.size) + 4.0 * (cols == 2 * rows)).round(2)
    matrix, numbers = sparse.csr_matrix((values, (rows, cols)), (n // 2, n)), np.arange(n)
    sizes, y = random.uniform(0.1, 1, n).round(2), random.uniform(-1, 1, n // 2).round(2)
    x, slack = sizes * (numbers % 2 == 0), sizes * (numbers % 2 == 1)
    entries = [Entries(0, 0, numbers, numbers, matrix.T @ y - slack), Entries(rows + 1, 0, cols, cols, values)]
    return Problem([-n], matrix @ x, entries, float(y @ (matrix @ x)))


def admittances(n: int, random: np.random.Generator) -> sparse.csr_matrix:
    """Of the shortest tree through n random points, and 0.4 n further edges of their mesh."""
    points = random.random((n, 2))
    corners = Delaunay(points).simplices
    low, high = np.unique(np.sort([corners.ravel(), np.roll(corners, 1, axis=1).ravel()], axis=0), axis=1)
    lengths = np.linalg.norm(points[low] - points[high], axis=1)
    tree = minimum_spanning_tree(sparse.csr_matrix((lengths, (low, high)), (n, n)))
    is_kept = (np.asarray(tree[low, high]).ravel() > 0) | (random.random(low.size) < 0.2)
    low, high = low[is_kept], high[is_kept]
    reactances = 10 ** random.uniform(-2.7, -0.7, low.size)
    lines = sparse.csr_matrix(((1 / (reactances * (0.15 + 1j))).round(3), (low, high)), (n, n))
    lines += lines.T
    return sparse.csr_matrix(sparse.diags(np.asarray(lines.sum(axis=1)).ravel()) - lines)


def power_grid(n: int, random: np.random.Generator) -> Problem:
    """The relaxation of the cheapest power flow in a grid of n buses, a fifth of which have a generator."""
    admittance, buses = admittances(n, random), np.arange(n)
    generators = buses[::5]
    flows = -random.uniform(0.05, 0.5, n)
    flows[generators] -= flows.sum() / generators.size
    voltages = np.exp(1j * np.append(0.0, spsolve(-admittance.imag[1:, 1:].tocsc(), flows[1:])))
    power = voltages * np.conj(admittance @ voltages)

    # Y stands for the real and then the imaginary parts of the voltages. Bus i sends out Σⱼ Vᵢ conj(AᵢⱼVⱼ).
    lines = admittance.tocoo()
    row, col, entries = lines.row, lines.col, []
    for first, value in [(1, np.conj(lines.data)), (n + 1, -1j * np.conj(lines.data))]:
        for left, right, weight in [(0, 0, value.real), (n, n, value.real), (n, 0, -value.imag), (0, n, value.imag)]:
            a, b, is_kept = row + left, col + right, (left == right) | (row != col)
            parts = (first + row, np.minimum(a, b), np.maximum(a, b), np.where(a == b, weight, weight / 2))
            entries.append(Entries(parts[0][is_kept], 0, *(part[is_kept] for part in parts[1:])))
    entries += [Entries(2 * n + 1 + buses, 0, at, at, 1.0) for at in (buses, n + buses)]

    # The outputs and the squared voltages each lie in a range, and have a slack at both its ends.
    owners = np.concatenate([generators, n + generators, 2 * n + buses])
    widths: Floats = np.repeat([2.0, 4.0, 0.4], [generators.size, generators.size, n])
    sides, slacks = np.concatenate([power.real, power.imag, np.full(n, 1.01)]), np.arange(owners.size)
    sides[owners] -= widths / 2
    entries += [Entries(1 + owners, 1, slacks, slacks, -1.0)]
    entries += [Entries(3 * n + 1 + slacks, 1, at, at, 1.0) for at in (slacks, owners.size + slacks)]
    outputs = slacks[: generators.size]
    entries.append(Entries(0, 1, outputs, outputs, -random.uniform(1000, 4000, outputs.size).round()))
    return Problem([2 * n, -2 * owners.size], np.append(sides, widths), entries)
