"""The three-term control law of one coalition."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from coalition_mpc.control.design import Design
from coalition_mpc.control.invariance_law import InvarianceLaw
from coalition_mpc.control.modes import NOMINAL, RECOVERING, RESTARTED
from coalition_mpc.control.programs import Programs
from coalition_mpc.control.secondary import Secondary, shifted
from coalition_mpc.control.target import Goal
from coalition_mpc.control.target_tracker import TargetTracker
from coalition_mpc.model.arrays import Floats


class Action(NamedTuple):
    """What a coalition does at one step."""

    inputs: Floats
    """Shape (steps, inputs), within the limits: the command, then the rest of the plan."""
    terms: Floats
    """The command's primary, secondary and invariance terms, one after another."""
    mode: int
    activity: Floats
    """Per member: how far it is from its target beyond the noise, as a share of its limits."""
    shortfall: Floats
    """Per member: its setpoint minus the nearest point that the margins let it reach, m."""


class CoalitionLaw(ABC):
    """The control law of the paper's algorithm 1.

        u = u_bar + f_bar + f_hat,    e_hat = x - x_bar - e_bar

    Each step calls `start` or `observe`, then `act` and `advance`, and `refine` once the
    neighbours' plans have come. Only the first two calls lie between a measurement and its
    command. They solve no problem, unless the coalition starts, restarts or recovers.
    """

    def __init__(self, programs: Programs, design: Design) -> None:
        self.programs, self.design = programs, design
        model = programs.model
        self._n, self._box = model.states, design.primary.reshape(2, -1)
        self._rows = programs.system.command_rows
        self._lowest_inputs, self._highest_inputs = np.repeat(
            model.limits[:, None, self._n :], self._rows, axis=1
        )
        self._target = TargetTracker(programs, self._box)
        self._invariance = InvarianceLaw(model, design)
        self._secondary: Secondary | None = None  # set by the scheme, if there are neighbours
        self._has_feedback = True
        self._mode = NOMINAL
        self.plan: Floats = np.zeros((programs.horizon + 1, len(model.scale)))
        """The nominal states and inputs from the present step on. The last row is the target."""

    @property
    def coupled(self) -> bool:
        """Whether the neighbours' plans matter."""
        return self._secondary is not None

    @abstractmethod
    def forget(self) -> None:
        """Drop the estimates that were made under an earlier partition."""

    def start(
        self, state: Floats, neighbour_state: Floats, goal: Goal, prediction: Floats | None = None
    ) -> None:
        """Make a first plan, in the first of these ways that is feasible.

        1. Solve the primary problem from the measurement, with e_hat = 0.
        2. Solve it from `prediction`, with e_hat = state - prediction.
        3. Solve the softened problem, with the neighbours held at `neighbour_state`.

        A prediction is given at a switch. Without one, this is a restart within the epoch.
        """
        programs, target, invariance = self.programs, self._target, self._invariance
        target.follow(goal)
        invariance.reset()
        self._mode = RESTARTED if prediction is None else NOMINAL
        plan = self._first_plan(state, neighbour_state, goal)
        if plan is None and prediction is not None:
            invariance.start(state - prediction)
            if self._accepts_error():
                plan = programs.first_plan(prediction, self._box, goal, target.reachable)
        if plan is None:
            self._mode = RECOVERING
            invariance.reset()
            # The softened problem includes the coupling, so only e_hat needs a margin.
            box = programs.model.limits - invariance.margin
            shift = target.steady.per_load @ (programs.model.coupling @ neighbour_state)
            plan = programs.recovery(state, box, target.reachable + shift)
        self.plan = plan

    def observe(self, state: Floats, neighbour_state: Floats, goal: Goal) -> None:
        """Take the next step's measurement, and compute e_hat = x - x_bar - e_bar.

        It restarts after a step of recovery, under a new load, or if the scheme rejects e_hat.
        """
        new_load = self._target.follow(goal)
        if self._mode == RECOVERING or new_load:
            self.start(state, neighbour_state, goal)
            return
        self._mode = NOMINAL
        if not self._has_feedback:
            return
        error = state - self.plan[0, : self._n]
        if self._secondary is not None:
            error -= self._secondary.plan[0, : self._n]
        self._invariance.observe(error)
        if not self._accepts_error():
            self.start(state, neighbour_state, goal)

    def act(self, state: Floats) -> Action:
        """The command u = u_bar + f_bar + f_hat, clipped to U, and the inputs planned after it.

        `state` is the one that was given to `start` or `observe`.
        """
        n, rows = self._n, self._rows
        inputs = self.plan[:rows, n:].copy()
        count = inputs.shape[1]
        terms = np.zeros(3 * count)
        terms[:count] = inputs[0]
        if self._secondary is not None and self._mode != RECOVERING:
            inputs += self._secondary.plan[:rows, n:]
            terms[count:-count] = self._secondary.plan[0, n:]
        if self._has_feedback:
            response = self._invariance.error_response
            inputs[: len(response)] += response[:rows, n:]
            terms[-count:] = response[0, n:]
        np.maximum(inputs, self._lowest_inputs, out=inputs)
        np.minimum(inputs, self._highest_inputs, out=inputs)
        return Action(inputs, terms, self._mode, self._activity(state), self._target.shortfall)

    def advance(self) -> None:
        """Solve the primary problem for the next step, from x_bar(1) of the present plan."""
        if self._mode == RECOVERING:
            self.plan = shifted(self.plan)
            return
        plan = self._next_plan()
        # The shifted plan is feasible, so only rounding at the edge of the box gives None.
        self.plan = shifted(self.plan) if plan is None else plan
        if self._secondary is not None:
            self._secondary.advance()

    def refine(self, neighbour_plans: Floats) -> bool:
        """Solve the secondary problem. Returns whether the neighbours' plans were taken."""
        if self._secondary is None or self._mode == RECOVERING:
            return False
        return self._secondary.refine(neighbour_plans, self._target.steady)

    @abstractmethod
    def _first_plan(self, state: Floats, neighbour_state: Floats, goal: Goal) -> Floats | None:
        """Restart the secondary MPC, and solve the primary problem from a measurement."""

    @abstractmethod
    def _next_plan(self) -> Floats | None:
        """Solve the primary problem from the second state of the present plan."""

    @abstractmethod
    def _accepts_error(self) -> bool:
        """Whether the invariance law may handle the present e_hat. If not, the law restarts."""

    @abstractmethod
    def _activity(self, state: Floats) -> Floats:
        """The activity to report for each member."""
