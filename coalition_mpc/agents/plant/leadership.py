"""Who commands which subsystem: the partition in force at the plant."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from coalition_mpc.control.design import Design
from coalition_mpc.model.arrays import Floats, Ints
from coalition_mpc.model.controlled import ControlledSystem
from coalition_mpc.partition import format_partition, from_labels


@dataclass(frozen=True, slots=True, eq=False)
class LedCoalition:
    """One leader's coalition, and where it lies in the whole rig's arrays."""

    design: Design
    start_step: int
    members: Ints | slice
    states: Ints
    inputs: Ints | slice
    outputs: Ints | slice
    neighbour_states: Ints
    target: Ints
    """Where its part of a target lies in the rig's states, followed by the rig's inputs."""
    sizes: list[int]
    """Of a command's inputs, activity and shortfall."""


class Leadership:
    """Each subsystem has exactly one leader, and that changes only between two steps."""

    def __init__(self, system: ControlledSystem) -> None:
        self._system = system
        self.epoch, self.switch_step, self.partition = 0, 0, ""
        self.leaders: Ints = np.zeros(0, dtype=np.uint32)
        self.coalitions: dict[int, LedCoalition] = {}
        """By leader."""

    def switch(self, leaders: tuple[int, ...], designs: Mapping[int, Design], step: int) -> None:
        """Put new leaders in force from `step` on. Those with one of `designs` start anew."""
        self.coalitions = {
            leader: self._locate(designs[leader], step)
            if leader in designs
            else self.coalitions[leader]
            for leader in sorted(set(leaders))
        }
        self.leaders = np.array(leaders, dtype=np.uint32)
        self.partition = format_partition(from_labels(leaders), self._system.names)
        self.epoch, self.switch_step = self.epoch + 1, step

    def disturbance(self) -> Floats:
        """Half-widths of the box that the designs in force allow for."""
        box = self._system.disturbance.copy()
        for led in self.coalitions.values():
            if len(led.design.disturbance):
                box[led.states] = led.design.disturbance
        return box

    def _locate(self, design: Design, step: int) -> LedCoalition:
        system, members = self._system, design.members
        states, inputs = system.state_indices(members), system.input_indices(members)
        neighbour_states = system.state_indices(system.nearby(members))
        outputs = system.output_indices(members)
        return LedCoalition(
            design=design,
            start_step=step,
            members=_as_slice(np.array(members)),
            states=states,
            inputs=_as_slice(inputs),
            outputs=_as_slice(outputs),
            neighbour_states=neighbour_states,
            target=np.concatenate([states, len(system.initial) + inputs, neighbour_states]),
            sizes=[system.command_rows * len(inputs), len(members), len(outputs)],
        )


def _as_slice(places: Ints) -> Ints | slice:
    """A slice is the faster to assign to, if these ascending places have no gap."""
    is_span = len(places) and places[-1] - places[0] == len(places) - 1
    return slice(int(places[0]), int(places[-1]) + 1) if is_span else places
