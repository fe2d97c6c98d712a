"""The safety filter: an input is applied only if a backup plan begins with it."""

from dataclasses import replace

import numpy as np

from coalition_mpc.control.cache import Cache
from coalition_mpc.control.design import Design
from coalition_mpc.control.effect import Effect
from coalition_mpc.control.few_bounds import FewBounds
from coalition_mpc.control.law import describe_excess
from coalition_mpc.control.least_change import least_change, least_change_soon
from coalition_mpc.control.local_model import LocalModel
from coalition_mpc.control.solvers import TOLERANCE
from coalition_mpc.control.target import TARGET_SHARE, Goal, SteadyStates
from coalition_mpc.model.arrays import Flags, Floats, is_outside
from coalition_mpc.schemes.robust.backup_values import backup_values
from coalition_mpc.schemes.robust.tube import Answer, Tail, Tube

_BISECTIONS = 12


class Backup:
    """A backup plan keeps the design's bounds for ever, whatever the disturbances and neighbours.

        x(j+1) = A x(j) + B u(j) + A_cd x_d(j) + load,    x(0) measured
        u(j)   = u_s + K_t (x(j) - x_s) + v(j),           v(j) = 0 for j >= F
        (x(j), u(j)) in bounds - m_j,                     (x_s, u_s) in the tightened limits

    x_d(0) is measured, and later the neighbours are at their centres. So are the foreign inputs,
    whose effect counts as a load. The steady state (x_s, u_s) is free. The plan is never followed
    beyond its first input. It proves that the next step has a backup plan too.

    Its *values* are the rows for j = 0 ... F, the steady state, and the rows of the tail that can
    reach a bound. All are measured from the design's centre, a point in the tightened limits.
    """

    def __init__(self, model: LocalModel, design: Design, horizon: int) -> None:
        (n, m), axes = model.B.shape, len(model.scale)
        ends = [axes, axes + len(model.neighbour_indices)]
        self.rest, self._centre, foreign = np.split(design.centre, ends)
        foreign_box = design.input_box.reshape(2, -1) - foreign
        self._model = model = replace(
            model, disturbance=design.disturbance, foreign_box=foreign_box
        )
        effects = np.hstack([model.A, model.B, model.coupling, model.input_coupling])
        self._holding_load = self.rest[:n] - effects @ design.centre  # makes the centre steady
        self.envelope = design.neighbour_box.reshape(2, -1)
        self.bounds, self.tightened = design.bounds.reshape(2, -1), design.primary.reshape(2, -1)
        self._steps = steps = max(horizon, design.horizon + 1)
        tail = Tail(model, design.tail_gain.reshape(m, n), self.bounds, steps + 2)
        gains = design.gains.reshape(-1, m, n)
        tube = Tube(model, tail, Answer(gains, design.feedforward.reshape(m, -1)))
        for_remainder = tube.for_remainder()
        self.noise_margins = for_remainder[:, : horizon + 1, :n].copy()
        self.noise_margin = for_remainder[:, -1].copy()
        margins = for_remainder + tube.for_neighbours(self.envelope - self._centre)
        gap = (1 - TARGET_SHARE) * np.abs(self.tightened - self.rest).min(axis=0)
        reaches = np.abs(tail.free[1 : tail.steps]) @ tail.ranges > gap
        self._unit = self._laid_out(np.tile(tail.size, (len(margins[0]), 1)), tail.size, reaches)
        room = (self.bounds - self.rest)[:, None] - margins
        steady_room = TARGET_SHARE * (self.tightened - self.rest)
        self._room_ahead = self._laid_out(room[:, 1:], steady_room, reaches)
        room[:, 0, :n] = (model.limits - self.rest)[:, :n]  # the neighbours measure this state
        self._room = self._laid_out(room, steady_room, reaches)
        self._steady: Cache[bytes, SteadyStates] = Cache(8)
        self._unmoved, *moves = backup_values(model, tail, reaches, steps)
        self._all_moves, self._later_moves = (FewBounds(effect, self._unit) for effect in moves)
        self._places = np.concatenate([np.tile(np.arange(axes), steps + 2), np.nonzero(reaches)[1]])
        self._no_load = np.zeros(n)
        self._origin = np.concatenate([self.rest, self.rest[:n], self._centre, self._holding_load])
        self._shares: Floats | None = None
        self._room_to_limits = self._room + (model.limits - self.bounds)[:, self._places]
        self._room_to_limits[:, :n] = self._room[:, :n]

    def prepare_for_steps(self) -> None:
        """Do the work that only pays for a leader."""
        self._shares = self._find_shares()

    def begins_with(self, given: Floats, envelopes: bool = True) -> bool:
        """Whether a backup plan begins with the input in `given`.

        Without `envelopes`, it may leave the coalition's own, and then proves nothing.
        """
        if self._shares is not None and max(self._shares.dot(np.abs(given)).tolist()) < 1:
            return True
        return self._solve(self._later_moves, given, envelopes) is not None

    def nearest(self, given: Floats, envelopes: bool = True) -> Floats | None:
        """The backup plan whose first input is nearest to that in `given`, flattened, or None."""
        values = self._solve(self._all_moves, given, envelopes)
        if values is None:
            return None
        rows = values[: (self._steps + 1) * len(self.rest)].reshape(self._steps + 1, -1)
        return np.ravel(rows + self.rest)

    def shortfall(self, goal: Goal, strict: bool = False) -> Floats:
        """Per output: its setpoint minus the nearest value at which a plan can end."""
        steady = self._steady.get(
            goal.tracked.tobytes(), lambda: SteadyStates(self._model, goal.tracked)
        )
        load = (goal.load if goal.load.size else self._no_load) - self._holding_load
        return steady.shortfall(goal, self.rest, self.tightened, load, strict)

    def given(self, first_row: Floats, neighbours: Floats, load: Floats, wanted: Floats) -> Floats:
        """What the plans depend on. Those that end near the states `wanted` are tried first."""
        parts = (first_row, wanted, neighbours, load if load.size else self._no_load)
        given: Floats = np.concatenate(parts) - self._origin
        return given

    def exists(self, given: Floats, exact: bool) -> bool:
        """Whether there is a plan. Unless `exact`, there must be one after any next disturbance."""
        values, room = self._from_state(given, exact)
        return least_change_soon(self._all_moves, values, room, []) is not None

    def explain(self, given: Floats, exact: bool) -> str:
        """Say which bound no plan can keep. If the inputs can keep theirs, it is a state's."""
        (values, room), n, axes = self._from_state(given, exact), self._model.states, len(self.rest)
        labels, places, shown = self._model.labels, self._places, self.rest + self._model.origin
        outside = (np.maximum(room[0] - values, values - room[1]) / self._unit)[:n]
        if outside.max() > TOLERANCE:
            axis = int(outside.argmax())
            value, limit = values[axis] + shown[axis], room[:, axis] + shown[axis]
            return f"{labels[axis]} is {describe_excess(value, limit)}"
        true_states = np.flatnonzero(~self._model.is_last_input)
        for soft in (np.isin(places, true_states), places < axes):
            found = self._least_excess(values, room, np.outer([-1, 1], soft * self._unit))
            if found is not None:
                row = int((np.maximum(room[0] - found, found - room[1]) / self._unit).argmax())
                rest = shown[places[row]]
                excess = describe_excess(found[row] + rest, room[:, row] + rest)
                return f"to come to rest, {labels[places[row]]} would reach {excess}"
        return "the solver found no plan that comes to rest"

    def _find_shares(self) -> Floats | None:
        """Per axis and entry of `given`: the most that a unit of it takes of any value's room.

        If they add up to less than 1 on each axis, the unmoved plan keeps its bounds.
        """
        unmoved, room = self._unmoved, np.minimum(-self._room[0], self._room[1])
        if not isinstance(unmoved, Effect) or room.min() <= 0:
            return None
        by_value = np.abs(np.vstack([unmoved.head, unmoved.tail @ unmoved.link])) / room[:, None]
        order = self._places.argsort(kind="stable")
        firsts = self._places[order].searchsorted(np.arange(len(self.rest)))
        return np.asarray(np.maximum.reduceat(by_value[order], firsts))

    def _least_excess(self, values: Floats, room: Floats, slack: Floats) -> Floats | None:
        """A plan within `room + s * slack`, for nearly the least s. It bisects log10(s)."""
        exponent, best = 0.0, None
        for step in 3 / 2 ** np.arange(_BISECTIONS):
            wider = room + 10**exponent * slack
            found = least_change(self._all_moves.effect, values, wider, self._unit)
            exponent, best = (exponent + step, best) if found is None else (exponent - step, found)
        return best

    def _from_state(self, given: Floats, exact: bool) -> tuple[Floats, Floats]:
        """One step ahead, a plan has the next step's margins, and its neighbours are not known."""
        if exact:
            return self._unmoved.of(given), self._room
        given, start = given.copy(), len(self.rest) + self._model.states
        given[start : start + len(self._centre)] = 0.0
        return self._unmoved.of(given), self._room_ahead

    def _solve(self, moves: FewBounds, given: Floats, envelopes: bool) -> Floats | None:
        values, room = self._unmoved.of(given), self._room if envelopes else self._room_to_limits
        if not is_outside(values, room[0], room[1]):
            return values
        return least_change_soon(moves, values, room, [])

    def _laid_out(self, by_step: Floats, steady: Floats, reaches: Flags) -> Floats:
        """Arrange something that has a value for each step and axis like the values of a plan."""
        first, shape = self._steps + 1, (*by_step.shape[:-2], -1)
        tail = by_step[..., first : first + len(reaches), :][..., reaches]
        return np.concatenate([by_step[..., :first, :].reshape(shape), steady, tail], axis=-1)
