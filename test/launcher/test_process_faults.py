"""Real processes that die, freeze or are started wrongly."""

import signal
import subprocess
import sys

import pytest
from graphs import cli, is_alive, trajectory, wait_until
from rigs import robust_carts, shipped, write

from coalition_mpc import msg
from coalition_mpc.agents import messages as m
from coalition_mpc.bags.reader import open_bag
from coalition_mpc.srv import ProposePartition

FOREVER = ("--steps", 1_000_000)
SMALL = ("--per-process", 4, "--nodes", "plant,consensus,recorder,controllers")


def recorded_steps(out):
    return [state.step for state in open_bag(out).messages(m.State) if state.phase == "running"]


def test_each_controller_fault_leads_to_adoption_and_each_return_to_the_carts_return(lab):
    rig = write(lab.folder, robust_carts(simulation={"disturbance": "random"}))
    launcher, probe = lab.run(rig, *FOREVER), lab.probe()
    probe.running(2)
    for cart, number in ((0, signal.SIGKILL), (2, signal.SIGSTOP)):
        probe.state_where(lambda s, cart=cart: s.leaders[cart] == cart)
        launcher.signal(f"cart{cart + 1}", number)
        silent = probe.state_where(lambda s, cart=cart: s.mode[cart] == 3)
        adopted = probe.state_where(lambda s, cart=cart: s.leaders[cart] != cart)
        assert adopted.step - silent.step < 10
        launcher.signal(f"cart{cart + 1}", signal.SIGCONT)
        probe.state_where(lambda s: list(s.leaders) == [0, 1, 2, 3], "the cart's return")
    launcher.interrupt()
    assert launcher.finish() == 0
    assert launcher.summary["limit_violations"] == 0
    assert "cart1 was killed by signal 9; starting it again" in launcher.output
    replayed = cli("replay", launcher.out)
    assert replayed.returncode == 0, replayed.stdout


def test_control_outlives_the_arbiter_and_the_recorder(lab):
    data = robust_carts(at_rest=True, coalitions={"dwell_time": 1000.0})
    data["period"] = 0.05
    launcher, probe = lab.run(write(lab.folder, data), *FOREVER, *SMALL), lab.probe()
    probe.running(25)
    for name in ("consensus", "recorder"):
        launcher.signal(name, signal.SIGSTOP)
    frozen_at = probe.running().step
    probe.event_with("consensus has stopped answering")
    probe.event_with("the recorder is silent")
    for name in ("consensus", "recorder"):
        launcher.signal(name, signal.SIGCONT)
    probe.event_with("consensus answers again")
    probe.event_with("recording again")
    wait_until(lambda: frozen_at in recorded_steps(launcher.out), "the backlog to be written")

    probe.events.clear()
    old = [launcher.signal(name, signal.SIGKILL) for name in ("consensus", "recorder")]
    wait_until(lambda: not any(map(is_alive, old)))
    (first,) = (launcher.out / "bag").glob("*.mcap")
    kept = first.read_bytes()
    probe.event_with("consensus answers again")
    # A killed server still looks ready until its lease ends, so a request can go to nobody.
    client, calls = probe.node.create_client(ProposePartition, "consensus/propose"), []

    def ask_again():
        calls.append(client.call_async(ProposePartition.Request(partition="centralized")))
        probe.running(probe.running().step + 10)
        return next((call.result() for call in calls if call.done()), None)

    answer = wait_until(ask_again, "the new arbiter's answer")
    assert (answer.code, answer.epoch) == ("too_soon", 1)
    beats = probe.listen(msg.Heartbeat, "recorder/heartbeat")
    probe.wait(lambda: beats)
    last = probe.running(probe.running().step + 10).step
    launcher.interrupt()
    assert launcher.finish() == 0
    assert first.read_bytes() == kept
    assert {*range(frozen_at), last} <= set(recorded_steps(launcher.out))


@pytest.mark.lockstep
def test_a_full_disk_is_reported_and_does_not_stop_control(lab):
    small_files = ("prlimit", "--fsize=12000")  # less than the messages before the first step
    launcher = lab.run("carts", "--lockstep", "--steps", 600, *SMALL, prefix=small_files)
    assert launcher.finish() == 0
    assert launcher.summary["steps"] == 600
    assert "Control goes on, unrecorded" in launcher.output
    assert "cannot write trajectory.csv" in launcher.output
    assert open_bag(launcher.out).info.rig


def test_a_frozen_plant_carries_on_and_a_killed_one_ends_the_run(lab):
    launcher, probe = lab.run(*FOREVER, *SMALL), lab.probe()
    probe.running(3)
    launcher.signal("plant", signal.SIGSTOP)
    beats = probe.listen(msg.Heartbeat, "recorder/heartbeat")
    probe.wait(lambda: len(beats) > 2)
    launcher.signal("plant", signal.SIGCONT)
    probe.state_where(lambda state: state.missed)
    last = probe.running(probe.running().step + 3).step
    # The plant serves its readers in turn. Only a later state shows that all have got this one.
    probe.running(last + 1)
    launcher.signal("plant", signal.SIGKILL)
    assert launcher.finish() == 4
    assert "plant was killed by signal 9" in launcher.output
    assert last in recorded_steps(launcher.out)


