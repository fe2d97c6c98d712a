"""Feeds a bag's measurements to the controllers again, and compares the commands."""

from dataclasses import dataclass, field, replace

import numpy as np

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.controller.leader import Leader, NeighbourPlans
from coalition_mpc.agents.validation import is_valid_design, is_valid_plan
from coalition_mpc.bags.reader import Bag
from coalition_mpc.control.design import Design
from coalition_mpc.control.modes import NOMINAL, ON_LAST_PLAN
from coalition_mpc.model.arrays import Floats, nearer_limit
from coalition_mpc.partition import Coalition
from coalition_mpc.schemes.store import ProgramStore

TOLERANCE = 1e-7
"""As a share of the input's extent. It allows for another machine's rounding."""
_REORDER_WINDOW = 500  # steps by which a recorder may have stored topics out of order


@dataclass(frozen=True)
class Difference:
    """An input that is not what the controller computes."""

    step: int
    label: str
    recorded: float
    replayed: float


@dataclass
class ReplayResult:
    """What a replay found."""

    checked: int = 0
    unchecked: int = 0
    """Commands that depend on messages missing from the bag, such as those just after a gap."""
    difference: Difference | None = None
    recomputed: bool = True
    """False if an earlier release's law made the commands. Only their use is checked then."""


@dataclass
class _StepMessages:
    """One step's messages."""

    steps: dict[tuple[int, int], m.Step] = field(default_factory=dict)
    commands: dict[tuple[int, int, int], m.Command] = field(default_factory=dict)
    plans: dict[tuple[int, int], m.Plan] = field(default_factory=dict)
    state: m.State | None = None


def replay(bag: Bag) -> ReplayResult:
    """Check each command against its controller, and each applied input against its command.

    A command says whether the neighbours' plans came in time for it, and a step that a controller
    never got has no command. So late and lost messages are repeated as they happened.
    """
    replayer = _Replayer(bag)
    system = replayer.store.controlled
    waiting: dict[int, _StepMessages] = {}
    for message in bag.messages(m.Step, m.Command, m.Plan, m.State, m.Switch):
        if isinstance(message, m.Step | m.Switch):
            replayer.designs |= {d.id: d for d in message.designs if is_valid_design(d, system)}
        recorded = waiting.setdefault(message.step, _StepMessages())
        if isinstance(message, m.Step) and message.phase == m.RUNNING:
            recorded.steps[message.receiver, message.epoch] = message
        elif isinstance(message, m.Command) and message.design:
            recorded.commands[message.sender, message.epoch, message.instance] = message
        elif isinstance(message, m.Plan) and message.subsystem in system.index:
            recorded.plans[system.index[message.subsystem], message.epoch] = message
        elif isinstance(message, m.State) and message.phase == m.RUNNING:
            recorded.state = message
        if len(waiting) > _REORDER_WINDOW and replayer.replay_step(waiting.pop(min(waiting))):
            return replayer.result
    for step in sorted(waiting):
        if replayer.replay_step(waiting[step]):
            break
    return replayer.result


