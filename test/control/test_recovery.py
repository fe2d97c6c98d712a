"""Disturbances beyond the declared box."""

import numpy as np
import pytest
from rigs import random_carts, robust_carts, shipped, simulate
from scipy.optimize import linprog

from coalition_mpc.control.modes import RECOVERING, RESTARTED


def can_be_absorbed(system, state, steps=12):
    """Whether any inputs at all keep the limits for a while, with a thousandth to spare."""
    a, b = system.A.toarray(), system.B.toarray()
    free, forced, rows, room = state, np.zeros((len(a), steps * b.shape[1])), [], []
    for k in range(steps):
        free, forced = a @ free, a @ forced + np.kron(np.eye(1, steps, k), b)
        rows += [forced, -forced]
        room += [0.999 * system.state_limits[1] - free, free - 0.999 * system.state_limits[0]]
    bounds = np.tile(system.input_limits.T, (steps, 1))
    cost = np.zeros(forced.shape[1])
    return linprog(cost, np.vstack(rows), np.concatenate(room), bounds=bounds).success


@pytest.mark.slow
def test_a_push_that_any_controller_could_absorb_breaks_no_limit():
    absorbed = outside_guarantee = 0
    for seed in range(30):
        random = np.random.default_rng(seed)
        push = {"time": 0.3, "cart": "cart3", "velocity": random.uniform(6.5, 8)}
        data = random_carts(random, 5, simulation={"pushes": [push]})
        # A motor that can only just stop the cart within the track.
        force = data["carts"][2]["mass"] * push["velocity"] ** 2 / 4 * random.uniform(0.97, 1.15)
        data["carts"][2]["limits"]["input"] = [-force / 100, force / 100]
        run = simulate(data, steps=45)
        if can_be_absorbed(run.system, run.states[3]):
            absorbed += 1
            outside_guarantee += run.summary.steps_outside_guarantee > 0
            assert run.summary.limit_violations == 0, seed
    assert absorbed >= 20
    assert outside_guarantee >= 10


def test_a_push_within_reach_restarts_the_controller_and_keeps_the_guarantee():
    run = simulate(shipped("bench"), steps=160)
    assert run.steps[150].mode[3] == RESTARTED
    assert run.summary.steps_outside_guarantee == 0


@pytest.mark.parametrize("solver", ["daqp", "osqp"])
@pytest.mark.parametrize("velocity", [30.0, -200.0])
@pytest.mark.slow
def test_an_overwhelming_push_never_leaves_a_command_missing_or_beyond_its_limit(solver, velocity):
    pushes = [{"time": 0.5, "cart": "cart4", "velocity": velocity}]
    data = robust_carts(True, controller={"solver": solver}, simulation={"pushes": pushes})
    run = simulate(data, steps=260)
    assert np.abs(run.inputs).max() == 4
    assert run.summary.deadline_misses == 0
    assert run.steps[5].mode[3] == RECOVERING
    assert run.summary.steps_outside_guarantee >= run.summary.limit_violations > 0
    assert run.events("recovery")[0].subject == "cart4"
    assert np.abs(run.states[-1]).max() < 0.01
    assert run.partitions[-1] == "cart1/cart2/cart3/cart4"
