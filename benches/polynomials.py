"""Writes relaxations of random polynomial problems with equalities to a folder, as SDPA files, for `sdplib.py`.

Each problem is written in every form. None has an interior on both sides.
"""

import argparse
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.linalg import null_space
from sdpa_writer import Floats

# The variables of a monomial in order, with repeats.
Monomial = tuple[int, ...]
Polynomial = dict[Monomial, float]

# The variables and half the degree, which give moment matrices of orders 15, 10, 15, 20 and 21.
SHAPES = [(4, 2), (3, 2), (2, 4), (3, 3), (5, 2)]


@dataclass
class Moments:
    """Minimise cost·y subject to y₀ = 1, equations·y = 0, and Σ yᵢ·matrix[i] ⪰ 0 for each matrix."""

    cost: Floats
    equations: Floats
    matrices: list[Floats]


@dataclass
class Sdp:
    """Each block has its F₀ to F_m. A diagonal block has only their diagonals."""

    sides: Floats
    blocks: list[Floats]

    def write(self, path: Path) -> None:
        orders = [block.shape[1] if block.ndim == 3 else -block.shape[1] for block in self.blocks]
        lines = [str(self.sides.size), str(len(orders)), " ".join(map(str, orders))]
        lines.append(" ".join(map(str, self.sides.tolist())))
        for number, block in enumerate(self.blocks, 1):
            for at in zip(*np.nonzero(np.triu(block) if block.ndim == 3 else block), strict=True):
                lines.append(f"{at[0]} {number} {at[1] + 1} {at[-1] + 1} {float(block[at])}")
        path.write_text("\n".join(lines) + "\n")


def monomials(n: int, degree: int) -> list[Monomial]:
    return [own for count in range(degree + 1) for own in itertools.combinations_with_replacement(range(n), count)]


def draw(n: int, half: int, kind: int, random: np.random.Generator) -> Moments:
    """The equalities are a sphere or, inside a ball, two random quadrics, a plane, or xᵢ² = xᵢ for two variables."""
    numbers = {monomial: at for at, monomial in enumerate(monomials(n, 2 * half))}
    point = random.uniform(-0.6, 0.6, n)

    def vector(polynomial: Polynomial, times: Monomial) -> Floats:
        values = np.zeros(len(numbers))
        values[[numbers[tuple(sorted(own + times))] for own in polynomial]] = list(polynomial.values())
        return values

    def through_the_point(degree: int) -> Polynomial:
        terms = {own: random.standard_normal() for own in monomials(n, degree)[1:]}
        return {(): -sum(value * float(np.prod(point[list(own)])) for own, value in terms.items()), **terms}

    def localising(polynomial: Polynomial, degree: int) -> Floats:
        basis = monomials(n, degree)
        return np.array([[vector(polynomial, left + right) for right in basis] for left in basis]).T

    ball: Polynomial = {(): 3.0} | {(at, at): -1.0 for at in range(n)}
    binary: list[Polynomial] = [{(at,): 1.0, (at, at): -1.0} for at in range(2)]
    equalities = [[ball], [through_the_point(2) for _ in range(2)], [through_the_point(1)], binary][kind]
    rows = [vector(own, times) for own in equalities for times in monomials(n, 2 * half - max(map(len, own)))]
    matrices = [localising({(): 1.0}, half)] + [localising(ball, half - 1)] * (kind > 0)
    return Moments(np.append(0.0, random.standard_normal(len(numbers) - 1)), np.array(rows), matrices)


def with_constant(block: Floats) -> Floats:
    """F₀ is minus the coefficient of y₀."""
    return np.concatenate([-block[:1], block[1:]])


def moment(problem: Moments) -> Sdp:
    """The moments are the multipliers, and each equation is two opposite inequalities."""
    opposite = np.concatenate([problem.equations, -problem.equations]).T
    return Sdp(problem.cost[1:], [with_constant(block) for block in [*problem.matrices, opposite]])


def rounded(problem: Moments) -> Sdp:
    """The same with five further equations that depend on the others, all rounded to ten decimals."""
    mixed = np.random.default_rng(0).standard_normal((5, len(problem.equations))) @ problem.equations
    return moment(Moments(problem.cost, np.concatenate([problem.equations, mixed]).round(10), problem.matrices))


def eliminated(problem: Moments) -> Sdp:
    """The multipliers are the coordinates of the moments that meet the equations."""
    start = np.append(1.0, np.linalg.lstsq(problem.equations[:, 1:], -problem.equations[:, 0], rcond=None)[0])
    basis = np.vstack([start, null_space(np.vstack([problem.equations, np.eye(1, start.size)])).T])
    blocks = [with_constant(np.tensordot(basis, matrix, 1)) for matrix in problem.matrices]
    return Sdp(basis[1:] @ problem.cost, blocks)


def squares(problem: Moments) -> Sdp:
    """The greatest t for which the cost less t is a sum of squares, with t and the equalities' multipliers split."""
    free = np.column_stack([np.eye(problem.cost.size, 1), problem.equations.T])
    free = np.vstack([np.eye(1, free.shape[1]), free])
    blocks = [np.concatenate([np.zeros_like(matrix[:1]), matrix]) for matrix in problem.matrices]
    return Sdp(problem.cost, [*blocks, np.hstack([free, -free])])


def gram(problem: Moments) -> Sdp:
    """The matrices are the variables. Each moment is read from its first place in the first."""
    first = problem.matrices[0]
    readers = np.zeros_like(first)
    readers[(np.arange(len(first)), *np.divmod(first.reshape(len(first), -1).argmax(axis=1), first.shape[1]))] = 1.0
    constraints = [np.eye(1, len(first))[0], *problem.equations]
    zeros = [0 * own[0] for own in problem.matrices[1:]]
    rows = [[np.tensordot(weights, readers, 1), *zeros] for weights in [-problem.cost, *constraints]]
    for number, matrix in enumerate(problem.matrices):
        for row, col in zip(*np.triu_indices(matrix.shape[1]), strict=True):
            parts = [np.tensordot(matrix[:, row, col], readers, 1), *(0 * own[0] for own in problem.matrices[1:])]
            parts[number][row, col] -= 1.0
            rows += [parts] * any(part.any() for part in parts)
    blocks = [np.array(block) for block in zip(*rows, strict=True)]
    return Sdp(np.eye(1, len(rows) - 1)[0], [(block + block.transpose(0, 2, 1)) / 2 for block in blocks])


FORMS: list[Callable[[Moments], Sdp]] = [moment, rounded, eliminated, squares, gram]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    args.folder.mkdir(exist_ok=True)
    random = np.random.default_rng(args.seed)
    for (n, half), kind in itertools.product(SHAPES, range(4)):
        problem = draw(n, half, kind, random)
        for form in FORMS:
            form(problem).write(args.folder / f"{form.__name__}-{n}-{2 * half}-{kind}.dat-s")


if __name__ == "__main__":
    main()
