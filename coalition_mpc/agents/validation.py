"""Checks messages from outside before anything is computed from them."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from coalition_mpc.agents.messages import RUNNING, Plan, State
from coalition_mpc.control.design import ARRAYS, Design
from coalition_mpc.model.arrays import Floats, is_any
from coalition_mpc.model.controlled import ControlledSystem
from coalition_mpc.model.system import System
from coalition_mpc.schemes.selection import scheme_of

_LARGEST_SQUARE = 1e200


class DropCounts(Counter[str]):
    """The messages that an agent has dropped, by cause."""

    def require(self, acceptable: object, cause: str) -> bool:
        """Return whether a message is acceptable. If it is not, count it under `cause`."""
        if not acceptable:
            self[cause] += 1
        return bool(acceptable)

    def unusual(self) -> str:
        """The counts in words, without the stale messages that any run in real time has."""
        return ", ".join(f"{count} {cause}" for cause, count in self.items() if cause != "stale")


def is_finite_vector(values: Floats, size: int) -> bool:
    """Whether there are `size` values, and none is NaN or large enough to overflow."""
    return len(values) == size and (not size or float(np.vdot(values, values)) < _LARGEST_SQUARE)


def are_finite_vectors(vectors: Sequence[Floats], sizes: list[int]) -> bool:
    """The same for several at once."""
    if [*map(len, vectors)] != sizes:
        return False
    values = np.concatenate(vectors)
    return float(np.vdot(values, values)) < _LARGEST_SQUARE


def plan_sizes(system: System, subsystem: int) -> tuple[int, int]:
    """The lengths of a plan's states and inputs."""
    steps = system.rig.controller.horizon
    return (steps + 1) * len(system.states[subsystem]), steps * len(system.inputs[subsystem])


def is_valid_plan(plan: Plan, system: System, subsystem: int) -> bool:
    """Whether a plan's arrays fit its subsystem."""
    states, inputs = plan_sizes(system, subsystem)
    return is_finite_vector(plan.states, states) and is_finite_vector(plan.inputs, inputs)


def is_valid_state(state: State, system: System) -> bool:
    """Whether what the arbiter reads of a state fits the rig."""
    size, count, outputs = len(system.initial), len(system.names), len(system.is_output)
    led = len(state.leaders) == count and max(state.leaders.tolist()) < count
    vectors = state.prediction, state.load, state.setpoint, state.input, state.activity
    return (
        are_finite_vectors(vectors, [size, size, outputs, len(system.input_labels), count])
        and len(state.mode) == count
        and len(state.tracked) == outputs
        and not is_any(state.tracked > system.is_output)
        and max(state.lost, default=0) < count
        and (led or state.phase != RUNNING)
    )


def is_valid_design(design: Design, system: ControlledSystem) -> bool:
    """Whether a design's arrays fit its members."""
    members = design.members
    if not members or list(members) != sorted(set(members)) or members[-1] >= len(system.names):
        return False
    n, m = len(system.state_indices(members)), len(system.input_indices(members))
    near = len(system.state_indices(system.nearby(members)))
    foreign = len(system.foreign_inputs(members))
    box, steps = 2 * (n + m), design.horizon
    sizes = {"gains": steps * m * n, "primary": box, "secondary": box, "reserve": steps * box}
    sizes |= {"neighbour_box": 2 * near, "tail_gain": m * n, "feedforward": m * near}
    sizes |= {"bounds": box, "centre": n + m + near + foreign}
    sizes |= {"disturbance": n, "input_box": 2 * foreign}
    used = scheme_of(system.rig).design_arrays
    return (
        design.id > 0
        and m * steps > 0
        and all(is_finite_vector(getattr(design, a), sizes[a] * (a in used)) for a in ARRAYS)
    )
