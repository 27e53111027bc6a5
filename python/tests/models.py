"""CVXPY models of the usual kinds. Each call makes the same model anew."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any

import cvxpy
import numpy as np

# CVXPY's operators and atoms have few annotations.
cp: Any = cvxpy


def normal(*shape: int, seed: int = 0) -> Any:
    return np.random.default_rng(seed).normal(size=shape)


def symmetric(n: int, seed: int = 0) -> Any:
    return normal(n, n, seed=seed) + normal(n, n, seed=seed).T


def hermitian_matrix(n: int, seed: int = 0) -> Any:
    return symmetric(n, seed) + 1j * (normal(n, n, seed=seed + 1) - normal(n, n, seed=seed + 1).T)


def maxcut() -> Any:
    X = cp.Variable((20, 20), PSD=True)
    return cp.Problem(cp.Maximize(cp.trace(symmetric(20) @ X)), [cp.diag(X) == 1])


def maxcut_in_a_square_matrix() -> Any:
    X = cp.Variable((10, 10))
    return cp.Problem(cp.Maximize(cp.trace(symmetric(10) @ X)), [X >> 0, cp.diag(X) == 1, X == X.T])


def k_means() -> Any:
    points = normal(15, 2) + 3 * np.repeat([[0, 0], [1, 0], [0, 1]], 5, axis=0)
    distances, X = ((points[:, None] - points) ** 2).sum(axis=2), cp.Variable((15, 15), symmetric=True)
    constraints = [X >> 0, X >= 0, cp.sum(X, axis=1) == 1, cp.trace(X) == 3]
    return cp.Problem(cp.Minimize(cp.trace(distances @ X)), constraints)


def lyapunov() -> Any:
    A, P = normal(6, 6) - 3 * np.eye(6), cp.Variable((6, 6), symmetric=True)
    return cp.Problem(cp.Minimize(cp.trace(P)), [P >> np.eye(6) / 10, A.T @ P + P @ A << -np.eye(6)])


def nuclear_norm() -> Any:
    truth, is_known, X = normal(10, 2) @ normal(2, 8, seed=1), normal(10, 8, seed=2) > -0.3, cp.Variable((10, 8))
    return cp.Problem(cp.Minimize(cp.normNuc(X)), [X[is_known] == truth[is_known]])


def largest_eigenvalue() -> Any:
    x = cp.Variable(4)
    return cp.Problem(cp.Minimize(cp.lambda_max(symmetric(12, 9) + sum(x[i] * symmetric(12, i) for i in range(4)))))


def hermitian() -> Any:
    X = cp.Variable((8, 8), hermitian=True)
    return cp.Problem(cp.Maximize(cp.real(cp.trace(hermitian_matrix(8) @ X))), [X >> 0, cp.diag(X) == 1])


def hermitian_inequality() -> Any:
    x, t = cp.Variable(2), cp.Variable()
    matrix = hermitian_matrix(5) + x[0] * hermitian_matrix(5, 2) + x[1] * hermitian_matrix(5, 4)
    return cp.Problem(cp.Minimize(t), [t * np.eye(5) - matrix >> 0])


def lasso() -> Any:
    x = cp.Variable(8)
    return cp.Problem(cp.Minimize(cp.sum_squares(normal(12, 8) @ x - normal(12, seed=1)) + 3 * cp.norm1(x)))


def bounded_portfolio() -> Any:
    x = cp.Variable(6, bounds=[np.array([0, 0, -np.inf, 0.1, -1, 0]), np.array([np.inf, 0.3, 0.5, 0.1, 1, 1e9])])
    constraints = [cp.sum(x) == 1, cp.norm(normal(6, 6) @ x) <= 2, x[0] <= np.inf]
    return cp.Problem(cp.Maximize(normal(6, seed=3) @ x), constraints)


def nothing_left_to_choose() -> Any:
    x = cp.Variable(2)
    return cp.Problem(cp.Minimize(x[0] - 3 * x[1]), [x == [1, 2]])


def cones_of_each_small_size() -> Any:
    x, Y = cp.Variable(4), cp.Variable((1, 1))
    cones = [cp.SOC(size + x[0], x[1 : size + 1] - 2) for size in (1, 2, 3)]
    return cp.Problem(cp.Minimize(3 * x[0] + cp.sum(x[1:]) + Y[0, 0]), [*cones, Y >> np.ones((1, 1))])


MODELS: list[Callable[[], Any]] = [
    maxcut,
    maxcut_in_a_square_matrix,
    k_means,
    lyapunov,
    nuclear_norm,
    largest_eigenvalue,
    hermitian,
    hermitian_inequality,
    lasso,
    bounded_portfolio,
    nothing_left_to_choose,
    cones_of_each_small_size,
]


def h_infinity(states: int, seed: int) -> tuple[Any, float]:
    """The bounded real lemma for a random stable plant, and the greatest gain on a fine grid of frequencies."""
    A, B, C = normal(states, states, seed=seed) / states**0.5, normal(states, 3, seed=1), normal(3, states, seed=2)
    A -= (np.linalg.eigvals(A).real.max() + 0.2) * np.eye(states)
    P, gain, zero = cp.Variable((states, states), symmetric=True), cp.Variable(), np.zeros((3, 3))
    corner = -gain * np.eye(3)
    lemma = cp.bmat([[A.T @ P + P @ A, P @ B, C.T], [B.T @ P, corner, zero], [C, zero, corner]])
    gains = [np.linalg.norm(C @ np.linalg.solve(1j * w * np.eye(states) - A, B), 2) for w in np.linspace(0, 2, 4001)]
    return cp.Problem(cp.Minimize(gain), [P >> 0, lemma << 0]), float(max(gains))


def horn() -> Any:
    """The Horn form times Σ xᵢ² is a sum of squares, but of no definite Gram matrix."""
    wanted: Counter[tuple[int, ...]] = Counter()
    for i, j, k in itertools.product(range(5), repeat=3):
        wanted[tuple(sorted((i, j, k) * 2))] += -1 if (i - j) % 5 in (1, 4) else 1
    basis, places = list(itertools.combinations_with_replacement(range(5), 3)), defaultdict(list)
    for at, (left, right) in enumerate(itertools.product(basis, repeat=2)):
        places[tuple(sorted(left + right))].append(at)
    Q = cp.Variable((len(basis), len(basis)), PSD=True)
    A = np.array([np.isin(np.arange(Q.size), at) for at in places.values()], float)
    return cp.Problem(cp.Minimize(0), [A @ cp.vec(Q, order="C") == np.array([wanted[monomial] for monomial in places])])
