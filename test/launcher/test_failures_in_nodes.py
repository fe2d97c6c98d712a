"""Exceptions and hangs in real processes. Each fault is put in as Python starts."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from benches import gentle_pair
from emulated import Emulated

SMALL = ("--per-process", 4, "--nodes", "plant,consensus,controllers")
COMPOSED = ("--composed", "--nodes", "plant,consensus,controllers")
RAISE = "1 / 0"
HANG = "__import__('ctypes').PyDLL(None).sleep(600)"  # which keeps the interpreter's lock


def sabotage(lab, role, target, fault, when="True"):
    """Make the method `target` do `fault` first, in the process that has `role` as an argument."""
    module, owner, name = target.rsplit(".", 2)
    (lab.folder / "sitecustomize.py").write_text(
        f"import sys\nif {role!r} in sys.orig_argv:\n"
        f"    from coalition_mpc.{module} import {owner} as owner\n"
        f"    original = owner.{name}\n"
        f"    owner.{name} = lambda *a: (({when}) and {fault}, original(*a))[1]\n"
    )
    paths = [str(lab.folder), *filter(None, [os.environ.get("PYTHONPATH")])]
    lab.environment = lab.environment | {"PYTHONPATH": os.pathsep.join(paths)}


@pytest.mark.parametrize(
    ("role", "flags", "target", "failure"),
    [
        ("controllers", SMALL, "schemes.store.ProgramStore.programs", "failed"),
        ("plant", COMPOSED, "schemes.robust.law.RobustLaw.observe", "cart1 failed"),
        ("plant", COMPOSED, "output.tables.Trajectory.row", "writing the output failed"),
        ("plant", SMALL, "backends.simulator.Simulator.apply", "the plant failed"),
    ],
)
def test_an_exception_ends_the_run_with_its_cause_in_the_summary(lab, role, flags, target, failure):
    sabotage(lab, role, target, RAISE)
    run, text = lab.run("--steps", 0, *flags), f"{failure}: ZeroDivisionError"
    assert run.finish() == 4
    assert text in run.summary["stopped"]
    assert text in run.output


def test_a_plant_that_hangs_in_c_is_ended_and_its_motors_are_cut(lab):
    rig = Emulated(lab)
    sabotage(lab, "plant", "agents.plant.agent.PlantAgent.settle", HANG, "a[0].step > 5")
    run = rig.run("--arm")
    assert run.finish() == 4
    assert "plant hung, and its watchdog ended it" in run.output
    rig.wait_for_zero("the watchdog")


def test_a_composed_controller_that_takes_too_long_stops_a_real_rig(lab):
    rig = Emulated(lab, gentle_pair(safety={"braking_time": 0, "max_late_steps": 3}))
    slow = f"__import__('time').sleep({5 * gentle_pair()['period']})"
    sabotage(lab, "plant", "schemes.robust.law.RobustLaw.observe", slow)
    run = lab.run(rig.rig, *rig.flags, "--arm", *COMPOSED)
    assert run.finish() == 4
    assert "over 4 periods (safety.max_late_steps)" in run.summary["stopped"]
    assert not rig.is_on()


def test_pulse_ends_even_if_leaving_the_graph_hangs(lab):
    rig = Emulated(lab)
    sabotage(lab, "pulse", "launcher.watchdog.ExitGuard.__exit__", HANG)
    run = lab.start("pulse", rig.rig, *rig.flags)
    assert run.finish() == 0
    assert "left +0.00000 m" in run.output


def test_the_watchdog_spares_a_process_that_was_only_suspended():
    start = "import os, signal, time; from coalition_mpc.launcher.watchdog import Watchdog\n"
    start += "watchdog = Watchdog(); watchdog.feed(1)\n"
    suspended = "os.kill(os.getpid(), signal.SIGSTOP)\n"
    suspended += "for _ in range(30): watchdog.feed(1); time.sleep(0.1)"
    with subprocess.Popen([sys.executable, "-c", start + suspended]) as process:
        os.waitpid(process.pid, os.WUNTRACED)
        # The end of one that is not fed shows that the first one's time is up as well.
        unfed = subprocess.run([sys.executable, "-c", start + "time.sleep(60)"], check=False)
        process.send_signal(signal.SIGCONT)
    assert (unfed.returncode, process.returncode) == (-signal.SIGALRM, 0)


def test_the_middlewares_threads_cannot_shut_out_the_control_loop(lab):
    if subprocess.run(["chrt", "--fifo", "20", "true"], check=False).returncode:
        pytest.skip("real-time priority is not permitted here")
    run = lab.run("--steps", 0, "--priority", 20, *SMALL)
    lab.probe().running(2)
    for pid in (run.children()["plant"], run.children()["controllers"]):
        tasks = Path(f"/proc/{pid}/task").iterdir()
        spinners = [int(t.name) for t in tasks if (t / "comm").read_text().startswith("dds.asyn")]
        assert os.sched_getparam(pid).sched_priority == 20
        assert {os.sched_getparam(thread).sched_priority for thread in spinners} == {19}
