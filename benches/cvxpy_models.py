"""Solves CVXPY models with certsdp, SCS and Clarabel, on one thread each, and prints a table.

Times are CPU seconds, with CVXPY's compilation. A case is a model and its sizes, as in `tomography:7:2000`.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from certsdp.cvxpy import CertSDP
from scipy import sparse

# Clarabel holds a dense square for each semidefinite cone, with a row for each of its entries.
MOST_FOR_CLARABEL = 6000


def sparse_pca(random: np.random.Generator, n: int) -> Any:
    samples = random.normal(size=(2 * n, n)) + 2 * random.normal(size=(2 * n, 1)) * (np.arange(n) < 10) / np.sqrt(10)
    X = cp.Variable((n, n), PSD=True)
    variance = cp.sum(cp.multiply(samples.T @ samples / (2 * n), X))
    return cp.Problem(cp.Maximize(variance - 0.15 * cp.sum(cp.abs(X))), [cp.trace(X) == 1])


def nearest_correlation(random: np.random.Generator, n: int) -> Any:
    G = np.corrcoef(random.normal(size=(n, 5)) @ random.normal(size=(5, n // 2)) + 2 * random.normal(size=(n, n // 2)))
    noise, X = 0.025 * random.normal(size=(n, n)), cp.Variable((n, n), PSD=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(X - G - noise - noise.T)), [cp.diag(X) == 1])


def density(random: np.random.Generator, order: int, rank: int) -> Any:
    G = random.normal(size=(order, rank)) + 1j * random.normal(size=(order, rank))
    return G @ G.conj().T / np.sum(np.abs(G) ** 2)


def tomography(random: np.random.Generator, qubits: int, measurements: int) -> Any:
    """Least squares on noisy Pauli measurements of a pure state."""
    order, rows = 2**qubits, []
    paulis = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    for word in random.choice(4**qubits - 1, measurements, replace=False) + 1:
        product = sparse.csr_array([[1.0]])
        for at in range(qubits):
            product = sparse.kron(product, paulis[word >> 2 * at & 3], format="csr")
        rows.append(product.conj().reshape(1, order**2))
    A, X = sparse.vstack(rows).tocsr(), cp.Variable((order, order), hermitian=True)
    seen = (A @ density(random, order, 1).ravel()).real + 0.03 * random.normal(size=measurements)
    misfit = cp.sum_squares(cp.real(A @ cp.vec(X, order="C")) - seen)
    return cp.Problem(cp.Minimize(misfit), [X >> 0, cp.real(cp.trace(X)) == 1])


def partial_transpose(random: np.random.Generator, d: int) -> Any:
    """The best overlap of a state of two systems whose partial transpose is semidefinite."""
    H, X = density(random, d * d, 3), cp.Variable((d * d, d * d), hermitian=True)
    constraints = [X >> 0, cp.partial_transpose(X, [d, d], 1) >> 0, cp.real(cp.trace(X)) == 1]
    return cp.Problem(cp.Maximize(cp.real(cp.sum(cp.multiply(H.conj(), X)))), constraints)


def h_infinity(random: np.random.Generator, states: int) -> Any:
    """The bounded real lemma."""
    A = random.normal(size=(states, states)) / np.sqrt(states)
    A -= (np.linalg.eigvals(A).real.max() + 0.2) * np.eye(states)
    B, C, zero = random.normal(size=(states, 3)), random.normal(size=(3, states)), np.zeros((3, 3))
    P, gain = cp.Variable((states, states), symmetric=True), cp.Variable()
    lemma = cp.bmat([[A.T @ P + P @ A, P @ B, C.T], [B.T @ P, -gain * np.eye(3), zero], [C, zero, -gain * np.eye(3)]])
    return cp.Problem(cp.Minimize(gain), [P >> 0, lemma << 0])


def diamond_norm(random: np.random.Generator, d: int) -> Any:
    """Half the diamond distance between two random channels of three Kraus operators each."""

    def choi() -> Any:
        isometry = np.linalg.qr(random.normal(size=(3 * d, d)) + 1j * random.normal(size=(3 * d, d)))[0]
        return isometry.reshape(3, d * d).T @ isometry.reshape(3, d * d).conj()

    W, state = cp.Variable((d * d, d * d), hermitian=True), cp.Variable((d, d), hermitian=True)
    constraints = [W >> 0, cp.kron(np.eye(d), state) - W >> 0, cp.real(cp.trace(state)) == 1]
    return cp.Problem(cp.Maximize(cp.real(cp.sum(cp.multiply((choi() - choi()).conj(), W)))), constraints)


def metric_learning(random: np.random.Generator, n: int, pairs: int) -> Any:
    """A hinge on the squared length of each difference, whose label depends on three coordinates."""
    differences, M = random.normal(size=(pairs, n)), cp.Variable((n, n), PSD=True)
    labels = np.sign(np.sum(differences[:, :3] ** 2, axis=1) - 2.4 + 0.3 * random.normal(size=pairs))
    margins = cp.multiply(labels, cp.sum(cp.multiply(differences @ M, differences), axis=1) - 2.4)
    return cp.Problem(cp.Minimize(cp.sum(cp.pos(1 - margins)) / pairs + 0.05 * cp.trace(M)))


def robust_completion(random: np.random.Generator, n: int) -> Any:
    """Two fifths of the entries of a matrix of rank 2 are seen, and one in twenty of those is far off."""
    outliers = 5 * random.normal(size=(n, n)) * (random.random((n, n)) < 0.05)
    seen, X = random.normal(size=(n, 2)) @ random.normal(size=(2, n)) + outliers, cp.Variable((n, n))
    rows, cols = np.nonzero(random.random((n, n)) < 0.4)
    return cp.Problem(cp.Minimize(cp.normNuc(X) + 1.5 / np.sqrt(n) * cp.norm1(X[rows, cols] - seen[rows, cols])))


MODELS: list[Callable[..., Any]] = [
    sparse_pca,
    nearest_correlation,
    tomography,
    partial_transpose,
    h_infinity,
    diamond_norm,
    metric_learning,
    robust_completion,
]

CASES = """sparse_pca:200 sparse_pca:400 nearest_correlation:300 nearest_correlation:600 tomography:7:2000
tomography:8:4000 partial_transpose:8 h_infinity:30 diamond_norm:8 metric_learning:40:1000 robust_completion:200"""


def cell(problem: Any, options: dict[str, Any]) -> str:
    started = time.process_time()
    try:
        problem.solve(**options)
    except cp.SolverError:
        return f"failed after {time.process_time() - started:.3g}"
    remark = "" if problem.status == cp.OPTIMAL else f", {problem.status}"
    return f"{time.process_time() - started:.3g} ({problem.value:.7g}{remark})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES.split(), metavar="CASE")
    parser.add_argument("--tol", type=float, default=1e-6, help="of certsdp and SCS; default 1e-6")
    parser.add_argument("--time-limit", type=float, default=40, help="seconds for each solve; default 40")
    parser.add_argument("--seed", type=int, default=0)
    args, models = parser.parse_args(), {model.__name__: model for model in MODELS}
    print("| model | certsdp: seconds (value) | SCS | Clarabel |\n|" + " --- |" * 4)
    for case in args.cases:
        name, *sizes = case.split(":")
        if name not in models:
            parser.error(f"{case}: the models are {', '.join(models)}")
        ours, scs, clarabel = (models[name](np.random.default_rng(args.seed), *map(int, sizes)) for _ in range(3))
        cells = [cell(ours, {"solver": CertSDP(threads=1, tol=args.tol, time_limit=args.time_limit)})]
        cells.append(cell(scs, {"solver": "SCS", "eps": args.tol, "time_limit_secs": args.time_limit}))
        orders = scs.get_problem_data("SCS")[0]["dims"].psd
        fits = max(orders) * (max(orders) + 1) // 2 <= MOST_FOR_CLARABEL
        options = {"solver": "CLARABEL", "max_threads": 1, "time_limit": args.time_limit}
        print(f"| {case} | {' | '.join(cells)} | {cell(clarabel, options) if fits else 'not run'} |", flush=True)


if __name__ == "__main__":
    main()
