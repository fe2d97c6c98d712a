"""The part of the system that one coalition sees."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from coalition_mpc.model.arrays import Floats, Ints
from coalition_mpc.model.system import System
from coalition_mpc.partition import Coalition


@dataclass(frozen=True, eq=False)
class LocalModel:
    """`x+ = A x + B u + coupling @ (the neighbours' states) + remainder`, for one coalition.

    Its *axes* are the members' states followed by their inputs.
    """

    members: Coalition
    neighbours: tuple[int, ...]
    state_indices: Ints
    input_indices: Ints
    neighbour_indices: Ints
    A: Floats
    B: Floats
    coupling: Floats
    remainder: Floats
    """Shape (2, states): the declared box, far couplings and the effect of others' inputs."""
    limits: Floats
    """Shape (2, axes)."""
    weights: Floats
    labels: tuple[str, ...]

    @property
    def states(self) -> int:
        """The number of states (n)."""
        return len(self.A)

    @property
    def scale(self) -> Floats:
        """Half of each axis's range."""
        return np.asarray((self.limits[1] - self.limits[0]) / 2)

    def scaled_dynamics(self) -> tuple[Floats, Floats]:
        """`(A, B)` with every axis in units of its scale, which makes solvers blind to units."""
        scale, n = self.scale, self.states
        return self.A * scale[:n] / scale[:n, None], self.B * scale[n:] / scale[:n, None]


def local_model(system: System, members: Coalition) -> LocalModel:
    """Cut a coalition out of the system, at a cost that does not grow with the rig."""
    neighbours = system.around(members)
    x, u = system.state_indices(members), system.input_indices(members)
    near = system.state_indices(neighbours)
    seen, far, far_columns = _split(system.A, x, np.concatenate([x, near]))
    own_gain, cross, cross_columns = _split(system.B, x, u)
    remainder = np.outer([-1, 1], system.disturbance[x])
    remainder += support(far, system.state_limits[:, far_columns])
    remainder += support(cross, system.input_limits[:, cross_columns])
    limits = system.state_limits[:, x]
    if system.estimation_error is not None:
        limits = limits + np.outer([1, -1], system.estimation_error[x])
    return LocalModel(
        members=members,
        neighbours=neighbours,
        state_indices=x,
        input_indices=u,
        neighbour_indices=near,
        A=seen[:, : len(x)].copy(),
        B=own_gain,
        coupling=seen[:, len(x) :].copy(),
        remainder=remainder,
        limits=np.hstack([limits, system.input_limits[:, u]]),
        weights=np.concatenate([system.state_weights[x], system.input_weights[u]]),
        labels=(*(system.state_labels[k] for k in x), *(system.input_labels[k] for k in u)),
    )


def support(matrix: Floats, box: Floats) -> Floats:
    """The least and the greatest value of `matrix @ w` over `w` in a box of shape (2, columns)."""
    rising, falling = np.maximum(matrix, 0), np.minimum(matrix, 0)
    return np.array([rising @ box[0] + falling @ box[1], rising @ box[1] + falling @ box[0]])


def _split(matrix: sparse.csr_array, rows: Ints, wanted: Ints) -> tuple[Floats, Floats, Ints]:
    """Dense `rows` at the `wanted` columns and at the other non-zero ones, and which those are."""
    spans = [slice(matrix.indptr[row], matrix.indptr[row + 1]) for row in rows]
    others = np.setdiff1d(np.concatenate([matrix.indices[span] for span in spans]), wanted)
    place = {column: k for k, column in enumerate([*wanted.tolist(), *others.tolist()])}
    dense = np.zeros((len(rows), len(place)))
    for row, span in zip(dense, spans, strict=True):
        row[[place[column] for column in matrix.indices[span].tolist()]] = matrix.data[span]
    return dense[:, : len(wanted)].copy(), dense[:, len(wanted) :], others


def responses(model: LocalModel, gains: Floats) -> Floats:
    """Shape (h, axes, states): error (D) and input (M) `l` steps after a unit disturbance."""
    error, terms = np.eye(model.states), []
    for gain in gains:
        terms.append(np.vstack([error, gain]))
        error = model.A @ error + model.B @ gain
    return np.array(terms)
