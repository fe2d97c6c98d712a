"""What `pulse` and `identify` make of joint states, which are not taken at the ticks."""

import numpy as np
import pytest
from benches import misjudged, with_cart
from joints import ClockedJoints
from rigs import shipped, system_of

from coalition_mpc.backends.joint_bridge import JointBridge
from coalition_mpc.commissioning.identification import fit
from coalition_mpc.commissioning.programs import excitation, pulses, run_program
from coalition_mpc.commissioning.trial_bag import states_of
from coalition_mpc.commissioning.windows import motion_of
from coalition_mpc.commissioning.wiring import check_wiring

SYSTEM = system_of(misjudged())


def motion_under(program, joints):
    bridge = JointBridge(SYSTEM.rig, joints, joints.clock)
    bridge.stops_on_encoder_faults, joints.on_joint_state = False, bridge.on_joint_state
    trial = run_program(bridge, SYSTEM, program, lambda due: joints.wait_until(due) or True)
    assert not trial.stopped
    return motion_of(SYSTEM.rig, True, states_of(SYSTEM, trial))


@pytest.mark.parametrize("flicker", [0, 1e-5], ids=["steady", "flickering"])
def test_carts_that_never_moved_are_reported_as_such(flicker):
    joints = ClockedJoints(shipped("bench"), hertz=130)
    joints.send = lambda efforts: None
    joints.noise = lambda: joints.random.choice([0, flicker])
    motion = motion_under(pulses(SYSTEM.rig, None), joints)
    assert np.ptp(motion.positions, axis=0) == pytest.approx(flicker, abs=1e-12)
    assert all("did not move" in finding.text for finding in check_wiring(SYSTEM, motion))


def test_pulses_name_the_one_reversed_encoder():
    joints = ClockedJoints(with_cart(shipped("bench"), 2, hardware={"sign": -1}), hertz=130)
    joints.carts.state[:] = 0.0
    findings = check_wiring(SYSTEM, motion_under(pulses(SYSTEM.rig, None), joints))
    assert [finding.good for finding in findings] == [True, True, False, True]
    assert "encoder is reversed" in findings[2].text


def test_a_wrong_model_leaves_no_trace_in_the_fit():
    joints = ClockedJoints(shipped("bench"), hertz=130)
    found = fit(motion_under(excitation(SYSTEM.rig, None, 500), joints))
    new = {key: [e.new for e in found.estimates if e.key == key] for key in ("mass", "stiffness")}
    assert new["mass"] == pytest.approx(1.03 * np.array([1, 0.8, 0.8, 1.2]), rel=0.005)
    assert new["stiffness"] == pytest.approx([20, 150, 20], rel=0.005)
