"""Says why a coalition formed. No message states that, so it is inferred from what came before."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from coalition_mpc.agents import messages as m
from coalition_mpc.control.modes import ON_LAST_PLAN, RECOVERING
from coalition_mpc.model.arrays import nearer_limit
from coalition_mpc.output.recording import Recording
from coalition_mpc.output.report.goals import Goals
from coalition_mpc.output.report.joins import Join
from coalition_mpc.output.report.upsets import Upsets
from coalition_mpc.partition import coalition_of, format_partition, from_labels
from coalition_mpc.phrases import listed


@dataclass(frozen=True)
class Reason:
    """The cause of a join."""

    kind: str
    """`start`, `adoption`, `proposal`, `rule`, `unrecorded`, `push`, `disturbance`, `setpoint`,
    `load`, `out of reach`, `recovery` or `motion`."""
    text: str
    origin: tuple[int, int] | None = None
    """The step and the subsystem at which it arose, if it has one."""


class Reasons:
    """Explains the joins of one recording. It uses whatever topics the bag holds."""

    def __init__(self, recording: Recording) -> None:
        self._recording, self._history = recording, recording.history
        self._system = system = recording.system
        self._steps, self._scale = recording.steps.values, nearer_limit(system.state_extent)
        # A proposal of the partition in force is accepted too, but with a reason.
        self._switches = [d for d in recording.decisions if d.accepted and not d.reason]
        self._sources: dict[int, str] = {}
        """By the step of a switch, which may have hundreds of joins."""
        self._shortfalls = [
            event
            for event in recording.events
            if (event.kind, event.level) == ("setpoint", "warning")
            and event.subject in system.index
        ]
        self._opinion_steps = [list(own) for own in recording.opinions]
        self._goals = Goals(recording)
        self._upsets = Upsets(recording, self._goals)

    def of(self, join: Join) -> Reason:
        """The arbiter's decision if it tells, or else what befell the members shortly before."""
        if reason := self._decided(join):
            return reason
        links = self._new_links(join)
        asked = self._asked_at(join.step, links)
        since = asked - self._system.joining_steps
        return (
            self._upset(join, since)
            or self._shortfall(join, since)
            or self._recovery(join, since)
            or self._motion({i for link in links for i in link} or set(join.members), asked)
        )

    def _decided(self, join: Join) -> Reason | None:
        """The reason, unless the game asked for the join."""
        if join.step not in self._sources:
            self._sources[join.step] = self._source(join.step)
        source, row = self._sources[join.step], self._row(join.step)
        if source == "start" or join.step == 0:
            fixed = self._recording.info.fixed
            return Reason("start", "the partition is fixed" if fixed else "the start of the run")
        if source == "service":
            return Reason("proposal", "a proposal through the service")
        if source == "rule":
            return Reason("rule", "the coalition rule asked for it")
        is_seen = row > 0 and self._steps[row - 1] == join.step - 1
        if source == "adoption":
            return self._adoption(join, row - 1 if is_seen else row)
        return None if is_seen else Reason("unrecorded", "the steps before it were not recorded")

    def _source(self, step: int) -> str:
        """Of the decision for this switch, which the arbiter publishes once it hears of it."""
        system, leaders = self._system, self._recording.leaders[step].tolist()
        partition = format_partition(from_labels(leaders), system.names)
        first, stop = (
            bisect_left(self._switches, bound, key=lambda decision: decision.step)
            for bound in (step, step + system.joining_steps)
        )
        return next((d.source for d in self._switches[first:stop] if d.partition == partition), "")

    def _adoption(self, join: Join, row: int) -> Reason:
        orphans = [i for i in join.members if self._history.modes.values[row, i] == ON_LAST_PLAN]
        if not orphans:
            return Reason("adoption", "an adoption, after a controller was lost")
        names = listed([self._system.names[i] for i in orphans], 3)
        text = f"an adoption: the controller of {names} was lost"
        return Reason("adoption", text, (join.step, orphans[0]))

    def _new_links(self, join: Join) -> list[tuple[int, int]]:
        part, neighbours = coalition_of(join.parts), self._system.neighbours
        return [(i, j) for i in part for j in neighbours[i] if j in part and part[j] != part[i]]

    def _asked_at(self, step: int, links: list[tuple[int, int]]) -> int:
        """Since when an end has wanted one of the links. Without opinions: a dwell time ago."""
        found = []
        for i, j in links:
            steps, opinions = self._opinion_steps[i], self._recording.opinions[i]
            k = bisect_left(steps, step)
            while k and self._system.names[j] in opinions[steps[k - 1]]:
                k -= 1
                found.append(steps[k])
        return min(found, default=step - self._system.dwell_steps)

    def _out_of_reach(self, since: int, until: int) -> Iterator[tuple[m.Event, int, str]]:
        """Each warning of that, the last first, with its subsystem and its output's name."""
        system = self._system
        first, stop = (
            bisect_left(self._shortfalls, bound, key=lambda event: event.step)
            for bound in (since, until)
        )
        for event in reversed(self._shortfalls[first:stop]):
            i = system.index[event.subject]
            names = [system.output_name(k) for k in system.outputs[i]]
            # Only its text tells which of several outputs an event is about.
            yield event, i, next((n for n in names if event.text.startswith(f"{n}'")), names[0])

    def _upset(self, join: Join, since: int) -> Reason | None:
        upset = max(self._upsets.before(join, since), key=lambda upset: upset.size, default=None)
        if upset is None:
            return None
        text = f"{upset.text} {self._at(upset.step)}"
        if any(output == upset.output for _, _, output in self._out_of_reach(since, join.step)):
            text += ", which was then out of reach"
        return Reason(upset.kind, text, (upset.step, upset.subsystem))

    def _shortfall(self, join: Join, since: int) -> Reason | None:
        for event, i, output in self._out_of_reach(since, join.step):
            if i in join.members:
                text = f"{output}'s setpoint was out of reach {self._at(event.step)}"
                return Reason("out of reach", text, (event.step, i))
        return None

    def _recovery(self, join: Join, since: int) -> Reason | None:
        first = self._row(since)
        modes = self._history.modes.values[first : self._row(join.step), list(join.members)]
        for row, k in np.argwhere(modes == RECOVERING)[:1].tolist():
            step, i = int(self._steps[first + row]), join.members[k]
            text = f"{self._system.names[i]} was recovering, outside the guarantee"
            return Reason("recovery", f"{text}, {self._at(step)}", (step, i))
        return None

    def _motion(self, ends: set[int], asked: int) -> Reason:
        """Of the links' ends and their neighbours, names the one that was farthest from rest."""
        system, row = self._system, self._row(asked)
        candidates = sorted([*ends, *system.around(ends)])
        step = int(self._steps[row])
        deviation = self._recording.states.values[row] - self._goals.rest(step)
        shares = np.maximum.reduceat(np.abs(deviation) / self._scale, system.first_states)
        i = candidates[int(shares[candidates].argmax())]
        return Reason("motion", f"motion spread from {system.names[i]}", (step, i))

    def _row(self, step: int) -> int:
        """Of the first recorded step from `step` on."""
        return int(np.searchsorted(self._steps, step))

    def _at(self, step: int) -> str:
        return f"at {step * self._system.rig.period:g} s"
