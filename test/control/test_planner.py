"""The robust law is a plain MPC, for as long as that is safe."""

from pathlib import Path

import daqp
import numpy as np
import pytest
import yaml
from chains import STIFF, Chain
from rigs import changed, controlled_system, simulate, system_of

from coalition_mpc.comparison.plain_loop import closed_loop
from coalition_mpc.comparison.tracking import tracking_cost
from coalition_mpc.control.effect import Effect
from coalition_mpc.control.least_change import least_change
from coalition_mpc.control.rig_target import RigTarget
from coalition_mpc.offline.inspection import inspect
from coalition_mpc.partition import parse_partition


def one_cart(**sections):
    case = Path(__file__).parents[1] / "cases" / "horizon_one.yaml"
    return changed(yaml.safe_load(case.read_text()), **sections)


@pytest.mark.parametrize("solver", ["daqp", "osqp"])
@pytest.mark.parametrize("horizon", [1, 25])
def test_centralized_control_is_the_plain_mpc_also_with_saturated_motors(horizon, solver):
    data = Chain(4, 35, motor=6, uneven=True).rig(0, steps=40)
    data = changed(data, controller={"horizon": horizon, "solver": solver})
    data["simulation"]["pushes"] = []
    data["setpoints"] = [{"time": 0.4, "cart": "cart3", "position": -0.02}]
    data["carts"][1]["initial"] = {"position": 0.05, "velocity": 0.4}
    run = simulate(data, "centralized")
    _, inputs = closed_loop(run.system, 40, centralized=True)
    assert (np.abs(inputs).max(axis=1) > 6 - 1e-6).sum() >= 3
    assert run.inputs == pytest.approx(inputs, abs=1e-6)


def test_a_plan_of_one_step_comes_to_rest():
    run = simulate(one_cart(), steps=100)
    assert np.abs(run.states[-1]).max() < 1e-6
    assert run.summary.limit_violations == run.summary.steps_outside_guarantee == 0


@pytest.mark.slow
def test_a_rig_sampled_far_faster_than_it_moves_is_no_slower_than_the_plain_mpc():
    run = simulate(one_cart(period=0.0002, controller={"horizon": 25}), steps=3500)
    plain = closed_loop(run.system, 3500, centralized=True)
    cost = tracking_cost(run.system, run.states, run.inputs)
    assert cost == pytest.approx(tracking_cost(run.system, *plain), rel=0.01)
    assert np.abs(run.states[-1]).max() < 1e-4
    assert run.summary.limit_violations == run.summary.steps_outside_guarantee == 0


@pytest.mark.parametrize(
    ("period", "track", "speed"), [(1e-3, 2, 0.25), (2e-4, 1, 0.5), (0.02, 1e4, 1)]
)
def test_a_track_that_takes_very_many_periods_to_cross_has_a_design(period, track, speed):
    data = one_cart(period=period)
    data["carts"][0]["limits"] |= {"position": [-track, track], "velocity": [-speed, speed]}
    run = simulate(data, steps=100)
    assert abs(run.states[-1, 0]) < 0.039
    assert run.summary.limit_violations == run.summary.steps_outside_guarantee == 0


@pytest.mark.parametrize("input_weight", [0.01, 0.3, 30])
def test_the_prepared_gains_stabilize_a_stiff_chain_together(input_weight):
    system = system_of(Chain(10, STIFF.stiffness, input_weight=input_weight).rig(0))
    assert inspect(system, parse_partition("decentralized", system.names))["spectral_radius"] < 1


@pytest.mark.parametrize("carts", [5, 100], ids=["dense", "sparse"])
def test_the_target_is_a_steady_state_with_each_cart_on_its_setpoint(carts):
    system, random = (
        controlled_system(Chain(carts, 35, uneven=True).rig(0)),
        np.random.default_rng(0),
    )
    positions, load = random.uniform(-0.01, 0.01, carts), np.zeros(2 * carts)
    load[1::2] = random.uniform(-0.02, 0.02, carts)
    target = RigTarget(system, np.ones(carts, bool)).within_limits(positions, load)
    state, inputs = np.split(target, [2 * carts])
    assert state[::2] == pytest.approx(positions, abs=1e-14)
    assert system.A @ state + system.B @ inputs + load == pytest.approx(state, abs=1e-14)


def test_adding_bounds_as_they_are_passed_finds_the_solution_of_the_whole_problem():
    random, outcomes = np.random.default_rng(0), []
    for _ in range(40):
        head, tail, link = (random.normal(size=shape) for shape in ((60, 30), (200, 4), (4, 30)))
        matrix = np.vstack([head, tail @ link])
        values = matrix @ random.normal(size=30) + random.uniform(-1.3, 1.3, 260) * random.random()
        bounds = np.outer([-1.0, 1.0], np.ones(260))
        found = least_change(Effect(head, tail, link), values, bounds, np.ones(260))
        low, high = bounds - values
        change, _, flag, _ = daqp.solve(
            np.eye(30), np.zeros(30), matrix, high, low, primal_tol=1e-10
        )
        assert (found is None) == (flag < 0)
        assert found is None or found == pytest.approx(values + matrix @ change, abs=1e-7)
        outcomes.append(found is None)
    assert 0 < sum(outcomes) < 30
