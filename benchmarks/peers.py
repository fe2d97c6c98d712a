"""The centralized problem in other packages, each set up as its documentation advises for speed.

    minimize    sum_j |x(j) - x_s|_Q^2 + |u(j) - u_s|_R^2, plus the Riccati cost of x(N) - x_s
    subject to  the dynamics, and bounds on u(0) ... u(N-1) and x(1) ... x(N)

Each is given the steady state (x_s, u_s), and returns the first input. None has a safety filter.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import daqp
import numpy as np
import osqp
from scipy import sparse
from scipy.linalg import block_diag, solve_discrete_are, solve_triangular

from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.system import System

Policy = Callable[[Floats, Floats], Floats]
"""From the state and the steady state."""


@dataclass
class Problem:
    """The bounds have the shape (2, steps, states or inputs)."""

    system: System
    state_bounds: Floats
    input_bounds: Floats

    def __post_init__(self) -> None:
        system = self.system
        self.a, self.b, self.steps = (
            system.A.toarray(),
            system.B.toarray(),
            len(self.state_bounds[0]),
        )
        self.n, self.m = self.b.shape
        self.q, self.r = system.Q.toarray(), np.diag(system.input_weights)
        self.terminal = solve_discrete_are(self.a, self.b, self.q, self.r)
        self.state_cost = block_diag(*[self.q] * (self.steps - 1), self.terminal)
        self.input_cost = np.kron(np.eye(self.steps), self.r)
        self.bounds = np.hstack(
            [self.input_bounds.reshape(2, -1), self.state_bounds.reshape(2, -1)]
        )
        """Of all inputs, and then all states."""
        axes = np.eye(self.n + self.m)
        self.at_rest = np.vstack([*[axes[self.n :]] * self.steps, *[axes[: self.n]] * self.steps])
        """The same values, from the steady state."""

    def condensed(self) -> tuple[Floats, Floats, Floats, Floats]:
        """H, F, and the states' responses to x(0) and to the inputs. The gradient is F x(0)."""
        free, forced = [np.eye(self.n)], [np.zeros((self.n, self.steps * self.m))]
        for j in range(self.steps):
            free.append(self.a @ free[-1])
            forced.append(self.a @ forced[-1] + np.kron(np.eye(1, self.steps, j), self.b))
        per_state, per_input = np.vstack(free[1:]), np.vstack(forced[1:])
        weighted = per_input.T @ self.state_cost
        return weighted @ per_input + self.input_cost, weighted @ per_state, per_state, per_input


def daqp_directly(problem: Problem) -> Policy:
    """The usual condensed form, with the inputs as variables: factorized once, warm-started."""
    hessian, gradient, per_state, per_input = problem.condensed()
    (low, high), n, m, size = problem.bounds, problem.n, problem.m, len(hessian)
    deviation = np.hstack([np.eye(n), -np.eye(n, n + m)])
    unmoved = np.vstack([np.zeros((size, n)), per_state]) @ deviation
    unmoved[:, n:] += problem.at_rest
    both = np.vstack([gradient @ deviation, unmoved])
    solver = daqp.Model()
    solver.setup(hessian, np.zeros(size), per_input, high, low)

    def policy(state: Floats, target: Floats) -> Floats:
        values = both.dot(np.concatenate([state, target]))
        solver.update(f=values[:size], bupper=high - values[size:], blower=low - values[size:])
        return solver.solve()[0][:m] + target[n:]

    return policy


