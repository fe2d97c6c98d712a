"""Cuts each step of the whole rig into the parts that its controllers need."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.plant.handshake import Handshake
from coalition_mpc.agents.plant.leadership import Leadership
from coalition_mpc.agents.plant.liveness import Liveness
from coalition_mpc.agents.plant.setpoints import Setpoints
from coalition_mpc.agents.plant.settings import RunSettings
from coalition_mpc.agents.plant.tuning import Tuning
from coalition_mpc.estimation.disturbance_monitor import Monitor
from coalition_mpc.model.arrays import Flags, Floats, is_any

_NOTHING = np.zeros(0)
_NO_FLAGS = np.zeros(0, dtype=bool)


@dataclass(slots=True, eq=False)
class Sample:
    """What is known of the whole rig at a step that is taken, in the controllers' coordinates."""

    state: Floats
    monitor: Monitor
    setpoints: Setpoints
    target: Floats | None
    """The states and then the inputs of a steady state. None if the scheme has only the origin."""
    strained: Flags
    waiting: set[int]
    is_upset: bool
    is_loaded: bool


class StepSender:
    """Makes the `Step` messages. None of them grows with the rig."""

    def __init__(
        self,
        tuning: Tuning,
        settings: RunSettings,
        liveness: Liveness,
        leadership: Leadership,
        handshake: Handshake,
    ) -> None:
        self._system = system = tuning.system.declared
        self._tuning, self._settings = tuning, settings
        self._liveness, self._leadership, self._handshake = liveness, leadership, handshake
        self._players = [np.array([i, *near]) for i, near in enumerate(system.neighbours)]
        self._sent: list[m.Step] = []

    def send(self, step: int, phase: m.Phase, sample: Sample | None) -> Iterator[m.Step]:
        """One message for each controller. Without a sample, it only asks for a sign of life."""
        coalitions, self._sent = self._leadership.coalitions, []
        followers = [i for i in range(len(self._players)) if i not in coalitions]
        for i in (*coalitions, *followers):  # only the leaders' answers are urgent
            self._sent.append(message := self.step_for(i, step, phase, sample))
            yield message

    def send_again(self) -> Iterator[m.Step]:
        """The last messages, for the controllers that have not answered them."""
        return (step for step in self._sent if not self._liveness.has_answered(step.receiver))

    def step_for(self, i: int, step: int, phase: m.Phase, sample: Sample | None) -> m.Step:
        """One controller's message."""
        settings, designs = self._settings, self._handshake.designs_for(i)
        # The recorder may have missed the first offer, but it hears step 0.
        confirmed = self._handshake.confirmed.get(i, ()) if step or phase is not m.RUNNING else ()
        wanted = tuple([design.id for design in designs])
        new = () if wanted == confirmed else tuple(d for d in designs if d.id not in confirmed)
        message = m.Step(  # keywords would take three times as long
            settings.run,
            step,
            self._leadership.epoch,
            phase,
            i,  # receiver
            self._system.digest,
            self._liveness.instances[i],
            settings.lockstep,
            not settings.fixed,  # free
            _NOTHING,  # activity
            _NO_FLAGS,  # strained
            0,  # design
            0,  # start_step
            _NOTHING,  # state
            _NOTHING,  # neighbour_state
            _NOTHING,  # prediction
            _NOTHING,  # load
            _NOTHING,  # setpoint
            _NO_FLAGS,  # tracked
            wanted,
            new,  # designs
            _NOTHING,  # target
            False,  # disturbed
            False,  # may_wait
            self._tuning.changes,
        )
        if sample is not None:
            self._add_sample(message, sample)
        return message

    def _add_sample(self, message: m.Step, sample: Sample) -> None:
        monitor = sample.monitor
        if message.free:
            players = self._players[message.receiver]
            message.activity, message.strained = monitor.activity[players], sample.strained[players]
        led = self._leadership.coalitions.get(message.receiver)
        if led is None:
            return
        message.design, message.start_step = led.design.id, led.start_step
        message.state = sample.state[led.states]
        message.neighbour_state = sample.state[led.neighbour_states]
        message.setpoint = sample.setpoints.deviations[led.outputs]
        message.tracked = sample.setpoints.tracked[led.outputs]
        if sample.target is not None:
            message.target = sample.target[led.target]
        message.disturbed = sample.is_upset and is_any(monitor.upset[led.states])
        message.may_wait = not sample.waiting.isdisjoint(led.design.members)
        if led.start_step == message.step:
            message.prediction = monitor.prediction[led.states]
        if sample.is_loaded and monitor.load[led.states].any():
            message.load = monitor.load[led.states]
