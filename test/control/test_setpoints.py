"""Carts go where they are told."""

import numpy as np
import pytest
from rigs import robust_carts, shipped, simulate, start

from coalition_mpc.agents import messages as m


def sent(cart, position, time=0.0):
    return [{"time": time, "cart": f"cart{cart + 1}", "position": position}]


@pytest.mark.parametrize(
    ("cart", "position"),
    [(0, 0.07), (0, -0.07), (3, 0.07), (1, 0.03), (1, -0.011), (2, -0.03), (3, -0.002)],
)
def test_bench_ends_on_its_setpoint_and_drags_no_neighbour_along(cart, position):
    run = simulate(shipped("bench", setpoints=sent(cart, position, 6.0)))
    assert run.summary.limit_violations == run.summary.steps_outside_guarantee == 0
    assert run.states[-1, ::2] == pytest.approx(position * np.eye(4)[cart], abs=2e-4)


@pytest.mark.parametrize("partition", ["", "centralized", "cart1/cart2+cart3/cart4"])
@pytest.mark.parametrize(
    "error",
    [
        {"mass_scale": 1.3},
        {"stiffness_scale": 1.05},
        {"stiffness_scale": 0.6},
        {"forces": [{"time": 1.0, "cart": "cart2", "force": 0.5}]},
        {"forces": [{"time": 1.0, "cart": "cart1", "force": -4.0}]},
    ],
    ids=["mass", "stiffer", "far softer", "force in the box", "force beyond the box"],
)
def test_a_wrong_model_leaves_no_steady_offset(partition, error):
    data = shipped("bench", setpoints=sent(1, 0.025, 0.5), simulation={"pushes": [], **error})
    run = simulate(data, partition, steps=400)
    assert run.states[-1, ::2] == pytest.approx([0, 0.025, 0, 0], abs=1e-6)
    assert run.summary.limit_violations == 0


def test_a_load_that_has_gone_is_not_held_against():
    forces = [{"time": t, "cart": "cart2", "force": force} for t, force in ((1, 60.0), (20, 0.0))]
    run = simulate(robust_carts(at_rest=True, simulation={"forces": forces}), steps=400)
    assert run.inputs[198, 1] == pytest.approx(-0.6, abs=1e-3)
    assert np.abs(run.states[[198, -1]]).max() < 1e-3
    assert run.steps[198].load.any()
    assert not run.steps[-1].load.any()
    assert run.partitions[-1] == "cart1/cart2/cart3/cart4"


@pytest.mark.parametrize(("cart", "least"), [(0, 0.098), (1, 0.07)])
def test_a_setpoint_out_of_reach_is_approached_and_reported(cart, least):
    run = simulate(shipped("bench", setpoints=sent(cart, 5.0, 4.0)))
    said = run.events("setpoint")[-1]
    assert "nearest reachable point" in said.text
    assert said.value > least
    assert run.states[-1, ::2] == pytest.approx(said.value * np.eye(4)[cart], abs=2e-4)
    assert run.summary.limit_violations == 0


def test_a_setpoint_that_needs_a_coalition_gets_one_and_keeps_it():
    data = robust_carts(at_rest=True, setpoints=sent(1, 1.968))
    assert simulate(data, "decentralized", 100).states[-1, 2] < 1.965
    run = simulate(data, steps=250)
    assert run.states[-1, 2] == pytest.approx(1.968, abs=1e-4)
    assert len(set(run.partitions[100:])) == 1
    assert "+" in run.partitions[-1]


def test_a_setpoint_beyond_the_horizon_is_reached_in_stages():
    data = robust_carts(at_rest=True, setpoints=sent(3, 1.5), controller={"horizon": 4})
    data["carts"][3]["limits"]["velocity"] = [-0.7, 0.7]
    run = simulate(data, "decentralized", 120)
    assert run.states[-1, 6] == pytest.approx(1.5, abs=1e-3)
    assert run.summary.limit_violations == run.summary.steps_outside_guarantee == 0