def daqp_least_distance(problem: Problem) -> Policy:
    """The same, rewritten beforehand as the least |y|^2. Then only its bounds change."""
    hessian, gradient, per_state, per_input = problem.condensed()
    (low, high), n, m, size = problem.bounds, problem.n, problem.m, len(hessian)
    rows = np.vstack([np.eye(size), per_input])
    moves = rows @ solve_triangular(np.linalg.cholesky(hessian).T, np.eye(size))
    free = np.vstack([np.zeros((size, n)), per_state]) - rows @ np.linalg.solve(hessian, gradient)
    unmoved = np.hstack([free, problem.at_rest - free @ np.eye(n, n + m)])
    solver, first = daqp.Model(), moves[:m].copy()
    solver.setup(np.eye(size), np.zeros(size), moves, high, low)

    def policy(state: Floats, target: Floats) -> Floats:
        values = unmoved.dot(np.concatenate([state, target]))
        solver.update(bupper=high - values, blower=low - values)
        return values[:m] + first.dot(solver.solve()[0])

    return policy


def osqp_directly(problem: Problem) -> Policy:
    """Sparse, with states and inputs as variables; factorized once, and warm-started."""
    steps, n, m = problem.steps, problem.n, problem.m
    advance = sparse.kron(sparse.eye(steps, k=-1), problem.a) - sparse.eye(n * steps)
    dynamics = sparse.hstack([sparse.kron(sparse.eye(steps), problem.b), advance])
    lower, upper = np.hstack([np.zeros((2, n * steps)), problem.bounds])
    solver = osqp.OSQP()
    solver.setup(
        sparse.csc_matrix(block_diag(problem.input_cost, problem.state_cost)),
        np.zeros(dynamics.shape[1]),
        sparse.csc_matrix(sparse.vstack([dynamics, sparse.eye(dynamics.shape[1])])),
        lower,
        upper,
        eps_abs=1e-6,
        eps_rel=1e-6,
        max_iter=100_000,
        warm_starting=True,
        verbose=False,
    )

    def policy(state: Floats, target: Floats) -> Floats:
        lower[:n] = upper[:n] = problem.a @ (target[:n] - state)
        lower[n * steps :], upper[n * steps :] = problem.bounds - problem.at_rest @ target
        solver.update(l=lower, u=upper)
        return solver.solve(raise_error=True).x[:m] + target[n:]

    return policy


def do_mpc_ipopt(problem: Problem) -> Policy:
    """A discrete SX model, with IPOPT silent and no stored solutions. Needs `do-mpc`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it lists its own optional features
        import casadi
        import do_mpc

    warnings.filterwarnings("ignore", category=FutureWarning, module="casadi")
    n, m, model = problem.n, problem.m, do_mpc.model.Model("discrete", "SX")
    x, u = model.set_variable("_x", "x", (n, 1)), model.set_variable("_u", "u", (m, 1))
    rest = model.set_variable("_p", "rest", (n + m, 1))
    a, b = (casadi.sparsify(casadi.DM(matrix)) for matrix in (problem.a, problem.b))
    model.set_rhs("x", a @ (x - rest[:n]) + b @ (u - rest[n:]) + rest[:n])
    model.setup()  # which replaces the variables
    error, effort = model.x["x"] - model.p["rest"][:n], model.u["u"] - model.p["rest"][n:]
    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = problem.steps, problem.system.rig.period
    mpc.settings.store_full_solution = mpc.settings.store_lagr_multiplier = False
    mpc.settings.supress_ipopt_output()
    stage = casadi.bilin(problem.q, error) + casadi.bilin(problem.r, effort)
    mpc.set_objective(lterm=stage, mterm=casadi.bilin(problem.terminal, error))
    mpc.set_rterm(u=np.zeros(m))
    given = mpc.get_p_template(1)
    mpc.set_p_fun(lambda _: given)
    mpc.setup()
    for side, bounds in enumerate((mpc.lb_opt_x, mpc.ub_opt_x)):
        for j in range(problem.steps):
            bounds["_x", j + 1, 0, -1] = problem.state_bounds[side, j]
            bounds["_u", j, 0] = problem.input_bounds[side, j]
    mpc.x0 = problem.system.initial
    mpc.set_initial_guess()

    def policy(state: Floats, target: Floats) -> Floats:
        given["_p", 0] = target
        return mpc.make_step(state[:, None]).ravel()

    return policy