def test_killing_every_process_costs_the_bag_no_more_than_its_last_second(lab):
    launcher, probe = lab.run(*FOREVER, *SMALL), lab.probe()
    last = probe.running(15).step
    launcher.end()
    steps = recorded_steps(launcher.out)
    assert steps == list(range(len(steps)))
    assert steps[-1] >= last - 10


def test_a_killed_launcher_leaves_no_process_not_even_a_frozen_one(lab):
    launcher, probe = lab.run(*FOREVER, "--per-process", 2), lab.probe()
    probe.running(3)
    launcher.signal("cart1", signal.SIGSTOP)
    launcher.kill()
    launcher.finish()
    assert launcher.summary["steps"] >= 3


@pytest.mark.lockstep
@pytest.mark.parametrize("moment", ["consensus", "viewer", "waiting for"])
def test_ctrl_c_during_start_up_prints_no_traceback(lab, moment):
    launcher = lab.run(*FOREVER, "--per-process", 4)
    wait_until(lambda: moment in launcher.children() or moment in launcher.output)
    launcher.interrupt()
    assert launcher.finish() == 0


def test_mistakes_in_starting_are_named_and_do_not_disturb_the_run(lab):
    data = robust_carts(at_rest=True)
    rig, other = write(lab.folder, data), write(lab.folder, data | {"period": 0.2}, "other.yaml")
    launcher, probe = lab.run(rig, *FOREVER, *SMALL), lab.probe()
    probe.running()
    second_run = lab.run(rig, "--nodes", "plant,cart1")
    assert second_run.finish() == 2
    twin = lab.start("run", rig, "--nodes", "cart2")
    stranger = lab.start("run", other, "--nodes", "cart3")
    assert stranger.finish() == 2
    assert "File " not in second_run.output + stranger.output
    assert "another run is using the namespace /" in second_run.output
    assert "cart3 has a different rig file" in stranger.output
    probe.event_with("cart2 runs twice")
    probe.event_with("cart3 has a different rig file")
    launcher.interrupt()
    assert launcher.finish() == twin.finish() == 0
    assert set(trajectory(launcher.out)[0]) == {"cart1/cart2/cart3/cart4"}


def test_two_rigs_in_two_namespaces_do_not_disturb_each_other(lab):
    runs = {
        name: lab.run(name, "--lockstep", "--steps", 150, "--namespace", name, *SMALL)
        for name in ("carts", "bench")
    }
    for name, launcher in runs.items():
        assert launcher.finish() == 0
        cli("simulate", name, "--steps", 150, "--out", lab.folder / name)
        files = (folder / "trajectory.csv" for folder in (launcher.out, lab.folder / name))
        assert len({file.read_bytes() for file in files}) == 1


def test_a_setpoint_topic_moves_a_cart_and_bad_messages_kill_no_node(lab):
    rig = write(lab.folder, shipped("carts", setpoints=[]))
    launcher, probe = lab.run(rig, "--lockstep", *FOREVER, *SMALL), lab.probe()
    state = probe.running()
    stamp = {"run": state.run, "step": state.step, "epoch": state.epoch}
    probe.publisher(msg.Command, "cart1/command", readers=2).publish(
        msg.Command(**stamp, rig=state.rig, sender=99, instance=1, inputs=[float("nan")])
    )
    setpoints = probe.publisher(msg.Setpoint, "setpoint")
    setpoints.publish(msg.Setpoint(cart="cart4", position=float("inf")))
    setpoints.publish(msg.Setpoint(cart="cart4", position=-1.25))
    probe.event_with("setpoint refused")
    probe.state_where(lambda s: abs(s.state[6] + 1.25) < 1e-4 and abs(s.state[7]) < 1e-3)
    launcher.interrupt()
    assert launcher.finish() == 0
    assert launcher.summary["dropped"]["malformed"] == 2


def test_a_process_stuck_in_c_still_ends_with_its_status():
    code = "from coalition_mpc.launcher.watchdog import ExitGuard; import ctypes\n"
    code += (
        "with ExitGuard(1, 4): ctypes.PyDLL(None).sleep(60)"  # which keeps the interpreter's lock
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 4


@pytest.mark.parametrize(
    "crash",
    [
        "ctypes.string_at(8)",
        "os.abort()",
        "ctypes.CDLL(None)['raise'](signal.SIGBUS)",
        "ThreadPoolExecutor().submit(ctypes.string_at, 8).result()",
    ],
    ids=["segmentation fault", "abort", "bus error", "in another thread"],
)
def test_a_node_that_crashes_as_it_leaves_the_graph_still_ends_with_its_status(lab, crash):
    code = f"""
import ctypes, os, signal
from concurrent.futures import ThreadPoolExecutor
from coalition_mpc.launcher.lifetime import Lifetime
from coalition_mpc.nodes.runtime import Runtime
runtime = Runtime(Lifetime(), "/")
runtime.close = lambda: {crash}
runtime.serve(lambda: 4)
"""
    ended = subprocess.run([sys.executable, "-c", code], env=lab.environment, check=False)
    assert ended.returncode == 4


def test_a_crash_after_the_guarded_block_is_still_a_crash():
    code = "from coalition_mpc.launcher.watchdog import ExitGuard; import ctypes\n"
    code += "with ExitGuard(1, 4): pass\nctypes.string_at(8)"
    ended = subprocess.run(["prlimit", "--core=0", sys.executable, "-c", code], check=False)
    assert ended.returncode == -signal.SIGSEGV
