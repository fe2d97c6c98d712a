"""The plant: the one clock and the one place that actuates."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.plant.actuation import Actuation
from coalition_mpc.agents.plant.events import EventFilter, Remark
from coalition_mpc.agents.plant.interlock import Interlock
from coalition_mpc.agents.plant.leadership import Leadership
from coalition_mpc.agents.plant.liveness import Liveness
from coalition_mpc.agents.plant.setpoints import Setpoints
from coalition_mpc.agents.validation import DropCounts
from coalition_mpc.backends.interface import Backend, Reading
from coalition_mpc.errors import InputError
from coalition_mpc.estimation.disturbance_monitor import Monitor
from coalition_mpc.model.arrays import Flags
from coalition_mpc.model.partition import parse_partition
from coalition_mpc.model.system import System

FIRST_STEP_REMINDERS = 20
"""How many times the plant asks for the commands of a step that may linger."""
_NOTHING = np.zeros(0)
_NO_FLAGS = np.zeros(0, dtype=bool)
_SHORTEST_REMINDED = 0.04  # s; in a shorter period an answer is more likely slow than lost
_IDLE_LENIENCY = 10  # before the run, nodes are slow for good reasons


@dataclass(frozen=True)
class RunSettings:
    """What is fixed for the length of a run."""

    run: int
    fixed: str = ""
    """The partition to hold, spelt out. Empty if coalitions are free."""
    lockstep: bool = False
    real: bool = False


class PlantAgent:
    """Each period is `tick`, then `receive` as answers come, then `settle` if a step is open."""

    def __init__(self, system: System, backend: Backend, settings: RunSettings) -> None:
        self.system, self._backend, self.settings = system, backend, settings
        self.interlock = Interlock(system, settings.real)
        self.liveness, self.assignment = Liveness(system), Leadership(system)
        self.dropped = DropCounts()
        self.step = 0
        """The open step, or else the next one."""
        self.is_open = False
        self.reminds = system.rig.period >= _SHORTEST_REMINDED
        self.may_start = True
        """False holds the start back, for a recorder that is not listening yet."""
        self.infeasible = False
        """Whether the stop is for want of a partition to start with."""
        fixed = parse_partition(settings.fixed, system.names) if settings.fixed else None
        self._monitor, self._setpoints = Monitor(system), Setpoints(system, fixed)
        self._actuation, self._narrator = Actuation(system), EventFilter(system)
        self._circles = [np.array([i, *near]) for i, near in enumerate(system.neighbours)]
        self._reading = Reading(system.initial)
        self._holds: dict[int, tuple[int, ...]] = {}
        self._asked: list[m.Step] = []
        self._awaited: set[int] = set()
        self._sent = (-1, 0)  # the step and epoch of the last running step
        self._committed = False
        self._refusal = ""  # the arbiter's reason for adopting no lost cart
        self._named: set[tuple[int, int]] = set()

    @property
    def commanded(self) -> bool:
        """Whether every leader that is not lost has commanded the open step."""
        return self.is_open and self._awaited <= self.liveness.lost

    @property
    def may_linger(self) -> bool:
        """Whether the open step can wait for its commands beyond its period.

        At step 0 there is no plan to fall back on, and simulated carts have not begun to move.
        """
        return self.is_open and self.step == 0 and not self.settings.real

    def unanswered(self) -> list[str]:
        """In lockstep, whom the plant waits for: controllers, and then the arbiter."""
        liveness = self.liveness
        seats = range(liveness.arbiter) if self.is_open else [liveness.arbiter]
        return [liveness.names[seat] for seat in seats if not liveness.has_answered(seat)]

    def tick(self) -> Iterator[m.Message]:
        """Sample the rig, and tell each controller its part."""
        interlock, running = self.interlock, self.interlock.phase == m.RUNNING
        self._reading = reading = self._backend.read()
        if danger := interlock.inspect(reading, running and self._actuation.was_blind):
            yield from self.stop(danger)
        remarks = list(self._call_roll(running))
        # The arbiter checked a switch for the goal as it stood, so a new goal waits one step.
        switching = self._may_switch()
        if not (switching and running):
            self._setpoints.update(self.step)
        if interlock.phase == m.RUNNING:
            self._monitor.observe(reading.state, self._actuation.activity, keep_load=switching)
        else:
            self._monitor.start(np.nan_to_num(reading.state, posinf=0.0, neginf=0.0))
        if switching:
            self.assignment.switch(self.step)
            if not running:  # no plan from before a stop may be followed after it
                interlock.phase, self._actuation = m.RUNNING, Actuation(self.system)
        self._committed = False
        if interlock.phase == m.RUNNING:
            self._open()
        self._asked = []
        for step in self._steps():
            self._asked.append(step)
            yield step
        yield from self._events(remarks)
        if not self.is_open:
            yield self.state()

    def remind(self) -> Iterator[m.Step]:
        """Send the step again to those that have not answered, in case a message was lost."""
        liveness, worthwhile = self.liveness, self.may_linger or self.reminds
        for step in self._asked if worthwhile and self.interlock.phase == m.RUNNING else ():
            if not liveness.has_answered(step.receiver):
                yield step

    def settle(self, latency: float = 0.0, late: bool = False) -> Iterator[m.Message]:
        """Apply the open step's inputs. `late` says that the plant missed its own tick."""
        actuation, monitor, step = self._actuation, self._monitor, self.step
        most = self.system.rig.safety.max_late_steps
        if actuation.age.max() > most:
            names = ", ".join(self.system.names[i] for i in np.flatnonzero(actuation.age > most))
            why = f", and no adoption: {self._refusal}" if self._refusal else ""
            if self.liveness.arbiter_is_overdue:
                why = ", and the arbiter is silent too"
            yield from self.stop(f"no command for {names} in {most + 1} steps{why}")
            return
        inputs = actuation.inputs()
        self._backend.apply(inputs)
        monitor.predict(self._reading.state, inputs)
        state = self.state()
        state.input, state.latency, state.missed = inputs, latency, late or bool(self._awaited)
        events = [
            *self._events(self._narrator.disturbances(step, monitor)),
            *self._events(self._narrator.limits(step, self._reading.state)),
            *self._events(self._narrator.commands(step, actuation, state.setpoint)),
        ]
        self.step, self.is_open = step + 1, False
        yield state
        yield from events

    def stop(self, reason: str) -> list[m.Message]:
        """Send zero, and stay stopped until reset."""
        self._backend.halt()
        self.is_open, self._committed = False, False
        self.assignment.withdraw()
        if not self.interlock.stop(reason):
            return []
        if self._sent[0] == self.step:
            self.step += 1  # controllers have seen this number, and never take one twice
        return list(self._events([("error", "stop", "plant", 0.0, f"stopped: {reason}")]))

    def finish(self) -> list[m.Message]:
        """Send zero, and tell everyone that the run is over."""
        self._backend.halt()
        self.is_open, self.interlock.phase = False, m.FINISHED
        self.interlock.reason = self.interlock.first_stop or ""
        return [*self._steps(), self.state()]

    def receive(self, message: m.Message) -> list[m.Message]:
        """Take a command, a switch or a setpoint."""
        if isinstance(message, m.Setpoint):
            return list(self._events(self._on_setpoint(message)))
        if not isinstance(message, m.Command | m.Switch):
            return []
        unless, liveness = self.dropped.unless, self.liveness
        seat = message.sender if isinstance(message, m.Command) else liveness.arbiter
        known = seat < liveness.arbiter or isinstance(message, m.Switch)
        if not unless(message.run == self.settings.run, "another run"):
            return []
        if not unless(message.rig == self.system.digest, "another rig"):
            name = liveness.names[seat] if known else f"controller number {seat + 1}"
            return self._name_once(seat, message.rig, name, "has a different rig file")
        if not unless(known and message.instance, "malformed"):
            return []
        if not unless(self._is_current(message), "stale"):
            return []
        if not unless(liveness.admits(seat, message.instance), "second copy"):
            if liveness.is_new_rival(seat, message.instance):
                return self._name_once(seat, message.instance, liveness.names[seat], "runs twice")
            return []
        if isinstance(message, m.Command):
            self._on_command(message)
            return []
        return self._on_switch(message)

    def state(self) -> m.State:
        """The whole rig as it stands, with no input."""
        system, assignment, monitor = self.system, self.assignment, self._monitor
        reason = self.interlock.reason
        if self.interlock.phase == m.STARTING and (absent := self.liveness.absent()):
            reason = f"waiting for {', '.join(absent)}"
        return m.State(
            *self._stamp(),
            phase=self.interlock.phase,
            reason=reason,
            time=round(self.step * system.rig.period, 12),
            partition=assignment.partition,
            state=self._reading.state,
            input=np.zeros(system.input_limits.shape[1]),
            measurement=self._reading.measurement,
            prediction=monitor.prediction,
            disturbance=monitor.disturbance,
            load=monitor.load,
            setpoint=self._setpoints.positions,
            tracked=self._setpoints.tracked,
            activity=monitor.activity,
            mode=self._actuation.mode,
            leaders=assignment.leaders,
            lost=tuple(sorted(self.liveness.lost - {self.liveness.arbiter})),
            switch_step=assignment.switch_step,
            missed=False,
            latency=0.0,
            rig=system.digest,
            lockstep=self.settings.lockstep,
            fixed=self.settings.fixed,
            offer=assignment.offer,
            offer_ready=assignment.is_ready(self._holds),
        )

    def event(self, level: str, kind: str, subject: str, text: str) -> m.Event:
        """An event at the present step."""
        return m.Event(*self._stamp(), level, kind, subject, 0.0, text)

    def _may_switch(self) -> bool:
        if not self._committed or not self.assignment.is_ready(self._holds):
            return False
        if self.interlock.phase == m.STARTING:
            return self.may_start and not self.liveness.absent()
        return self.interlock.phase == m.RUNNING

    def _open(self) -> None:
        self.is_open, self._sent = True, (self.step, self.assignment.epoch)
        self._awaited = set(self.assignment.posts)
        self._actuation.open()

    def _steps(self) -> Iterator[m.Step]:
        """Leaders first, since only their answers are urgent."""
        posts = self.assignment.posts
        strained = self._actuation.strained()
        loaded = bool(self._monitor.load.any())
        for i in posts:
            yield self._step_for(i, strained, loaded)
        for i in range(self.liveness.arbiter):
            if i not in posts:
                yield self._step_for(i, strained, loaded)

    def _step_for(self, i: int, strained: Flags, loaded: bool) -> m.Step:
        monitor, designs = self._monitor, self.assignment.designs_for(i)
        free, holds = not self.settings.fixed, self._holds.get(i, ())
        playing = free and self.is_open
        step = m.Step(
            *self._stamp(),
            phase=self.interlock.phase,
            receiver=i,
            rig=self.system.digest,
            instance=self.liveness.instances[i],
            lockstep=self.settings.lockstep,
            free=free,
            activity=monitor.activity[self._circles[i]] if playing else _NOTHING,
            strained=strained[self._circles[i]] if playing else _NO_FLAGS,
            design=0,
            start_step=0,
            state=_NOTHING,
            neighbour_state=_NOTHING,
            prediction=_NOTHING,
            load=_NOTHING,
            setpoint=_NOTHING,
            tracked=_NO_FLAGS,
            wanted=tuple(design.id for design in designs),
            designs=tuple(design for design in designs if design.id not in holds),
        )
        post = self.assignment.posts.get(i)
        if post is not None and self.is_open:
            step.design, step.start_step = post.design.id, post.start_step
            step.state = self._reading.state[post.states]
            step.neighbour_state = self._reading.state[post.neighbour_states]
            step.setpoint = self._setpoints.positions[post.members]
            step.tracked = self._setpoints.tracked[post.members]
            if post.start_step == self.step:
                step.prediction = monitor.prediction[post.states]
            if loaded and monitor.load[post.states].any():
                step.load = monitor.load[post.states]
        return step

    def _is_current(self, message: m.Stamped) -> bool:
        if self.interlock.phase != m.RUNNING:
            return (message.step, message.epoch) == (self.step, self.assignment.epoch)
        if isinstance(message, m.Switch):  # all but a commit may be late, within their epoch
            since = self.assignment.switch_step <= message.step <= self._sent[0]
            return since and message.epoch == self.assignment.epoch
        return (message.step, message.epoch) == self._sent

    def _on_command(self, command: m.Command) -> None:
        seat, unless = command.sender, self.dropped.unless
        post = self.assignment.posts.get(seat)
        if command.design:
            if not unless(self.is_open and seat in self._awaited, "stale"):
                self.liveness.hear(seat)  # it was lost, so the plant did not wait for it
                return
            assert post is not None
            fits = command.design == post.design.id and self._actuation.fits(command, post)
            if not unless(fits, "malformed"):
                return
            self._actuation.take(command, post)
            self._awaited.remove(seat)
        self._holds[seat] = command.holds
        self.liveness.hear(seat)

    def _on_switch(self, switch: m.Switch) -> list[m.Message]:
        assignment, starting = self.assignment, self.interlock.phase == m.STARTING
        self.liveness.hear(self.liveness.arbiter)
        if switch.action == m.FAIL and starting:
            self.infeasible = True
            return self.stop(switch.reason)
        if switch.action == m.FAIL:
            self._refusal = switch.reason
        elif switch.action == m.OFFER and (starting or self.interlock.phase == m.RUNNING):
            if switch.offer != assignment.offer:
                self._committed, self._refusal = False, ""
                self.dropped.unless(assignment.hold(switch, starting), "malformed")
        elif switch.action in (m.COMMIT, m.FORCE) and switch.offer == assignment.offer:
            in_time = not self.is_open and switch.step == self.step - 1
            if self.dropped.unless(in_time or switch.action == m.FORCE, "stale"):
                self._committed = True
        elif switch.action == m.NONE and switch.offer != assignment.offer:
            assignment.withdraw()
        return []

    def _on_setpoint(self, setpoint: m.Setpoint) -> Iterator[Remark]:
        try:
            self._setpoints.ask(setpoint.cart, setpoint.position)
        except InputError as error:
            self.dropped["malformed"] += 1
            return self._narrator.refusal(self.step, str(error))
        return self._narrator.setpoint(self.step, setpoint.cart, setpoint.position)

    def _call_roll(self, running: bool) -> Iterator[Remark]:
        lost, back = self.liveness.tick(1 if running else _IDLE_LENIENCY)
        for seat in sorted(lost):
            self._holds.pop(seat, None)
            if running:
                name = self.liveness.names[seat]
                yield "warning", "node", name, 0.0, f"{name} has stopped answering"
        for seat in sorted(back) if running else ():
            name = self.liveness.names[seat]
            yield "info", "node", name, 0.0, f"{name} answers again"

    def _name_once(self, seat: int, mark: int, name: str, fault: str) -> list[m.Message]:
        if (seat, mark) in self._named or len(self._named) > 4 * len(self.liveness.names):
            return []
        self._named.add((seat, mark))
        return [self.event("error", "node", name, f"{name} {fault}: the stranger is ignored")]

    def _events(self, remarks: Iterable[Remark]) -> Iterator[m.Event]:
        run, step, epoch = self._stamp()
        return (m.Event(run, step, epoch, *remark) for remark in remarks)

    def _stamp(self) -> tuple[int, int, int]:
        return self.settings.run, self.step, self.assignment.epoch