class _Replayer:
    def __init__(self, bag: Bag) -> None:
        self._system, self.store = bag.system, ProgramStore(bag.system)
        self._count = len(bag.system.names)
        self.designs: dict[int, Design] = {}
        oldest = self.store.scheme.oldest_replayable_format
        self.result = ReplayResult(recomputed=bag.info.format >= oldest)
        self._leaders: dict[int, tuple[tuple[int, int], Leader]] = {}
        self._out_of_sync: set[int] = set()
        """Leaders whose memory depends on steps that the bag lacks."""
        self._last_step = -1
        self._has_previous_step = True

    def replay_step(self, recorded: _StepMessages) -> bool:
        """Replay one step. Returns True if a command differs."""
        number = next((step.step for step in recorded.steps.values()), -1)
        if number <= self._last_step:  # late messages, or commands whose steps were not recorded
            self.result.unchecked += len(recorded.commands)
            return False
        self._has_previous_step, self._last_step = number == self._last_step + 1, number
        for (sender, epoch, _), command in sorted(recorded.commands.items()):
            step, replayed = recorded.steps.get((sender, epoch)), None
            members = self._members(command, recorded.state)
            if not self.result.recomputed:
                replayed = self._recorded_inputs(command, members)
            elif step is not None and command.design in self.designs:
                replayed = self._recompute_inputs(step, command, recorded)
            if replayed is None:
                self._out_of_sync.add(sender)
                self.result.unchecked += 1
                continue
            self.result.checked += 1
            self.result.difference = self._compare(command, members, replayed, recorded.state)
            if self.result.difference is not None:
                return True
        return False

    def _members(self, command: m.Command, state: m.State | None) -> Coalition:
        """Those that a command is for. Empty if the bag does not say."""
        if command.design in self.designs:
            return self.designs[command.design].members
        if state is None or (state.epoch, len(state.leaders)) != (command.epoch, self._count):
            return ()
        return tuple(np.flatnonzero(state.leaders == command.sender).tolist())

    def _recorded_inputs(self, command: m.Command, members: Coalition) -> Floats | None:
        """The sum of a command's terms within the limits, which its first input must equal."""
        low, high = self._system.input_limits[:, self._system.input_indices(members)]
        if not len(low) or len(command.terms) != 3 * len(low):
            return None
        return np.asarray(np.clip(command.terms.reshape(3, -1).sum(axis=0), low, high)[None])

    def _recompute_inputs(
        self, step: m.Step, command: m.Command, recorded: _StepMessages
    ) -> Floats | None:
        """The leader's inputs, or None if the bag does not hold all that they depend on."""
        sender, key = command.sender, (command.instance, command.design)
        if sender not in self._leaders or self._leaders[sender][0] != key:
            design = self.designs[command.design]
            self._leaders[sender] = key, Leader(self.store, design)
        leader = self._leaders[sender][1]
        if not leader.accepts(step):
            return None
        if step.step == step.start_step:
            self._out_of_sync.discard(sender)
        elif not leader.continues(step) and (
            command.mode == NOMINAL or not self._has_previous_step
        ):
            self._out_of_sync.add(sender)  # the controller took steps that the bag lacks
        if leader.continues(step) and command.fresh_plans:
            leader.listen(self._neighbour_plans(recorded, leader.plans_epoch))
        plans_complete = not leader.continues(step) or leader.fresh_plans == command.fresh_plans
        plans = self._neighbour_plans(recorded, step.epoch)
        action = leader.lead(replace(step, lockstep=False), plans)[1]
        if action is None:
            return None
        leader.plan_ahead(step)
        leader.listen(plans)
        return action.inputs if plans_complete and sender not in self._out_of_sync else None

    def _neighbour_plans(self, recorded: _StepMessages, epoch: int) -> NeighbourPlans:
        plans = NeighbourPlans()
        for (sender, _), plan in recorded.plans.items():
            if is_valid_plan(plan, self._system, sender) and plan.epoch == epoch:
                plans.setdefault(plan.step, {})[sender] = plan
        return plans

    def _compare(
        self, command: m.Command, members: Coalition, replayed: Floats, state: m.State | None
    ) -> Difference | None:
        system = self._system
        columns = system.input_indices(members)
        candidates = [np.resize(command.inputs, replayed.shape)]
        applied = state is not None and len(state.mode) == len(system.names)
        if state is not None and applied and state.mode[members[0]] != ON_LAST_PLAN:
            candidates.append(state.input[columns][None])
        for inputs in candidates:
            gaps = np.abs(inputs - replayed[: len(inputs)]) / nearer_limit(
                system.extent[:, len(system.initial) + columns]
            )
            for row, column in np.argwhere(~(gaps <= TOLERANCE))[:1].tolist():
                label = system.input_labels[columns[column]]
                label += f", {row} steps ahead in its plan" if row else ""
                return Difference(command.step, label, inputs[row, column], replayed[row, column])
        return None
