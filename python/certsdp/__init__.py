"""Solves large, low-rank semidefinite programs to full precision, and proves the answer.

`certsdp.cvxpy` has a solver for CVXPY. Bad input raises `ValueError`, a failed write `OSError`, and a missing or
failed device `RuntimeError`. A solve that ends short of an optimum is no error: see `Solution.status`.
"""

from . import _native
from ._arrays import RankOne
from ._files import read
from ._graph import Graph
from ._problems import PoseGraph, Problem, Qmp
from ._results import Assignment, Certificate, Cut, EdgeFit, Point, Progress, Proof, Solution
from ._sdp import (
    Block,
    Free,
    Hermitian,
    Loss,
    Matrix,
    MatrixValue,
    Nonnegative,
    RotatedSecondOrder,
    Sdp,
    SecondOrder,
    VectorValue,
)
from ._solve import Options, Solver, maxcut, qubo, solve, verify

__version__ = _native.VERSION

__all__ = [
    "Assignment",
    "Block",
    "Certificate",
    "Cut",
    "EdgeFit",
    "Free",
    "Graph",
    "Hermitian",
    "Loss",
    "Matrix",
    "MatrixValue",
    "Nonnegative",
    "Options",
    "Point",
    "PoseGraph",
    "Problem",
    "Progress",
    "Proof",
    "Qmp",
    "RankOne",
    "RotatedSecondOrder",
    "Sdp",
    "SecondOrder",
    "Solution",
    "Solver",
    "VectorValue",
    "maxcut",
    "qubo",
    "read",
    "solve",
    "verify",
]
