"""Real processes on both ends of a pseudo-terminal. The emulator's own log is the judge."""

import os
import signal

import pytest
from benches import gentle_pair
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from emulated import Emulated
from graphs import cli, wait_until
from rigs import shipped, write
from std_msgs.msg import Bool
from std_srvs.srv import Trigger

from coalition_mpc.backends.serial.port import SerialPort
from coalition_mpc.errors import InputError


@pytest.mark.parametrize("way", ["Ctrl-C", "SIGTERM"])
def test_ending_the_run_sends_zero(lab, way):
    rig = Emulated(lab)
    run = rig.run("--arm")
    rig.wait_for_force()
    run.interrupt() if way == "Ctrl-C" else run.process.terminate()
    assert run.finish() == 0
    rig.wait_for_zero("told to stop")


def test_the_watchdog_cuts_the_motors_of_a_killed_plant(lab):
    rig = Emulated(lab)
    run = rig.run("--arm")
    rig.wait_for_force()
    run.signal("plant", signal.SIGKILL)
    assert run.finish() == 4
    rig.wait_for_zero("the watchdog")


def test_a_frozen_plant_that_wakes_leaves_the_motors_off(lab):
    rig = Emulated(lab)
    run = rig.run("--arm")
    rig.wait_for_force()
    run.signal("plant", signal.SIGSTOP)
    rig.wait_for_zero("the watchdog")
    run.signal("plant", signal.SIGCONT)
    assert run.finish() == 4
    assert "watchdog" in run.summary["stopped"]
    assert rig.armings() == 1


def test_an_operator_arms_stops_and_resets_through_a_pulled_cable(lab):
    rig, probe = Emulated(lab), lab.probe()
    health, run = probe.listen(DiagnosticArray, "/diagnostics"), rig.run()

    def arm_again(count):
        assert not probe.call(Trigger, "plant/arm").success
        assert probe.call(Trigger, "plant/reset").success
        probe.state_where(lambda state: state.reason == "disarmed")
        assert rig.armings() == count
        assert probe.call(Trigger, "plant/arm").success
        rig.wait_for_force()

    probe.state_where(lambda state: state.reason == "disarmed")
    assert not any(any(row[1:]) for row in rig.rows())
    assert probe.call(Trigger, "plant/arm").success
    rig.wait_for_force()

    button = probe.publisher(Bool, "emergency_stop", readers=4)
    button.publish(Bool(data=True))
    probe.state_where(lambda state: "emergency stop" in state.reason)
    rig.wait_for_zero("told to stop")
    probe.wait(lambda: health and health[-1].status[0].level == DiagnosticStatus.ERROR)
    assert "emergency stop, by the topic" in health[-1].status[0].message
    button.publish(Bool(data=False))
    assert button.wait_for_all_acked()
    arm_again(1)

    rig.port.unlink()
    probe.state_where(lambda state: "is gone" in state.reason)
    wait_until(lambda: rig.emulator.output.count("motors at zero") == 2, "zeros")
    arm_again(2)

    assert probe.call(Trigger, "plant/emergency_stop").success
    wait_until(lambda: rig.emulator.output.count("motors at zero") == 3, "zeros")
    run.interrupt()
    assert run.finish() == 4


def test_a_run_ends_with_its_emulator_which_leaves_no_link(lab):
    rig = Emulated(lab)
    run = rig.run("--arm")
    rig.wait_for_force()
    with pytest.raises(InputError, match="in use"):
        SerialPort(str(rig.port), 115_200)
    assert "End the other emulator" in cli("emulate", "bench", "--port", rig.port).stderr
    rig.emulator.interrupt()
    assert (rig.emulator.finish(), run.finish()) == (0, 4)
    assert "is gone" in run.summary["stopped"]
    rig.wait_for_zero("the emulator ends")
    assert not rig.port.is_symlink()


@pytest.mark.lockstep
def test_a_killed_emulator_s_link_is_replaced_but_never_a_file(lab):
    port = lab.folder / "port"
    first = lab.start("emulate", "bench", "--port", port)
    first.wait_for_output("listening")
    first.end()
    port.unlink()
    port.symlink_to("/dev/pts/999999")  # the old number may be another program's by now
    lab.start("emulate", "bench", "--port", port).wait_for_output("listening")
    notes = lab.folder / "notes"
    notes.write_text("mine")
    assert cli("emulate", "bench", "--port", notes).returncode == 2
    assert notes.read_text() == "mine"


def test_a_wrong_baud_rate_is_named(lab):
    rig = Emulated(lab, gentle_pair(hardware={"baud": 57_600}))
    run = lab.run(write(lab.folder, gentle_pair(), "ours.yaml"), *rig.flags, "--nodes", "plant")
    assert run.finish() == 2
    assert "the baud rate is wrong" in run.output


def test_a_wrong_number_of_carts_is_named(lab):
    run = lab.run("bench", *Emulated(lab, shipped("one_motor")).flags, "--nodes", "plant")
    assert run.finish() == 2
    assert "wrong number of carts: the device has 3 channels, and bench has 4" in run.output


@pytest.mark.lockstep
def test_a_port_that_is_missing_or_no_port_is_named(lab):
    run = lab.run("bench", "--plant", "serial", "--port", lab.folder / "none", "--nodes", "plant")
    assert run.finish() == 2
    assert "no such port" in run.output
    with pytest.raises(InputError, match="not a serial port"):
        SerialPort(str(write(lab.folder, {})), 115_200)


@pytest.mark.lockstep
def test_a_port_without_permission_is_named(lab):
    rig = Emulated(lab)
    rig.port.chmod(0)
    unprivileged = ("setpriv", "--bounding-set=-all", "--inh-caps=-all") if os.getuid() == 0 else ()
    run = lab.run(rig.rig, *rig.flags, "--nodes", "plant", prefix=unprivileged)
    assert run.finish() == 2
    assert "no permission" in run.output


def test_bring_up_moves_nothing_without_arm_and_ends_at_zero(lab):
    rig = Emulated(lab)
    shown = cli("pulse", rig.rig, *rig.flags)
    assert (shown.returncode, shown.stdout) == (0, "left +0.00000 m  right +0.00000 m\n")
    assert "add --arm" in cli("excite", rig.rig, *rig.flags).stderr
    assert "at most 40 N" in cli("pulse", rig.rig, *rig.flags, "--arm", "--force", 41).stderr
    assert rig.armings() == 0
    run = lab.start("pulse", rig.rig, *rig.flags, "--arm", "--force", 1.5)
    wait_until(lambda: any(any(row[4::3]) for row in rig.rows()), "a pulse")
    run.process.terminate()
    assert run.finish() == 4
    rig.wait_for_zero("told to stop")
    assert max(abs(value) for row in rig.rows() for value in row[4::3]) == 1.5
