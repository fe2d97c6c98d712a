"""An ordinary MPC to compare with. It shares only the rig's matrices and limits with the package.

It has the rig's horizon and weights, the Riccati terminal cost, the true limits and no margins.
"""

import daqp
import numpy as np
from scipy.linalg import block_diag, solve_discrete_are

from coalition_mpc.backends.simulator import Simulator
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.system import System
from coalition_mpc.schemes.selection import build_system


class PlainMpc:
    """The condensed problem, for the states `x` and the inputs `u` of a system."""

    def __init__(self, system: System, x: np.ndarray, u: np.ndarray) -> None:
        self.x, self.u, self._steps = x, u, system.rig.controller.horizon
        # In shares of the limits, so that the solver's tolerances suit any units.
        self._sx, self._su = system.state_scale[x], system.input_scale[u]
        a = system.A.toarray()[np.ix_(x, x)] * self._sx / self._sx[:, None]
        b = system.B.toarray()[np.ix_(x, u)] * self._su / self._sx[:, None]
        q = np.diag(system.state_weights[x] * self._sx**2)
        r = np.diag(system.input_weights[u] * self._su**2)
        (n, m), steps = b.shape, self._steps
        free, forced = [np.eye(n)], [np.zeros((n, steps * m))]
        for j in range(steps):
            free.append(a @ free[-1])
            forced.append(a @ forced[-1] + np.kron(np.eye(1, steps, j), b))
        self._free, self._forced = np.vstack(free[1:]), np.vstack(forced[1:])
        weights = block_diag(*[q] * (steps - 1), solve_discrete_are(a, b, q, r))
        self._hessian = self._forced.T @ weights @ self._forced + np.kron(np.eye(steps), r)
        self._gradient = self._forced.T @ weights @ self._free
        self._unconstrained = -np.linalg.solve(self._hessian, self._gradient)
        self._state_limits, self._input_limits = (
            system.state_limits[:, x],
            system.input_limits[:, u],
        )

    def inputs(self, state: Floats, state_target: Floats, input_target: Floats) -> Floats:
        """The first input. If no plan keeps the state limits, only the input limits are kept."""
        start, steps = (state - state_target) / self._sx, self._steps
        on_inputs = np.tile((self._input_limits - input_target) / self._su, steps)
        on_states = np.tile((self._state_limits - state_target) / self._sx, steps)
        low, high = np.hstack([on_inputs, on_states - self._free @ start])
        plan = self._unconstrained @ start
        values = np.concatenate([plan, self._forced @ plan])
        if ((values < low) | (values > high)).any():
            for rows in (self._forced, self._forced[:0]):
                count = len(plan) + len(rows)
                bounds = high[:count].copy(), low[:count].copy(), np.zeros(count, dtype=np.intc)
                plan, _, flag, _ = daqp.solve(
                    self._hessian, self._gradient @ start, rows, *bounds, primal_tol=1e-10
                )
                if flag > 0:
                    break
        return input_target + self._su * plan[: len(self.u)]


def targets(system: System, steps: int) -> tuple[Floats, Floats]:
    """By step: the states and inputs at rest on the rig's setpoints. Each cart needs a motor."""
    a, b = system.A.toarray(), system.B.toarray()
    states = np.zeros((steps, len(a)))
    for setpoint in sorted(system.rig.setpoints, key=lambda setpoint: setpoint.time):
        states[system.rig.step_at(setpoint.time) :, 2 * system.index[setpoint.cart]] = (
            setpoint.position
        )
    return states, np.linalg.lstsq(b, (np.eye(len(a)) - a) @ states.T, rcond=None)[0].T


def cost(system: System, states: Floats, inputs: Floats) -> float:
    """The sum of the stage costs, counted from the steady state that the setpoints ask for."""
    state_targets, input_targets = targets(system, len(states))
    stages = (states - state_targets) ** 2 @ system.state_weights
    return float((stages + (inputs - input_targets) ** 2 @ system.input_weights).sum())


def closed_loop(system: System, steps: int, centralized: bool) -> tuple[Floats, Floats]:
    """The states and inputs under one plain MPC, or under one for each subsystem.

    Each of those models its cart without the springs. With them, as if they led to walls, the
    stiff chain is unstable.
    """
    everyone = range(len(system.names))
    groups = [everyone] if centralized else [[i] for i in everyone]
    model = system if centralized else build_system(system.rig.model_copy(update={"springs": []}))
    parts = [PlainMpc(model, system.state_indices(g), system.input_indices(g)) for g in groups]
    simulator, states, inputs = Simulator(system), [], []
    for state_target, input_target in zip(*targets(system, steps), strict=True):
        states.append(simulator.read().state)
        commands = [p.inputs(states[-1][p.x], state_target[p.x], input_target[p.u]) for p in parts]
        inputs.append(np.concatenate(commands))
        simulator.apply(inputs[-1])
    return np.array(states), np.array(inputs)
