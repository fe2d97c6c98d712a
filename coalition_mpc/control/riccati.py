"""The discrete algebraic Riccati equation, of which a design solves several."""

import numpy as np
from scipy.linalg import solve_discrete_are
from scipy.linalg.lapack import dgesv

from coalition_mpc.control.progress import proceed
from coalition_mpc.control.response import without_dust
from coalition_mpc.model.arrays import Floats

LARGEST_FOR_QZ = 100
"""States. SciPy takes 0.1 s here, and 4 s for 400."""
_DOUBLINGS = 30
_DECAYED = 1e-18  # |A_k|^2, in proportion to which the next doubling would add to P
_RESIDUAL, _LARGE_RESIDUAL = 1e-12, 1e-10  # of sqrt(P_ii P_jj), for each entry P_ij


def solve_riccati(a: Floats, b: Floats, q: Floats, r: Floats) -> Floats:
    """The stabilizing P = Q + A' P A - A' P B (R + B' P B)^-1 B' P A, for scaled axes.

    Doubling is several times as fast as SciPy's QZ method. But it needs an inverse of R, and a Q
    that sees every motion that does not die away. So its result is checked, and SciPy takes the
    other cases. That raises `LinAlgError` or `ValueError` if there is no solution.
    """
    try:
        with np.errstate(over="raise", invalid="raise"):
            found = _by_doubling(a, b, q, r)
            if found is not None and _is_solution(found, a, b, q, r):
                return found
    except (np.linalg.LinAlgError, FloatingPointError, ValueError):
        pass  # one of the other cases
    return np.asarray(solve_discrete_are(a, b, q, r))


def _by_doubling(a: Floats, b: Floats, q: Floats, r: Floats) -> Floats | None:
    """P_k is the cost of 2^k steps. It begins with A_0 = A, G_0 = B R^-1 B' and P_0 = Q.

        A_{k+1} = A_k W A_k,    G_{k+1} = G_k + A_k W G_k A_k',    P_{k+1} = P_k + A_k' P_k W A_k

    where W = (I + G_k P_k)^-1. A_k goes to 0 only if the regulator is stable.
    """
    identity, g, p = np.eye(n := len(a)), b.dot(_solve(r, b.T)), q
    for _ in range(_DOUBLINGS):
        proceed()
        solved = without_dust(_solve(identity + g.dot(p), np.concatenate([a, g], axis=1)))
        moved = a.dot(solved)
        p = without_dust(p + a.T.dot(p).dot(solved[:, :n]))
        g, a = without_dust(g + moved[:, n:].dot(a.T)), without_dust(moved[:, :n])
        if np.vdot(a, a) < _DECAYED:
            return np.asarray((p + p.T) / 2)
    return None


def _is_solution(p: Floats, a: Floats, b: Floats, q: Floats, r: Floats) -> bool:
    pa, pb = p.dot(a), p.dot(b)
    closed = pa - pb.dot(_solve(r + b.T.dot(pb), b.T.dot(pa)))
    sizes, share = np.sqrt(p.diagonal()), _LARGE_RESIDUAL if len(a) > LARGEST_FOR_QZ else _RESIDUAL
    return bool((np.abs(q + a.T.dot(closed) - p) <= share * sizes * sizes[:, None]).all())


def _solve(matrix: Floats, right: Floats) -> Floats:
    """`np.linalg.solve`, whose checks take longer than a small system does."""
    solved: Floats
    _, _, solved, status = dgesv(matrix, right)
    if status:
        raise np.linalg.LinAlgError("singular matrix")
    return solved
