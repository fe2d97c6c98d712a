"""Trajectories under a linear law, computed stage by stage in place of one large matrix."""

from functools import cached_property

import numpy as np

from coalition_mpc.model.arrays import Floats, Ints

_DUST = 1e-100  # of the largest entry
_LEAST_DUSTED = 2000  # entries; in a smaller matrix, looking costs more than it saves


def without_dust(matrix: Floats) -> Floats:
    """Without the entries whose products would underflow, which processors handle very slowly."""
    if matrix.size < _LEAST_DUSTED:
        return matrix
    sizes = np.abs(matrix)
    return np.where(sizes < _DUST * sizes.max(initial=0.0), 0.0, matrix)


class ClosedLoop:
    """x(j+1) = (A + B K) x(j) + w(j), for up to `length` steps."""

    def __init__(self, a: Floats, b: Floats, gain: Floats, length: int) -> None:
        self.gain, self.length = gain, length
        self.axes = np.vstack([np.eye(len(a)), gain])
        """(I; K)."""
        self._powers = [without_dust(a + b @ gain)]
        while 2 ** len(self._powers) < length:
            self._powers.append(without_dust(self._powers[-1] @ self._powers[-1]))

    def run(self, terms: Floats) -> Floats:
        """Turn the rows x(0), w(0), w(1) ... into x(0), x(1), x(2) ..., in place."""
        return _accumulate(terms, [power.T for power in self._powers])

    def run_back(self, terms: Floats) -> Floats:
        """The adjoint: turn the rows c(j) into g(j) = c(j) + (A + B K)' g(j+1)."""
        return _accumulate(terms[::-1].copy(), self._powers)[::-1]

    def free_rows(self, steps: Ints, axes: Ints) -> Floats:
        """For each pair of a step j and an axis: that row of (I; K) (A + B K)^j."""
        rows = self.axes[axes]
        for bit, power in enumerate(self._powers):
            if len(chosen := np.flatnonzero(steps >> bit & 1)):
                rows[chosen] = rows[chosen] @ power
        return rows

    def free_response(self, starts: Floats, steps: int) -> Floats:
        """Shape (steps, columns, axes): the trajectory from each column of `starts`."""
        states, size = starts.T, starts.shape[1]
        for power in self._powers:
            later = states[: max(steps * size - len(states), 0)] @ power.T
            states = np.vstack([states, without_dust(later)])
        rows = np.hstack([states, states @ self.gain.T])
        return rows[: steps * size].reshape(steps, size, len(self.axes))


def _accumulate(terms: Floats, powers: list[Floats]) -> Floats:
    """Add to each row the finished row before it, times `powers[0]`.

    The odd rows obey such a recursion with the square, so it takes 2 log2(rows) products.
    """
    if len(terms) > 1:
        even, odd = terms[::2], terms[1::2]
        odd += even[: len(odd)] @ powers[0]
        _accumulate(odd, powers[1:])
        even[1:] += odd[: len(even) - 1] @ powers[0]
    return terms


class Response:
    """The rows (x(j), u(j)) of a closed loop, per unit of a signal s(0) ... s(`steps` - 1).

    s(j) adds `on_inputs @ s(j)` to u(j), and `on_states @ s(j)` in all to x(j+1). As a `LinearMap`
    it has x(0) = 0, and its matrix is block Toeplitz.
    """

    def __init__(self, loop: ClosedLoop, on_inputs: Floats, on_states: Floats, steps: int) -> None:
        self.loop, self.steps = loop, steps
        self._on_inputs, self._on_states = on_inputs, on_states
        self._n, self.size = on_states.shape

    def trajectory(self, start: Floats | float, signal: Floats) -> Floats:
        """Shape (the loop's length, axes), from x(0) = `start`. The signal may end early."""
        states = np.zeros((self.loop.length, self._n))
        signal = signal.reshape(len(signal) // max(self.size, 1), self.size)
        states[0], states[1 : len(signal) + 1] = start, signal @ self._on_states.T
        inputs = self.loop.run(states) @ self.loop.gain.T
        inputs[: len(signal)] += signal @ self._on_inputs.T
        return np.concatenate([states, inputs], axis=1)

    def of(self, change: Floats) -> Floats:
        """The trajectory, flattened."""
        return self.trajectory(0.0, change).ravel()

    def rows(self, which: Ints) -> Floats:
        """These rows of the matrix."""
        steps, axes = np.divmod(which, len(self.loop.axes))
        impulse, width = self._impulse, self.steps * self.size
        rows = np.zeros((len(which), width))
        for row, step, axis in zip(rows, steps.tolist(), axes.tolist(), strict=True):
            if step <= self.steps:
                part = impulse[axis, (self.steps - step) * self.size :][:width]
                row[: len(part)] = part
        if len(late := np.flatnonzero(steps > self.steps)):
            from_last = self.loop.free_rows(steps[late] - self.steps, axes[late])
            rows[late] = from_last @ impulse[: self._n, :width]
        return rows

    def row_sizes(self) -> Floats:
        """The norms of the rows for j = 0 ... `steps`."""
        blocks = self._impulse.reshape(len(self.loop.axes), self.steps + 1, self.size)
        squares = np.einsum("ajs,ajs->ja", blocks, blocks)[::-1]
        sums = squares.cumsum(axis=0)
        sums[-1] = squares[1:].sum(axis=0)  # there is no s(steps)
        return np.asarray(np.sqrt(sums).ravel())

    @cached_property
    def _impulse(self) -> Floats:
        """Per axis: its values `steps` ... 1, 0 steps after a unit of each entry of s."""
        impulse = np.zeros((len(self.loop.axes), self.steps + 1, self.size))
        impulse[:, :-1] = self.loop.free_response(self._on_states, self.steps)[::-1].transpose(
            2, 0, 1
        )
        impulse[self._n :, -1] = self._on_inputs
        return impulse.reshape(len(impulse), -1)
