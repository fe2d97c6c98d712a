"""The steady state of the whole rig that a goal asks for."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import null_space
from scipy.sparse.linalg import SuperLU, splu

from coalition_mpc.control.target import TARGET_SHARE, Family, nearest
from coalition_mpc.model.arrays import Flags, Floats, is_outside, nearer_limit, owners
from coalition_mpc.model.controlled import ControlledSystem

_LARGEST_DENSE = 256  # axes; up to here a dense product is faster than a sparse solve
_REGULARIZATION = 1e-11  # keeps the equations solvable where the inputs cannot hold all outputs
_IDENTITY = 1e-6  # against the rows; at 1, the factors would square their condition number
_LARGEST_EXACT = 1e9  # extents of a steady state, for setpoints and loads of one extent
_PASSES = 4  # each removes most of the error of the one before
_CHEAPEST = 1e-4  # the least cost of an axis at its extent, against the greatest
_WITHOUT_OUTPUTS = 1e6  # times its weight, for a state of a subsystem that names no outputs


class RigTarget:
    """Solves for z_s = (x_s, u_s).

        x_s = A x_s + B u_s + load,    each tracked output is at its setpoint

    Spare inputs first hold the subsystems without outputs near 0, and then lower the stage cost.
    The equations are as sparse as the rig, so the work grows only with its size.
    """

    def __init__(self, system: ControlledSystem, tracked: Flags) -> None:
        self.tracked, self._places = tracked, np.flatnonzero(tracked)
        self._limits, self._outputs = system.limits, system.output_states[tracked]
        self._n, axes = len(system.initial), len(system.origin)
        has_spare = len(self._places) < len(system.input_labels)
        self._scale = _cost_scale(system) if has_spare else nearer_limit(system.extent)
        balance = sparse.hstack([sparse.identity(self._n) - system.A, -system.B])
        rows = sparse.vstack([balance, sparse.identity(axes, format="csr")[self._outputs]])
        rows = rows @ sparse.diags(self._scale)
        sizes = np.sqrt(np.ravel(rows.multiply(rows).sum(axis=1)))
        self._row_scale = 1 / np.where(sizes > 0, sizes, 1.0)
        self._rows = sparse.csr_array(sparse.diags(self._row_scale) @ rows)
        small = axes <= _LARGEST_DENSE
        self._per_load = self._solve(np.eye(len(sizes), self._n)) if small else None
        self._has_spare = has_spare and small
        self._moving = np.zeros(0, dtype=np.intp)
        self._per_move: Floats = np.zeros((axes, 0))
        self._setpoints, self._move = b"", np.zeros(axes)  # the last, and what they add
        self._box = tuple(TARGET_SHARE * self._limits)

    def implied(self, setpoints: Floats, load: Floats) -> Floats:
        """The steady state for one setpoint per output and one load per state, limits aside."""
        return self._solve(np.concatenate([load, setpoints[self._places]])[:, None])[:, 0]

    def within_limits(self, setpoints: Floats, load: Floats) -> Floats:
        """The same, with the outputs as near to their setpoints as the limits allow."""
        if self._per_load is not None:
            start = self._per_load.dot(load)
        else:
            # One solve is enough if all setpoints are in reach. `nearest` needs one for each.
            whole, (low, high) = self.implied(setpoints, load), self._box
            if not np.count_nonzero(setpoints) or ((low <= whole) & (whole <= high)).all():
                return whole
            start = self.implied(0 * setpoints, load)
        if not (np.count_nonzero(setpoints) or self._has_spare):
            return np.asarray(start)
        if (key := setpoints.tobytes()) != self._setpoints:
            self._take(setpoints)
            self._setpoints = key
        if not is_outside(whole := start + self._move, *self._box):
            return np.asarray(whole)
        family = Family(self._per_move, self._outputs[self._moving], self._spare)
        return nearest(start, family, setpoints[self._places[self._moving]], self._limits)

    def _take(self, setpoints: Floats) -> None:
        moving = np.flatnonzero(setpoints[self._places])
        if not np.array_equal(moving, self._moving):
            units = np.zeros((len(self._row_scale), len(moving)))
            units[self._n + moving, np.arange(len(moving))] = 1.0
            self._moving, self._per_move = moving, self._solve(units)
        self._move = self._per_move @ setpoints[self._places[moving]]

    def __getstate__(self) -> dict[str, object]:
        return {k: v for k, v in vars(self).items() if k != "_factors"}  # which cannot be pickled

    @cached_property
    def _factors(self) -> SuperLU:
        return self._exact_factors() or self._factorized(_REGULARIZATION)

    @cached_property
    def _spare(self) -> Floats:
        if not self._has_spare:
            return np.zeros((len(self._scale), 0))
        return np.asarray(self._scale[:, None] * null_space(self._rows.toarray()))

    def _factorized(self, regularization: float) -> SuperLU:
        count, axes = self._rows.shape
        ridge = regularization / _IDENTITY * np.where(np.arange(count) < self._n, 1e-6, 1.0)
        blocks = [
            [_IDENTITY * sparse.identity(axes), self._rows.T],
            [self._rows, -sparse.diags(ridge)],
        ]
        return splu(sparse.csc_matrix(sparse.bmat(blocks)))

    def _exact_factors(self) -> SuperLU | None:
        """None if the inputs cannot hold all the tracked outputs."""
        (count, axes), wanted = self._rows.shape, np.cos(np.arange(self._rows.shape[0]))
        if count > axes:
            return None
        try:
            factors = self._factorized(0.0)
        except RuntimeError:  # exactly singular
            return None
        found = factors.solve(np.concatenate([np.zeros(axes), wanted]))[:axes]
        is_bounded = np.abs(found).max() < _LARGEST_EXACT
        return factors if is_bounded and np.abs(self._rows @ found - wanted).max() < 1e-3 else None

    def _solve(self, wanted: Floats) -> Floats:
        """One steady state for each column."""
        axes, wanted = len(self._scale), wanted * self._row_scale[:, None]
        found, missing = np.zeros((axes, wanted.shape[1])), wanted
        for _ in range(_PASSES):
            found += self._factors.solve(np.vstack([0 * found, missing]))[:axes]
            missing = wanted - self._rows @ found
            if np.abs(missing).max(initial=0.0) <= 1e-14 * np.abs(wanted).max(initial=0.0):
                break
        return found * self._scale[:, None]


def _cost_scale(system: ControlledSystem) -> Floats:
    """Per axis: a value that costs the same on all."""
    n, size = len(system.initial), nearer_limit(system.extent)
    cost = np.concatenate([system.state_weights, system.input_weights]) * size**2
    without_outputs = np.isin(system.axis_owners[:n], owners(system.outputs)[~system.is_output])
    cost = cost / cost.max()
    is_held = without_outputs & ~system.is_last_input & (cost[:n] > 0)
    cost = np.maximum(cost, _CHEAPEST)
    cost[:n][is_held] *= _WITHOUT_OUTPUTS / cost[:n][is_held].max(initial=_CHEAPEST)
    return np.asarray(size / np.sqrt(cost))