def test_limits_need_not_lie_evenly_around_rest():
    data = robust_carts(at_rest=True, setpoints=sent(1, 2.6), simulation={"disturbance": "worst"})
    for cart in data["carts"]:
        cart["limits"] = {"position": [-0.2, 3.0], "velocity": [-2, 6], "input": [-1, 4]}
    run = simulate(data, steps=200)
    assert run.states[100:, 2].mean() == pytest.approx(2.6, abs=0.01)
    assert run.summary.limit_violations == run.summary.steps_outside_guarantee == 0


def test_one_motor_places_a_cart_two_springs_away():
    run = simulate(shipped("one_motor"))
    assert run.states[-1, 4] == pytest.approx(0.015, abs=1e-6)
    assert run.summary.limit_violations == run.summary.steps_outside_guarantee == 0


def test_a_bad_setpoint_message_is_refused_and_spoils_no_good_one():
    loop, run = start(robust_carts(at_rest=True))
    loop.run(3)
    loop.send([m.Setpoint("cart2", 0.5), m.Setpoint("cart9", 1.0), m.Setpoint("cart2", np.nan)])
    loop.run(150)
    assert run.states[-1, 2] == pytest.approx(0.5, abs=1e-3)
    assert loop.plant.dropped["malformed"] == 2
    assert sum("refused" in event.text for event in run.events("setpoint")) == 2


def long_track(**sections):
    """Weak motors, for which the far end is many horizons away."""
    data = robust_carts(at_rest=True, period=0.02, **sections)
    for cart in data["carts"]:
        cart |= {"force_gain": 3.0, "disturbance": {"position": 2e-5, "velocity": 2e-3}}
    for spring in data["springs"]:
        spring |= {"stiffness": 0.1, "damping": 0.0}
    return data


def test_a_cart_on_its_way_to_a_far_setpoint_can_start_again_from_its_measurement():
    nudge = {"time": 0.8, "cart": "cart1", "velocity": 0.02}
    run = simulate(long_track(setpoints=sent(0, 1.8), simulation={"pushes": [nudge]}), steps=60)
    assert run.steps[40].state[1] > 0.5
    assert run.summary.steps_outside_guarantee == 0


def test_a_stream_of_setpoints_neither_blocks_switches_nor_floods_the_events():
    loop, run = start(shipped("carts", setpoints=[]))
    for step in range(100):
        loop.send([m.Setpoint("cart1", 0.001 * step)])
        loop.run(step + 1)
    assert run.summary.switches >= 3
    assert run.partitions[-1] == "cart1/cart2/cart3/cart4"
    assert len(run.events("setpoint")) == 1


def test_a_switch_never_starts_under_a_setpoint_that_the_arbiter_did_not_check():
    loop, run = start(shipped("carts", setpoints=[]))
    for step in range(60):
        loop.send([m.Setpoint("cart1", 0.01 * (step % 2))])
        loop.run(step + 1)
    switches = {state.switch_step for state in run.steps} - {0}
    assert switches
    assert all((run.steps[k].setpoint == run.steps[k - 1].setpoint).all() for k in switches)


@pytest.mark.parametrize("box", [{"velocity": 0.02}, {"position": 0.0, "velocity": 0.0}])
def test_a_box_without_width_leaves_no_offset(box):
    data = shipped("bench")
    for cart in data["carts"]:
        cart["disturbance"] = box
    assert simulate(data).states[-1, ::2] == pytest.approx([0.05, 0, 0, 0], abs=1e-5)


def test_a_sudden_load_well_within_the_motors_force_breaks_no_limit():
    forces = [{"time": 1.0, "cart": "cart2", "force": 80.0}]
    run = simulate(robust_carts(at_rest=True, simulation={"forces": forces}), steps=200)
    assert run.summary.limit_violations == 0
    assert np.abs(run.states[-1]).max() < 1e-3


def test_a_cart_without_a_motor_is_steered_by_one_that_can_move_it():
    data = robust_carts(at_rest=True, setpoints=sent(1, 0.1))
    data["carts"][1] |= {"motor": False, "disturbance": {"velocity": 0.001}}
    data["springs"][1]["stiffness"] = 60
    run = simulate(data, steps=300)
    assert run.states[-1, [0, 2]] == pytest.approx([0, 0.1], abs=1e-3)
    assert run.system.drivers_within([(0, 1), (2, 3)]) == (0, 0, 2, 3)
