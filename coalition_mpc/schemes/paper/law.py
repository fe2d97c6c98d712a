"""The three-term control law of the paper's algorithm 1."""

import numpy as np

from coalition_mpc.control.design import Design
from coalition_mpc.control.law import Action, Situation
from coalition_mpc.control.modes import NOMINAL, RECOVERING, RESTARTED
from coalition_mpc.control.target import SteadyStates
from coalition_mpc.model.arrays import Floats, shifted
from coalition_mpc.schemes.paper.invariance_law import InvarianceLaw
from coalition_mpc.schemes.paper.problems import Problems
from coalition_mpc.schemes.paper.secondary import Secondary


class PaperLaw:
    """A `CoalitionLaw` whose plans end at the origin.

        u = u_bar + f_bar + f_hat,    e_hat = x - x_bar - e_bar

    Within an epoch, only the invariance law sees a measurement. So no problem is solved between a
    measurement and its command, unless the coalition starts or recovers.
    """

    def __init__(self, problems: Problems, design: Design) -> None:
        self._problems, self.model = problems, problems.model
        self._n, self._box = self.model.states, design.primary.reshape(2, -1)
        self._invariance = InvarianceLaw(self.model, design)
        self._secondary: Secondary | None = None
        if problems.secondary is not None:
            box = design.secondary.reshape(2, -1)
            self._secondary = Secondary(self.model, problems.secondary, box, problems.horizon)
        self._has_feedback = bool(design.gains.any())
        self._mode = NOMINAL
        self._per_member = np.zeros(len(design.members))
        self.plan: Floats = np.zeros((problems.horizon + 1, len(self.model.scale)))

    def start(self, now: Situation) -> None:
        """Make a first plan, in the first of these ways that is feasible.

        1. Solve the primary problem from the measurement, with e_hat = 0.
        2. At a switch, solve it from the prediction, with e_hat = state - prediction.
        3. Solve the softened problem, with the neighbours held at their states.
        """
        model, primary, invariance = self.model, self._problems.primary, self._invariance
        invariance.reset()
        if self._secondary is not None:
            self._secondary.restart()
        self._mode = NOMINAL if len(now.prediction) else RESTARTED
        plan = primary.solve(now.state, self._box)
        if plan is None and len(now.prediction):
            invariance.start(now.state - now.prediction)
            plan = primary.solve(now.prediction, self._box)
        if plan is None:
            self._mode = RECOVERING
            invariance.reset()
            # The softened problem includes the coupling, so only e_hat needs a margin.
            steady = SteadyStates(model, now.goal.tracked)
            target = steady.per_load @ (model.coupling @ now.neighbour_state)
            plan = self._problems.recovery(now.state, model.limits - invariance.margin, target)
        self.plan = plan

    def observe(self, now: Situation) -> None:
        """Compute e_hat = x - x_bar - e_bar, or start again after a step of recovery."""
        if self._mode == RECOVERING:
            self.start(now)
            return
        self._mode = NOMINAL
        if self._has_feedback:
            error = now.state - self.plan[0, : self._n]
            if self._secondary is not None:
                error -= self._secondary.plan[0, : self._n]
            self._invariance.observe(error)

    def act(self) -> Action:
        """The command u = u_bar + f_bar + f_hat, clipped to U, and the inputs planned after it."""
        n, rows = self._n, self._problems.command_rows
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
        low, high = self.model.limits[:, n:]
        inputs = np.minimum(np.maximum(inputs, low), high)
        return Action(inputs, terms, self._mode, self._per_member, self._per_member)

    def advance(self) -> None:
        """Solve the primary problem for the next step, from x_bar(1) of the present plan."""
        if self._mode == RECOVERING:
            self.plan = shifted(self.plan)
            return
        plan = self._problems.primary.solve(self.plan[1, : self._n], self._box)
        # The shifted plan is feasible, so only rounding at the edge of the box gives None.
        self.plan = shifted(self.plan) if plan is None else plan
        if self._secondary is not None:
            self._secondary.advance()

    def refine(self, neighbour_plans: Floats) -> None:
        """Solve the secondary problem."""
        if self._secondary is not None and self._mode != RECOVERING:
            self._secondary.refine(neighbour_plans)
