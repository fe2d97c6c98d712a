"""The part of the system that one coalition sees."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from coalition_mpc.model.arrays import Floats, Ints
from coalition_mpc.model.system import System
from coalition_mpc.partition import Coalition


@dataclass(frozen=True, eq=False)
class LocalModel:
    """The model of one coalition.

        x+ = A_cc x + B_c u + A_cd x_d + r

    The paper has no remainder r. `scheme: paper` leaves it out of the design.
    """

    members: Coalition
    neighbours: tuple[int, ...]
    state_indices: Ints
    input_indices: Ints
    neighbour_indices: Ints
    A: Floats
    B: Floats
    coupling: Floats
    """A_cd, with a column for each state of each neighbour."""
    remainder: Floats
    """Shape (2, states): the box of r, the declared box plus far couplings and others' inputs."""
    limits: Floats
    """Shape (2, axes): X_c x U_c. On a real rig, X_c is reduced by the estimation error."""
    weights: Floats
    """The diagonals of Q_c and R_c."""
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
        """(S_x^-1 A S_x, S_x^-1 B S_u), where diag(S_x, S_u) = diag(scale).

        The solvers use these, so that their results do not depend on the rig's units.
        """
        scale, n = self.scale, self.states
        return self.A * scale[:n] / scale[:n, None], self.B * scale[n:] / scale[:n, None]


def local_model(system: System, members: Coalition) -> LocalModel:
    """A coalition's model. The time that this takes does not grow with the rig."""
    neighbours = system.around(members)
    x, u = system.state_indices(members), system.input_indices(members)
    near = system.state_indices(neighbours)
    local, far, far_columns = _split(system.A, x, np.concatenate([x, near]))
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
        A=local[:, : len(x)].copy(),
        B=own_gain,
        coupling=local[:, len(x) :].copy(),
        remainder=remainder,
        limits=np.hstack([limits, system.input_limits[:, u]]),
        weights=np.concatenate([system.state_weights[x], system.input_weights[u]]),
        labels=(*(system.state_labels[k] for k in x), *(system.input_labels[k] for k in u)),
    )


def support(matrix: Floats, box: Floats) -> Floats:
    """The smallest box that holds G w, for G = `matrix` and any w in `box`.

    With G+ = max(G, 0) and G- = min(G, 0), it is

        [G+ lower + G- upper,  G+ upper + G- lower]
    """
    positive, negative = np.maximum(matrix, 0), np.minimum(matrix, 0)
    return np.array([positive @ box[0] + negative @ box[1], positive @ box[1] + negative @ box[0]])


def _split(matrix: sparse.csr_array, rows: Ints, wanted: Ints) -> tuple[Floats, Floats, Ints]:
    """Split `rows` by column: the `wanted` block, the other non-zero block, and its columns."""
    spans = [slice(matrix.indptr[row], matrix.indptr[row + 1]) for row in rows]
    others = np.setdiff1d(np.concatenate([matrix.indices[span] for span in spans]), wanted)
    place = {column: k for k, column in enumerate([*wanted.tolist(), *others.tolist()])}
    dense = np.zeros((len(rows), len(place)))
    for row, span in zip(dense, spans, strict=True):
        row[[place[column] for column in matrix.indices[span].tolist()]] = matrix.data[span]
    return dense[:, : len(wanted)].copy(), dense[:, len(wanted) :], others


def responses(model: LocalModel, gains: Floats) -> Floats:
    """Phi_l for l = 0 ... h-1, of shape (h, axes, states).

    Phi_l is D_l stacked on M_l, where D_0 = I and D_{l+1} = A D_l + B M_l.
    """
    error, terms = np.eye(model.states), []
    for gain in gains:
        terms.append(np.vstack([error, gain]))
        error = model.A @ error + model.B @ gain
    return np.array(terms)
