"""The centralized problem in other packages, each set up as its documentation advises for speed."""

import warnings
from collections.abc import Callable

import numpy as np
import osqp
from scipy import sparse

from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.system import System

Policy = Callable[[Floats], Floats]


def osqp_directly(system: System) -> Policy:
    """Sparse, with states and inputs as variables; factorized once, and warm-started."""
    a, b, horizon = system.A, system.B, system.rig.controller.horizon
    n, m = b.shape
    weights = [np.tile(system.state_weights, horizon + 1), np.tile(system.input_weights, horizon)]
    advance = sparse.eye(horizon + 1, k=-1)
    dynamics = sparse.hstack(
        [
            sparse.kron(advance, a) - sparse.eye(n * (horizon + 1)),
            sparse.kron(sparse.eye(horizon + 1, horizon, k=-1), b),
        ]
    )
    states, inputs = np.tile(system.state_limits, horizon), np.tile(system.input_limits, horizon)
    lower, upper = np.hstack([np.zeros((2, dynamics.shape[0])), states, np.zeros((2, n)), inputs])
    solver = osqp.OSQP()
    solver.setup(
        sparse.csc_matrix(sparse.diags(np.concatenate(weights))),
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

    def policy(state: Floats) -> Floats:
        lower[:n] = upper[:n] = -state
        solver.update(l=lower, u=upper)
        return solver.solve(raise_error=True).x[n * (horizon + 1) :][:m]

    return policy


def do_mpc_ipopt(system: System) -> Policy:
    """A discrete SX model, with IPOPT silent and no stored solutions. Needs `do-mpc`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it lists its own optional features
        import casadi
        import do_mpc

    warnings.filterwarnings("ignore", category=FutureWarning, module="casadi")
    n, m = system.B.shape
    model = do_mpc.model.Model("discrete", "SX")
    x, u = model.set_variable("_x", "x", (n, 1)), model.set_variable("_u", "u", (m, 1))
    a, b = (casadi.sparsify(casadi.DM(matrix.toarray())) for matrix in (system.A, system.B))
    model.set_rhs("x", a @ x + b @ u)
    model.setup()
    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = system.rig.controller.horizon, system.rig.period
    mpc.settings.store_full_solution = mpc.settings.store_lagr_multiplier = False
    mpc.settings.supress_ipopt_output()
    stage = casadi.dot(x * x, system.state_weights) + casadi.dot(u * u, system.input_weights)
    mpc.set_objective(lterm=stage, mterm=casadi.DM(0))
    mpc.set_rterm(u=np.zeros(m))
    for side, name in enumerate(("lower", "upper")):
        mpc.bounds[name, "_x", "x"] = system.state_limits[side]
        mpc.bounds[name, "_u", "u"] = system.input_limits[side]
        mpc.terminal_bounds[name, "x"] = np.zeros(n)
    mpc.settings.use_terminal_bounds = True
    mpc.setup()
    mpc.x0 = system.initial
    mpc.set_initial_guess()
    return lambda state: mpc.make_step(state[:, None]).ravel()
