"""The plant under `use_sim_time`, without a graph."""

import pytest
from joints import CASE, LIMIT, MID_MOVE, assert_at_setpoint
from simulated_time import SimulatedBench

from coalition_mpc.errors import InputError


def assert_cut(loop, cause):
    assert loop.interlock.phase == "stopped"
    assert cause in loop.interlock.reason
    assert not loop.cable.efforts.any()


def moving(**settings):
    loop = SimulatedBench(CASE, **settings).run(MID_MOVE)
    assert loop.cable.efforts.any()
    return loop


@pytest.mark.parametrize("rate", [0.2, 0.5, 0.9, 0.99, 1, 2, 5])
def test_the_setpoint_is_reached_at_any_rate(rate):
    assert_at_setpoint(SimulatedBench(CASE, rate).run(40))


@pytest.mark.parametrize("step", [0.03, 0.047, 0.1])
def test_the_clock_may_come_in_steps_of_up_to_half_a_period_or_of_just_one(step):
    assert_at_setpoint(SimulatedBench(CASE, 0.5, step).run(50))


@pytest.mark.parametrize("step", [0.07, 0.25, 1])
def test_a_coarser_clock_is_named_and_never_moves_the_rig(step):
    loop = SimulatedBench(CASE, step=step, arm=False).pass_wall_time(8)
    assert f"/clock comes in steps of {step} s" in loop.interlock.arm()


def test_pauses_and_changes_of_rate_stop_nothing():
    loop = SimulatedBench(CASE)
    for step, rate in [(0, 2), (MID_MOVE, 0.2), (MID_MOVE + 2, 2)]:
        loop.run(step).cable.rate = 0
        assert loop.pass_wall_time(21).watch.problem == "/clock is paused"
        loop.cable.rate = rate
    assert_at_setpoint(loop.run(40))
    assert not loop.watch.problem


def test_braking_goes_on_after_a_pause():
    loop = moving()
    loop.send(loop.plant.end())
    loop.cable.rate = 0
    assert loop.pass_wall_time(20).interlock.phase == "braking"
    loop.cable.rate = 1
    assert loop.pass_wall_time(6).plant.has_ended
    assert not loop.watch.has_given_up
    assert loop.interlock.first_stop is None
    assert loop.cable.farthest < LIMIT


@pytest.mark.parametrize("rate", [0, 0.01])
def test_an_interrupt_does_not_wait_for_a_paused_or_slow_clock(rate):
    loop = moving()
    loop.cable.rate, loop.is_interrupted = rate, True
    loop.send(loop.plant.end())
    assert loop.pass_wall_time(6.1).watch.has_given_up


def test_a_clock_may_start_late_but_an_armed_run_does_not_wait_for_ever():
    late, never = SimulatedBench(CASE), SimulatedBench(CASE)
    late.cable.frozen = never.cable.frozen = True
    assert "waiting for /clock" in late.pass_wall_time(5).interlock.reason
    late.cable.frozen = False
    assert_at_setpoint(late.run(40))
    with pytest.raises(InputError, match="waiting for /clock"):
        never.pass_wall_time(30)


@pytest.mark.parametrize("jump", [-100, -0.05, 1, 3600])
def test_a_jump_cuts_the_motors_and_the_rig_can_be_armed_again(jump):
    loop = SimulatedBench(CASE, arm=False).pass_wall_time(3)
    assert not loop.interlock.arm()
    joints = loop.run(MID_MOVE).cable
    joints.offset = joints.clock_offset = joints.offset + jump
    joints.carts.state[:] = 0
    assert_cut(loop.pass_wall_time(0.01), f"/clock jumped {'back' if jump < 0 else 'ahead'}")
    loop.pass_wall_time(4)
    assert not loop.interlock.reset()
    assert not loop.interlock.arm()
    assert_at_setpoint(loop.run(loop.plant.step + 40))


@pytest.mark.parametrize("stamps", ["go on", "freeze", "are missing"])
def test_carts_that_go_on_without_the_clock_lose_their_force(stamps):
    loop = moving()
    loop.cable.frozen = True
    if stamps != "go on":
        stamp = loop.clock.stamp if stamps == "freeze" else 0.0
        loop.cable.on_joint_state = lambda names, at, _: loop.bridge.on_joint_state(
            names, at, stamp
        )
    assert_cut(loop.pass_wall_time(loop.system.rig.timeout + 0.05), "/clock")


@pytest.mark.parametrize("origin", [1.7e9, 1.0])
def test_joint_states_on_another_clock_never_arm_the_rig(origin):
    loop = SimulatedBench(CASE)
    loop.cable.offset = origin
    with pytest.raises(InputError, match=r"is stamped .* but /clock is at"):
        loop.pass_wall_time(30)
    assert loop.cable.farthest == 0
