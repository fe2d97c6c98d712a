"""Joint states on another clock, and on an imperfect one of the right rate."""

import pytest
from joints import CASE, LIMIT, MID_MOVE, assert_at_setpoint, clocked_bench


@pytest.mark.parametrize("rate", [0.99, 0.9995, 1.01])
def test_a_clock_near_wall_time_is_followed(rate):
    assert_at_setpoint(clocked_bench(CASE, hertz=50, rate=rate).run(200))


@pytest.mark.parametrize("rate", [0.2, 0.5, 0.9, 1.1, 2])
def test_a_clock_of_another_rate_is_named_and_never_arms_the_rig(rate):
    loop = clocked_bench(CASE, hertz=50, rate=rate)
    loop.idle(40)
    assert f"clock that stamps 'a' on joint_states runs at {rate:.2f} times" in loop.interlock.arm()
    assert loop.cable.farthest == 0


@pytest.mark.parametrize("rate", [0, 0.2, 0.5, 0.9, 1.1, 2])
def test_a_clock_that_pauses_or_changes_its_rate_is_named_and_stops_the_rig(rate):
    loop = clocked_bench(CASE, hertz=50).run(MID_MOVE + 2)
    loop.cable.rate = rate
    while loop.running and loop.plant.step < MID_MOVE + 20:
        loop.period()
    assert "clock" in loop.interlock.reason
    assert loop.cable.farthest < LIMIT
    assert loop.interlock.phase == ("braking" if rate else "stopped")
    assert not loop.come_to_rest().cable.efforts.any()
    if abs(rate - 1) < 0.2:  # after a larger change at full speed, braking can come too late
        assert loop.cable.farthest < LIMIT


def test_a_clock_that_keeps_pace_again_is_trusted_again():
    loop = clocked_bench(CASE, hertz=50, rate=0.5)
    loop.idle(20)
    loop.cable.rate = 1
    assert_at_setpoint(loop.run(40))


@pytest.mark.parametrize("jump", [-3600, -0.08, 0.08, 3600])
def test_a_clock_that_is_set_during_a_move_is_followed(jump):
    loop = clocked_bench(CASE, hertz=100).run(MID_MOVE)
    loop.cable.offset += jump
    assert_at_setpoint(loop.run(40))


def test_jitter_drift_and_a_stalled_host_stop_nothing():
    loop = clocked_bench(CASE, jitter=0.003, hertz=50, rate=1.0005)
    joints = loop.cable
    joints.latency = lambda: joints.random.expovariate(1 / 0.01)
    for step in range(30, 150, 15):
        loop.run(step)
        joints.wait_until(joints.now + 0.3, listening=False)
        loop.bridge.read()  # the tick comes before the queued messages
    assert_at_setpoint(loop.run(170))
