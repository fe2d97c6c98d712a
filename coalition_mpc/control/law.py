"""The three-term control law of one coalition."""

from typing import NamedTuple

import numpy as np

from coalition_mpc.control.design import Design
from coalition_mpc.control.local_model import responses
from coalition_mpc.control.modes import NOMINAL, RECOVERING, RESTARTED
from coalition_mpc.control.problem import TOLERANCE
from coalition_mpc.control.programs import Programs
from coalition_mpc.control.secondary import Secondary, shifted
from coalition_mpc.control.target import Goal
from coalition_mpc.model.arrays import Floats

_APPROACHES = (1 / 2, 1 / 8, 1 / 32, 1 / 128, 0.0)  # parts of the way to a target too far to plan
_OFFSET_STEPS = 20  # time constant of the estimate of the steady error


class Action(NamedTuple):
    """What a coalition does at one step."""

    inputs: Floats
    """Shape (steps, inputs), within the limits: the command, then the rest of the plan."""
    terms: Floats
    """The command's primary, secondary and invariance terms, one after another."""
    mode: int
    activity: Floats
    """Per member: how far it is from its target beyond the noise, as a share of its limits."""


class CoalitionLaw:
    """Each step is `act`, then `advance`, then `refine` once the neighbours' plans are in.

    Only `act` lies between a measurement and its command, and it solves nothing unless the
    coalition starts anew.
    """

    def __init__(self, programs: Programs, design: Design) -> None:
        self.programs, self.design = programs, design
        system, model = programs.system, programs.model
        self._robust, self._n = system.robust, model.states
        self._box = design.primary.reshape(2, -1)
        self._rows = system.command_rows
        self._least, self._most = np.repeat(model.limits[:, None, self._n :], self._rows, axis=1)
        self._responses = responses(model, design.gains.reshape(design.horizon, -1, self._n))
        self._has_feedback = self._robust or bool(design.gains.any())
        self._secondary = None
        if programs.secondary is not None:
            self._secondary = Secondary(programs, design, self._responses)

        # What past disturbances may still add at each step ahead, leaving room for future ones.
        owed = design.reserve.reshape(2, design.horizon, -1)[:, ::-1].cumsum(axis=1)[:, ::-1]
        self._owed = tuple(owed + np.outer([-TOLERANCE, TOLERANCE], model.scale)[:, None])
        # Recovery plans for the coupling itself, so it keeps room for the unplanned error alone.
        self._recovery_box = model.limits - owed[:, 0]
        self._noise = np.abs(owed[:, 0, : self._n]).max(axis=0)
        self._room = np.maximum(np.abs(model.limits[:, : self._n]) - self._noise, 1e-300)
        sizes = [len(system.states[i]) for i in model.members]
        self._firsts = np.cumsum([0, *sizes[:-1]])

        self.plan: Floats = np.zeros((programs.horizon + 1, len(model.scale)))
        """The nominal states and inputs from the present step on. The last row is the target."""
        self.shortfall: Floats = np.zeros(len(sizes))
        """Per member: its setpoint minus the nearest point that the margins let it reach, m."""
        self._idle: Floats = np.zeros(len(sizes))
        self._echo: Floats = np.zeros((design.horizon, len(model.scale)))
        self._offset: Floats = np.zeros(self._n)
        self._goal_key = (b"", b"", b"")
        self._mode = NOMINAL
        self._aim(Goal(self._idle, programs.usual, np.zeros(0)))
        if self._robust:
            _ = programs.softened  # factorized now, and not when it is needed in a hurry

    @property
    def coupled(self) -> bool:
        """Whether the neighbours' plans matter."""
        return self._secondary is not None

    def forget(self) -> None:
        """Drop the estimate of the steady error, which held for an earlier partition."""
        self._offset = 0 * self._offset

    def start(
        self, state: Floats, neighbour_state: Floats, goal: Goal, prediction: Floats | None = None
    ) -> None:
        """Begin from the measurement, or else from its `prediction`, or else recover.

        A prediction marks a new epoch. Without one, the coalition has lost its way.
        """
        self._aim(goal)
        self._echo = 0 * self._echo
        self._mode = RESTARTED if prediction is None else NOMINAL
        wanted, plan = self._target(), None
        if self._secondary is not None and self._robust:
            # Taking the neighbours' pull as borne already spares the carts a bump.
            self._secondary.restart(neighbour_state, settled=True)
            plan = self.programs.plan(state - self._secondary.plan[0, : self._n], self._box, wanted)
        if plan is None:
            if self._secondary is not None:
                self._secondary.restart(neighbour_state)
            plan = self.programs.first_plan(state, self._box, goal, wanted)
        if plan is None and prediction is not None:
            self._echo = self._responses @ (state - prediction)
            if self._in_tube() or not self._robust:
                plan = self.programs.first_plan(prediction, self._box, goal, self._reachable)
        if plan is None:
            self._mode, self._echo = RECOVERING, 0 * self._echo
            pull = self._steady.bearing @ (self.programs.model.coupling @ neighbour_state)
            plan = self.programs.recovery(state, self._recovery_box, self._reachable + pull)
        self.plan = plan

    def observe(self, state: Floats, neighbour_state: Floats, goal: Goal) -> None:
        """Take the measurement of the step that `advance` planned for."""
        load = self._goal_key[2]
        self._aim(goal)
        if self._mode == RECOVERING or load != self._goal_key[2]:
            self.start(state, neighbour_state, goal)
            return
        self._mode = NOMINAL
        if not self._has_feedback:
            return
        n, echo = self._n, self._echo
        error = state - self.plan[0, :n]
        if self._secondary is not None:
            error -= self._secondary.plan[0, :n]
        # What earlier disturbances do not explain is the latest one.
        self._echo = self._responses @ (error - echo[1, :n] if len(echo) > 1 else error)
        self._echo[:-1] += echo[1:]
        if self._robust and not self._in_tube():
            self.start(state, neighbour_state, goal)

    def act(self, state: Floats) -> Action:
        """The command for the state given to `start` or `observe`."""
        n, rows = self._n, self._rows
        inputs = self.plan[:rows, n:].copy()
        count = inputs.shape[1]
        terms = np.zeros(3 * count)
        terms[:count] = inputs[0]
        if self._secondary is not None and self._mode != RECOVERING:
            inputs += self._secondary.plan[:rows, n:]
            terms[count:-count] = self._secondary.plan[0, n:]
        if self._has_feedback:
            inputs[: len(self._echo)] += self._echo[:rows, n:]
            terms[-count:] = self._echo[0, n:]
        np.maximum(inputs, self._least, out=inputs)
        np.minimum(inputs, self._most, out=inputs)
        activity = self._idle
        if self._robust:
            away = state - self._reachable[:n]
            shares = np.maximum(
                (-away - self._noise) / self._room[0], (away - self._noise) / self._room[1]
            )
            activity = np.maximum(np.maximum.reduceat(shares, self._firsts), 0.0)
        return Action(inputs, terms, self._mode, activity)

    def advance(self) -> None:
        """Solve the primary problem for the next step."""
        if self._mode == RECOVERING:
            self.plan = shifted(self.plan)
            return
        if self._robust:
            error = self._echo[0, : self._n]
            if self._secondary is not None:
                error = error + self._secondary.plan[-1, : self._n]
            self._offset += (error - self._offset) / _OFFSET_STEPS
        start, previous, wanted = self.plan[1, : self._n], self.plan[-1], self._target()
        plan = self.programs.plan(start, self._box, wanted)
        if plan is None and self._robust:
            for part in _APPROACHES:
                plan = self.programs.plan(start, self._box, previous + part * (wanted - previous))
                if plan is not None:
                    break
        # Only rounding, at the very edge of the box, can fail the previous target.
        self.plan = shifted(self.plan) if plan is None else plan
        if self._secondary is not None:
            self._secondary.advance()

    def refine(self, neighbour_plans: Floats) -> bool:
        """Solve the secondary problem. Whether the neighbours' plans were taken."""
        if self._secondary is None or self._mode == RECOVERING:
            return False
        return self._secondary.refine(neighbour_plans, self._steady)

    def _in_tube(self) -> bool:
        """Whether the error will keep to its share of the limits, whatever the design allows."""
        low, high = self._owed
        return not (np.count_nonzero(self._echo < low) or np.count_nonzero(self._echo > high))

    def _aim(self, goal: Goal) -> None:
        key = goal.key()
        if key == self._goal_key:
            return
        self._goal_key = key
        self._steady = steady = self.programs.steady_states(goal.tracked)
        self._home = steady.home(goal.load)
        self._reachable = steady.reachable(goal, self._box)
        self.shortfall = steady.shortfall(self._reachable, goal)

    def _target(self) -> Floats:
        """The target, moved against the steady error so that the true carts end on the setpoints.

        Moving the target instead of adding an input leaves every margin as designed.
        """
        axes = self._steady.axes
        if not self._robust or not axes.size:
            return self._reachable
        positions = self._reachable[axes] - self._offset[axes]
        return self._steady.nearest(positions, self._home, self._box)
