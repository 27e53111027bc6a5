"""A solver for CVXPY: `problem.solve(solver=CertSDP())`."""

from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC

from ._solver import CertSDP

# `cp.perspective` looks the solver up by its name.
SOLVER_MAP_CONIC.setdefault(CertSDP().name(), CertSDP())

__all__ = ["CertSDP"]
