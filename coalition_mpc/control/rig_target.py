"""The steady state of the whole rig that a goal asks for."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from coalition_mpc.control.target import nearest
from coalition_mpc.model.arrays import Flags, Floats
from coalition_mpc.model.system import System, nearer_limit

_LARGEST_DENSE = 256  # axes; up to here a dense product is faster than a sparse solve
_REGULARIZATION = 1e-13  # keeps the equations solvable where a motor cannot hold its cart


class RigTarget:
    """Solves for z_s = (x_s, u_s), of the least size as a share of the limits.

        x_s = A x_s + B u_s + load,    each tracked cart is at its position

    The equations are as sparse as the rig, so the work grows only with its size.
    """

    def __init__(self, system: System, tracked: Flags) -> None:
        self.tracked, self._members = tracked, np.flatnonzero(tracked)
        self._limits = np.hstack([system.state_limits, system.input_limits])
        self._scale = nearer_limit(self._limits)
        self._n, axes = len(system.initial), len(self._scale)
        balance = sparse.hstack([sparse.identity(self._n) - system.A, -system.B])
        rows = sparse.vstack([balance, sparse.identity(axes, format="csr")[2 * self._members]])
        rows = rows @ sparse.diags(self._scale)
        sizes = np.sqrt(np.ravel(rows.multiply(rows).sum(axis=1)))
        self._row_scale = 1 / np.where(sizes > 0, sizes, 1.0)
        self._rows = sparse.csr_array(sparse.diags(self._row_scale) @ rows)
        ridge = -_REGULARIZATION * sparse.identity(len(sizes))
        blocks = [[sparse.identity(axes), self._rows.T], [self._rows, ridge]]
        self._factors = splu(sparse.csc_matrix(sparse.bmat(blocks)))
        small = axes <= _LARGEST_DENSE
        self._per_load = self._solve(np.eye(len(sizes), self._n)) if small else None
        self._moving = np.zeros(0, dtype=np.intp)
        self._per_position: Floats = np.zeros((axes, 0))

    def within_limits(self, positions: Floats, load: Floats) -> Floats:
        """The steady state in which the carts are as near to `positions` as the limits allow.

        `positions` has one value for each subsystem, and `load` one for each state.
        """
        if self._per_load is not None:
            start = self._per_load.dot(load)
        else:
            start = self._solve(np.pad(load, (0, len(self._members)))[:, None])[:, 0]
        if not np.count_nonzero(positions):
            return np.asarray(start)
        moving = np.flatnonzero(positions[self._members])
        if not np.array_equal(moving, self._moving):
            units = np.zeros((len(self._row_scale), len(moving)))
            units[self._n + moving, np.arange(len(moving))] = 1.0
            self._moving, self._per_position = moving, self._solve(units)
        carts = self._members[moving]
        return nearest(start, self._per_position, positions[carts], self._limits, 2 * carts)

    def _solve(self, wanted: Floats) -> Floats:
        """One steady state for each column. The second pass removes the regularization's error."""
        axes, wanted = len(self._scale), wanted * self._row_scale[:, None]
        found = np.zeros((axes, wanted.shape[1]))
        for _ in range(2):
            found += self._factors.solve(np.vstack([0 * found, wanted - self._rows @ found]))[:axes]
        return found * self._scale[:, None]
