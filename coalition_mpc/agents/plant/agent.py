"""The plant: the one clock and the one place that actuates."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.plant.actuation import Actuation
from coalition_mpc.agents.plant.admission import Admission
from coalition_mpc.agents.plant.events import EventFilter, Finding
from coalition_mpc.agents.plant.handshake import Handshake
from coalition_mpc.agents.plant.interlock import Interlock
from coalition_mpc.agents.plant.leadership import Leadership
from coalition_mpc.agents.plant.liveness import Liveness
from coalition_mpc.agents.plant.requests import Requests
from coalition_mpc.agents.plant.sampler import Sampler
from coalition_mpc.agents.plant.settings import RunSettings
from coalition_mpc.agents.plant.step_counter import StepCounter
from coalition_mpc.agents.plant.steps import Sample, StepSender
from coalition_mpc.agents.plant.stopping import Stopping
from coalition_mpc.agents.plant.tuning import Tuning
from coalition_mpc.agents.validation import DropCounts
from coalition_mpc.backends.interface import Backend, Reading
from coalition_mpc.control.design import Design
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.controlled import controlled
from coalition_mpc.model.system import System
from coalition_mpc.partition import parse_partition
from coalition_mpc.phrases import listed

FIRST_STEP_REMINDERS = 20
"""How many times a simulated plant asks again for the commands of step 0."""
_SHORTEST_REMINDED = 0.04  # s; in a shorter period an answer is more likely slow than lost
_ANSWERS = (m.Command, m.Switch)
_IDLE_LENIENCY = 10  # before the run, nodes are slow for good reasons


class PlantAgent:
    """Each period is `tick`, then `receive` as answers come, then `settle` if a step is open."""

    def __init__(self, system: System, backend: Backend, settings: RunSettings) -> None:
        self.system, self._backend, self.settings = system, backend, settings
        self.interlock = Interlock(system, settings.real)
        self._stopping = Stopping(system, backend, self.interlock, settings.real)
        self._controlled = model = controlled(system)
        self.liveness, self.leadership = Liveness(system), Leadership(model)
        self._handshake = Handshake(model, self.leadership)
        self._tuning = Tuning(model, settings.run)
        self._sender = StepSender(
            self._tuning, settings, self.liveness, self.leadership, self._handshake
        )
        fixed = parse_partition(settings.fixed, system.names) if settings.fixed else None
        self._actuation, self._filter = Actuation(system), EventFilter(model)
        self._requests = Requests(system, fixed, backend, self._filter)
        self._sampler = Sampler(model, self._requests.setpoints, free=not fixed)
        self._reading = Reading(system.initial)
        self.dropped = DropCounts()
        self._counter = StepCounter()
        self._admission = Admission(
            system, settings.run, self.liveness, self.leadership, self._counter, self._filter
        )
        self.infeasible = False
        """Whether the stop is for want of a partition to start with."""
        self._refusal = ""  # the arbiter's reason for adopting no lost cart

    @property
    def step(self) -> int:
        """The open step, or else the next one."""
        return self._counter.step

    @property
    def is_open(self) -> bool:
        """Whether a step waits to be settled."""
        return self._counter.is_open

    @property
    def has_ended(self) -> bool:
        """Whether `end` has been called, and the carts need neither braking nor watching."""
        return self.interlock.is_ending and not self._stopping.is_active

    @property
    def commanded(self) -> bool:
        """Whether every leader that is not lost has commanded the open step."""
        return self.is_open and self._actuation.awaited <= self.liveness.lost

    @property
    def was_commanded(self) -> bool:
        """Whether every node is there, and no subsystem is suffering from a lack of commands."""
        return not (self.liveness.lost or self._actuation.lacked_command)

    @property
    def goal(self) -> tuple[object, ...]:
        """The arrays of the setpoints and the loads, each of which is replaced when it changes."""
        return self._requests.setpoints.values, self._sampler.monitor.load

    @property
    def reminds(self) -> bool:
        """Whether the period is long enough to ask again for a command that has not come."""
        return self.system.rig.period >= _SHORTEST_REMINDED

    @property
    def may_overrun(self) -> bool:
        """Whether the open step can wait for its commands beyond its period.

        At step 0 there is no plan to fall back on, and simulated carts have not begun to move.
        """
        return self.is_open and self.step == 0 and not self.settings.real

    @property
    def has_busy_controllers(self) -> bool:
        """Whether one has not answered the last tick, or is preparing the design on offer."""
        liveness, handshake = self.liveness, self._handshake
        is_preparing = bool(handshake.offer) and not handshake.is_ready
        return is_preparing or not all(map(liveness.has_answered, range(liveness.arbiter)))

    def unanswered(self) -> list[str]:
        """In lockstep, whom the plant waits for: controllers, and then the arbiter."""
        liveness = self.liveness
        nodes = range(liveness.arbiter) if self.is_open else [liveness.arbiter]
        return [liveness.names[node] for node in nodes if not liveness.has_answered(node)]

    def tick(self, may_start: bool = True, skipped: int = 0) -> Iterator[m.Message]:
        """Sample the rig, and tell each controller its part.

        `may_start` holds the start back while it is False, for a recorder that is not listening.
        `skipped` counts the ticks since the last call that the plant was too late for.
        """
        interlock, was_running = self.interlock, self.interlock.phase is m.RUNNING
        stalled = skipped if interlock.phase in (m.RUNNING, m.BRAKING) else 0
        self._counter.begin_tick(is_late=skipped > 0)
        yield from self._backend_failures()
        self._reading = reading = self._backend.read()
        self._actuation.applied = reading.acting_inputs(self._actuation.applied)
        lacked_command = was_running and self._actuation.lacked_command
        if danger := interlock.inspect(reading, lacked_command, skipped):
            yield from self.controlled_stop(danger)
        elif interlock.arming_has_expired:
            timeout, cause = self.system.rig.safety.arming_timeout, self._what_holds_up_the_start()
            yield from self.stop(
                f"arming expired after {timeout:g} s, {cause} (safety.arming_timeout)"
            )
        if interlock.phase is m.STARTING:
            self._stopping.end_watch()
        findings = [*self._filter.stall(stalled), *self._check_liveness(was_running)]
        # The arbiter checked a switch for the goal as it stood, so a new goal waits one step.
        switching = self._may_switch(may_start)
        if not (switching and was_running):
            self._requests.setpoints.update(self.step)
        if interlock.phase is m.RUNNING:
            self._sampler.observe(reading.state, self._actuation, keep_load=switching)
        else:
            self._sampler.start(reading.state)
        new_loads = self._update_loads()
        if interlock.phase is m.STARTING:
            self._sampler.foresee(self.step)
        new_settings = self._complete_switch() if switching else []
        if switching and not was_running:
            if notice := self._backend.notice:
                findings.append(("warning", "schedule", "plant", 0.0, notice))
            findings += self._filter.reduced_default(self._sampler.monitor.box)
            interlock.run()
            self._actuation = Actuation(self.system)  # no plan from before a stop may be followed
        self._handshake.expire_commit()
        sample = self._open_step() if interlock.phase is m.RUNNING else None
        closing = [] if self.is_open else self._sample_without_step(skipped)
        yield from self._sender.send(self.step, interlock.phase, sample)
        yield from new_loads
        yield from new_settings
        yield from self._events(findings)
        yield from closing

    def remind(self) -> Iterator[m.Step]:
        """Send the step again to those that have not answered, in case a message was lost."""
        if self.interlock.phase is m.RUNNING and (self.may_overrun or self.reminds):
            yield from self._sender.send_again()

    def settle(self, latency: float = 0.0) -> Iterator[m.Message]:
        """Apply the open step's inputs."""
        actuation, monitor, step = self._actuation, self._sampler.monitor, self.step
        most = self.system.rig.safety.max_late_steps
        if actuation.awaited and actuation.age.max() > most:
            names = ", ".join(self.system.names[i] for i in np.flatnonzero(actuation.age > most))
            why = f", and no adoption: {self._refusal}" if self._refusal else ""
            if self.liveness.arbiter_is_overdue:
                why = ", and the arbiter is silent too"
            yield from self.controlled_stop(f"no command for {names} in {most + 1} steps{why}")
            return
        inputs, state = self._apply(), self.state()
        state.input, state.latency = inputs, latency
        state.missed = self._counter.take_lateness() or bool(actuation.awaited)
        findings = [
            *self._filter.disturbances(step, monitor),
            *self._filter.limits(step, self._reading.state),
            *self._filter.commands(step, actuation, state.setpoint),
        ]
        events = self._events(findings) if findings else ()
        self._counter.settle()
        yield state
        yield from events

    def open_for_leaders(self) -> list[m.Step]:
        """In place of `tick`, while nothing but control can happen. It yields no news.

        The plant must be simulated and running, with no switch on offer, and its caller must own
        every node, so that none can be lost.
        """
        self._reading = reading = self._backend.read()
        self._requests.setpoints.update(self.step)
        self._sampler.observe(reading.state, self._actuation, keep_load=False)
        self._update_loads()
        sample, step, step_for = self._open_step(), self.step, self._sender.step_for
        return [step_for(i, step, m.RUNNING, sample) for i in self.leadership.coalitions]

    def settle_quietly(self) -> None:
        """In place of `settle`, if every command has come and nobody reads the state."""
        self._apply()
        self._counter.settle()

    def stop(self, reason: str) -> list[m.Message]:
        """Cut the motors at once, and stay stopped until reset."""
        return self._leave_control(self._stopping.cut(reason))

    def controlled_stop(self, reason: str) -> list[m.Message]:
        """Brake a real rig if its measurements can be trusted, and then stop."""
        findings = self._stopping.brake(reason, self._reading, self._actuation.applied)
        return self._leave_control(findings)

    def emergency_stop(self, reason: str) -> list[m.Message]:
        """Stop in the way that the rig file has chosen for emergencies."""
        if self.system.rig.safety.emergency_stop == "brake":
            return self.controlled_stop(reason)
        return self.stop(reason)

    def fail(self, cause: str) -> list[m.Message]:
        """Stop for an exception elsewhere. If the rig has stopped already, still report it."""
        if self.interlock.is_latched:
            return [self.event("error", "node", "plant", cause)]
        return self.controlled_stop(cause)

    def end(self) -> list[m.Message]:
        """Brake a real rig without latching a stop. Go on ticking until `has_ended`."""
        self.interlock.end()
        return self.controlled_stop("") if self.settings.real else []

    def finish(self) -> list[m.Message]:
        """Cut the motors, disconnect, and tell everyone that the run is over."""
        self._backend.close()
        failures = self._backend_failures()
        self._counter.abandon(skip_number=False)
        self.interlock.finish()
        return [*failures, *self._sender.send(self.step, m.FINISHED, None), self.state()]

    def receive(self, message: m.Message) -> list[m.Message]:
        """Take a command, a switch, a user's request, or the news of another node's failure."""
        if isinstance(message, _ANSWERS):
            cause, findings = self._admission.objection(message, self.interlock.phase)
            if cause:
                self.dropped[cause] += 1
                return self._events(findings)
            if isinstance(message, m.Switch):
                return self._on_switch(message)
            self.take_command(message)
            return []
        if isinstance(message, m.Request):
            return self._events(self._requests.take(message, self.step, self.dropped))
        if isinstance(message, m.Event) and message.kind == m.FAILURE:
            is_ours = self.dropped.require(message.run == self.settings.run, "another run")
            return self.fail(message.text[:500]) if is_ours else []
        return []

    def take_command(self, command: m.Command) -> None:
        """Take one that is known to be of this run and this step, and from the right process."""
        node, require, actuation = command.sender, self.dropped.require, self._actuation
        if command.design:
            if not require(self.is_open and node in actuation.awaited, "stale"):
                self.liveness.hear(node)  # it was lost, so the plant did not wait for it
                return
            led = self.leadership.coalitions[node]
            fits = command.design == led.design.id and actuation.fits(command, led)
            if not require(fits, "malformed"):
                return
            actuation.take(command, led)
        self._handshake.confirmed[node] = command.holds
        self.liveness.hear(node)

    def prepare_leader(
        self, controller: int, prepare: Callable[[list[Design]], tuple[int, ...]]
    ) -> None:
        """Between steps, hand a controller its designs. `prepare` says which it then holds."""
        self._handshake.confirmed[controller] = prepare(self._handshake.designs_for(controller))

    def state(self) -> m.State:
        """The whole rig as it stands, with the inputs of the operating point."""
        system, leadership, monitor = self.system, self.leadership, self._sampler.monitor
        model, setpoints, reason = self._controlled, self._requests.setpoints, self.interlock.reason
        if self.interlock.phase is m.STARTING and self.liveness.absent():
            reason = self._what_holds_up_the_start()
        return m.State(
            *self._stamp(),
            phase=self.interlock.phase,
            reason=reason,
            time=round(self.step * system.rig.period, 12),
            partition=leadership.partition,
            state=self._reading.state,
            input=system.operating_input,
            measurement=self._reading.measurement,
            prediction=model.declared_state(monitor.prediction),
            disturbance=model.declared_change(monitor.disturbance),
            load=model.declared_change(monitor.load),
            setpoint=setpoints.values,
            tracked=setpoints.tracked,
            activity=monitor.activity,
            mode=self._actuation.mode,
            leaders=leadership.leaders,
            lost=tuple(sorted(self.liveness.lost - {self.liveness.arbiter})),
            switch_step=leadership.switch_step,
            missed=False,
            latency=0.0,
            rig=system.digest,
            lockstep=self.settings.lockstep,
            fixed=self.settings.fixed,
            offer=self._handshake.offer,
            offer_ready=self._handshake.is_ready,
        )

    def event(self, level: str, kind: str, subject: str, text: str) -> m.Event:
        """An event at the present step."""
        return m.Event(*self._stamp(), level, kind, subject, 0.0, text)

    def announce_moves(self) -> list[m.Message]:
        """Events that say where the carts will go once the rig is armed."""
        moves = self._requests.setpoints.describe_moves(self.step)
        return [self.event("info", "schedule", "plant", text) for text in moves]

    def _apply(self) -> Floats:
        before, inputs = self._actuation.applied, self._actuation.apply()
        self._backend.apply(inputs)
        self._sampler.predict(inputs, before)
        return inputs

    def _what_holds_up_the_start(self) -> str:
        return f"waiting for {listed(self.liveness.absent()) or 'a first partition'}"

    def _backend_failures(self) -> list[m.Message]:
        """Each cuts the motors, if they are not known to be off."""
        causes, messages = self._backend.failures.copy(), list[m.Message]()
        self._backend.failures.clear()
        for cause in causes:
            messages += self.fail(cause) if self.interlock.is_latched else self.stop(cause)
        return messages

    def _leave_control(self, findings: list[Finding]) -> list[m.Message]:
        """After a stop has begun: drop the offer, and record the open step as its first tick."""
        self._handshake.withdraw()
        if self.is_open and self._stopping.is_active:
            self._counter.abandon(skip_number=False)
            return [*self._events(findings), *self._sample_without_step(skipped=0)]
        self._counter.abandon(skip_number=True)
        return self._events(findings)

    def _sample_without_step(self, skipped: int) -> list[m.Message]:
        """The state of a tick that no controller commands. During a stop, it uses up its number."""
        was_stopping = self._stopping.is_active
        self._counter.sample_without_step(needs_own_number=was_stopping)
        inputs, findings = self._stopping.step(self._reading, skipped)
        state = self.state()
        state.missed = self._counter.take_lateness()
        if inputs is not None:
            state.input = inputs
        messages = [state, *self._events(findings)]
        may_be_armed = self.interlock.phase is m.WAITING and not self.interlock.is_ending
        if was_stopping and not self._stopping.is_active and may_be_armed:
            messages += self.announce_moves()  # the schedule has gone on since the reset
        return messages

    def _may_switch(self, may_start: bool) -> bool:
        if not self._handshake.is_due:
            return False
        if self.interlock.phase is m.STARTING:
            return may_start and not self.liveness.absent()
        return self.interlock.phase is m.RUNNING

    def _complete_switch(self) -> list[m.Message]:
        self._handshake.complete(self.step)
        self._sampler.monitor.allow(box := self.leadership.disturbance())
        self._backend.limit_noise(self._controlled.declared_change(box))
        return self._retune(self._handshake.changes)

    def _retune(self, changes: str) -> list[m.Message]:
        if changes == self._tuning.changes:
            return []
        findings = self._tuning.adopt(changes, self._stamp())
        self._sampler.retune(self._tuning.system)
        return [self._tuning.message, *self._events(findings)]

    def _update_loads(self) -> list[m.Message]:
        """A load acts from its step on, so unlike a setpoint it cannot wait for a switch."""
        if not self._requests.update_loads(self.step):
            return []
        self._sampler.tell(self._requests.loads.values)
        return [m.KnownLoads(*self._stamp(), self._requests.loads.values)]

    def _open_step(self) -> Sample:
        self._counter.open(self.leadership.epoch)
        sample = self._sampler.sample(self.step, self.leadership.switch_step, self._actuation)
        self._actuation.open(self.leadership.coalitions)
        return sample

    def _on_switch(self, switch: m.Switch) -> list[m.Message]:
        handshake, tuning, phase = self._handshake, self._tuning, self.interlock.phase
        self.liveness.hear(self.liveness.arbiter)
        if switch.revision != tuning.message.revision:  # it is new, or has missed a change
            return [tuning.message]
        if switch.action == m.RETUNE and phase in (m.WAITING, m.STARTING, m.STOPPED):
            handshake.withdraw()
            is_valid = self.dropped.require(tuning.prepare(switch.changes), "malformed")
            return self._retune(switch.changes) if is_valid else []
        if switch.action == m.FAIL and phase is m.STARTING:
            self.infeasible = True
            return self.stop(switch.reason)
        is_held = switch.offer == handshake.offer
        if switch.action == m.FAIL:
            self._refusal = switch.reason
        elif switch.action == m.OFFER and not is_held and phase in (m.STARTING, m.RUNNING):
            self._refusal = ""
            anew = phase is m.STARTING or switch.changes != tuning.changes
            is_valid = tuning.prepare(switch.changes) and handshake.take_offer(switch, anew)
            self.dropped.require(is_valid, "malformed")
        elif switch.action in (m.COMMIT, m.FORCE) and is_held:
            in_time = not self.is_open and switch.step == self.step - 1
            if self.dropped.require(in_time or switch.action == m.FORCE, "stale"):
                handshake.commit()
        elif switch.action == m.NONE and not is_held:
            handshake.withdraw()
        return []

    def _check_liveness(self, running: bool) -> Iterator[Finding]:
        lost, back = self.liveness.tick(1 if running else _IDLE_LENIENCY)
        for node in sorted(lost):
            self._handshake.confirmed.pop(node, None)
            if running:
                name = self.liveness.names[node]
                yield "warning", "node", name, 0.0, f"{name} has stopped answering"
        for node in sorted(back) if running else ():
            name = self.liveness.names[node]
            yield "info", "node", name, 0.0, f"{name} answers again"

    def _events(self, findings: Iterable[Finding]) -> list[m.Message]:
        run, step, epoch = self._stamp()
        return [m.Event(run, step, epoch, *finding) for finding in findings]

    def _stamp(self) -> tuple[int, int, int]:
        return self.settings.run, self.step, self.leadership.epoch
