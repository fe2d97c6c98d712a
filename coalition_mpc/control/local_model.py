"""The part of the system that one coalition sees."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from coalition_mpc.control.progress import proceed
from coalition_mpc.model.arrays import Flags, Floats, Ints
from coalition_mpc.model.controlled import ControlledSystem
from coalition_mpc.partition import Coalition, short_name


@dataclass(frozen=True, eq=False)
class LocalModel:
    """The model of one coalition.

        x+ = A_cc x + B_c u + A_cd x_d + r,    r = d + B_cd u_d + (what else is far away)

    The paper has no remainder r. `scheme: paper` leaves it out of the design.
    """

    members: Coalition
    name: str
    """For the user. That of a large coalition is shortened."""
    neighbours: tuple[int, ...]
    """The subsystems whose states are x_d."""
    state_indices: Ints
    input_indices: Ints
    neighbour_indices: Ints
    foreign_indices: Ints
    """Where u_d lies in the rig's inputs."""
    output_indices: Ints
    """Where the members lie in an array of setpoints."""
    outputs: Ints
    """Per such place: its state in x."""
    A: Floats
    B: Floats
    coupling: Floats
    """A_cd, with a column for each state of each neighbour."""
    input_coupling: Floats
    """B_cd."""
    disturbance: Floats
    """Half-widths of the box of d."""
    foreign_box: Floats
    """The box of u_d."""
    far: Floats
    """Shape (2, states): the box of the rest of r."""
    limits: Floats
    """Shape (2, axes): X_c x U_c. On a real rig, X_c is reduced by the estimation error."""
    rig_extent: Floats
    """Shape (2, axes): the coalition's part of `System.extent`."""
    cost: Floats
    """Q_c and R_c, as the blocks of one matrix."""
    is_last_input: Flags
    """Per state: whether it is the last value of an input with a rate limit."""
    labels: tuple[str, ...]
    origin: Floats
    """Per axis: what to add to it for a value in the rig file's terms."""

    @property
    def states(self) -> int:
        """The number of states (n)."""
        return len(self.A)

    @cached_property
    def weights(self) -> Floats:
        """The diagonals of Q_c and R_c."""
        return np.diag(self.cost).copy()

    @cached_property
    def remainder(self) -> Floats:
        """Shape (2, states): the box of r."""
        foreign = support(self.input_coupling, self.foreign_box)
        return np.asarray(np.outer([-1, 1], self.disturbance) + self.far + foreign)

    @cached_property
    def extent(self) -> Floats:
        """`limits`, with the far ones brought in."""
        return np.asarray(np.clip(self.limits, *self.rig_extent))

    @property
    def scale(self) -> Floats:
        """Half of each axis's extent."""
        return np.asarray((self.extent[1] - self.extent[0]) / 2)

    def scaled_dynamics(self) -> tuple[Floats, Floats]:
        """(S_x^-1 A S_x, S_x^-1 B S_u), where diag(S_x, S_u) = diag(scale).

        The solvers use these, so that their results do not depend on the rig's units.
        """
        scale, n = self.scale, self.states
        return self.A * scale[:n] / scale[:n, None], self.B * scale[n:] / scale[:n, None]


def local_model(system: ControlledSystem, members: Coalition) -> LocalModel:
    """A coalition's model. The time that this takes does not grow with the rig."""
    neighbours, n = system.nearby(members), len(system.initial)
    x, u = system.state_indices(members), system.input_indices(members)
    near, foreign = system.state_indices(neighbours), system.foreign_inputs(members)
    by_states, far, far_columns = _split(system.A, x, np.concatenate([x, near]))
    by_inputs, cross, cross_columns = _split(system.B, x, np.concatenate([u, foreign]))
    outputs, axes = system.output_indices(members), np.concatenate([x, n + u])
    limits = system.state_limits[:, x]
    if system.estimation_error is not None:
        limits = limits + np.outer([1, -1], system.estimation_error[x])
    cost = np.diag(np.concatenate([np.zeros(len(x)), system.input_weights[u]]))
    cost[: len(x), : len(x)] = _split(system.Q, x, x)[0]
    return LocalModel(
        members=members,
        name=short_name(members, system.names),
        neighbours=neighbours,
        state_indices=x,
        input_indices=u,
        neighbour_indices=near,
        foreign_indices=foreign,
        output_indices=outputs,
        outputs=np.searchsorted(x, system.output_states[outputs]),
        A=by_states[:, : len(x)].copy(),
        B=by_inputs[:, : len(u)].copy(),
        coupling=by_states[:, len(x) :].copy(),
        input_coupling=by_inputs[:, len(u) :].copy(),
        disturbance=system.disturbance[x],
        foreign_box=system.input_limits[:, foreign],
        far=support(far, system.state_limits[:, far_columns])
        + support(cross, system.input_limits[:, cross_columns]),
        limits=np.hstack([limits, system.input_limits[:, u]]),
        rig_extent=system.extent[:, axes],
        cost=cost,
        is_last_input=system.is_last_input[x],
        labels=(*(system.state_labels[k] for k in x), *(system.input_labels[k] for k in u)),
        origin=system.origin[axes],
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
    ends = matrix.indptr[rows + 1]
    counts = ends - matrix.indptr[rows]
    row_of = np.arange(len(rows)).repeat(counts)
    entries = np.arange(len(row_of)) + (ends - counts.cumsum())[row_of]
    columns = matrix.indices[entries]
    others = np.array(sorted(set(columns.tolist()).difference(wanted.tolist())), dtype=np.intp)
    kept = np.concatenate([wanted, others])
    order, dense = kept.argsort(), np.zeros((len(rows), len(kept)))
    dense[row_of, order[kept[order].searchsorted(columns)]] = matrix.data[entries]
    return dense[:, : len(wanted)].copy(), dense[:, len(wanted) :], others


def responses(model: LocalModel, gains: Floats) -> Floats:
    """Phi_l for l = 0 ... h-1, of shape (h, axes, states).

    Phi_l is D_l stacked on M_l, where D_0 = I and D_{l+1} = A D_l + B M_l.
    """
    n, terms = model.states, np.empty((len(gains), len(model.labels), model.states))
    terms[0, :n], terms[:, n:] = np.eye(n), gains
    for k in range(1, len(gains)):
        proceed()
        terms[k, :n] = model.A.dot(terms[k - 1, :n]) + model.B.dot(gains[k - 1])
    return terms
