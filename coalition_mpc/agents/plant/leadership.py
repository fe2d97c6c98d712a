"""Who commands what: the partition in force at the plant, and the one on offer."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.validation import is_valid_design
from coalition_mpc.control.design import Design
from coalition_mpc.model.arrays import Ints
from coalition_mpc.model.partition import format_partition, from_labels
from coalition_mpc.model.system import System


@dataclass(frozen=True, slots=True, eq=False)
class LedCoalition:
    """One leader's coalition."""

    design: Design
    start_step: int
    members: Ints
    states: Ints
    inputs: Ints
    neighbour_states: Ints


class Leadership:
    """Each subsystem has exactly one leader, and that changes only between two steps."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.epoch, self.switch_step, self.partition = 0, 0, ""
        self.leaders: Ints = np.zeros(0, dtype=np.uint32)
        self.posts: dict[int, LedCoalition] = {}
        """By leader."""
        self.offer = 0
        self.offered: dict[int, Design] = {}
        """By leader: the designs that would start anew."""
        self._offered_leaders: tuple[int, ...] = ()

    def hold(self, switch: m.Switch, from_scratch: bool) -> bool:
        """Keep an offer, if it gives every subsystem one leader and every leader a design."""
        system, leaders = self._system, switch.leaders
        if len(leaders) != len(system.names) or not switch.offer:
            return False
        if not all(is_valid_design(design, system) for design in switch.designs):
            return False
        designs = {design.members: design for design in switch.designs}
        offered = {}
        for members in from_labels(leaders):
            leader = leaders[members[0]]
            post = None if from_scratch else self.posts.get(leader)
            if leader in members and members in designs:
                offered[leader] = designs[members]
            elif post is None or post.design.members != members:
                return False
        self.offer, self.offered, self._offered_leaders = switch.offer, offered, leaders
        return True

    def is_ready(self, holds: Mapping[int, tuple[int, ...]]) -> bool:
        """Whether every leader on offer has confirmed its design."""
        return bool(self.offer) and all(
            design.id in holds.get(leader, ()) for leader, design in self.offered.items()
        )

    def withdraw(self) -> None:
        """Forget the offer."""
        self.offer, self.offered = 0, {}

    def switch(self, step: int) -> None:
        """Put the offer in force from `step` on."""
        system, leaders = self._system, self._offered_leaders
        self.posts = {
            leader: self._post(self.offered[leader], step)
            if leader in self.offered
            else self.posts[leader]
            for leader in sorted(set(leaders))
        }
        self.leaders = np.array(leaders, dtype=np.uint32)
        self.partition = format_partition(from_labels(leaders), system.names)
        self.epoch, self.switch_step = self.epoch + 1, step
        self.withdraw()

    def designs_for(self, controller: int) -> list[Design]:
        """The designs that a controller should hold ready."""
        post, offered = self.posts.get(controller), self.offered.get(controller)
        designs = [post.design] if post else []
        if offered is not None and (post is None or offered.id != post.design.id):
            designs.append(offered)
        return designs

    def _post(self, design: Design, step: int) -> LedCoalition:
        system, members = self._system, design.members
        return LedCoalition(
            design=design,
            start_step=step,
            members=np.array(members),
            states=system.state_indices(members),
            inputs=system.input_indices(members),
            neighbour_states=system.state_indices(system.around(members)),
        )
