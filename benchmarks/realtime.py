"""The graph in real time, beside plain rclpy nodes that compute nothing."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from figures import cells, spread, table
from rigs import Data, random_carts, shipped, simulate, write
from scaling import pushed_chain

from coalition_mpc.agents import messages as m
from coalition_mpc.bags.reader import open_bag

PROGRAM = str(Path(sys.executable).with_name("coalition-mpc"))
BARE = (sys.executable, str(Path(__file__).with_name("bare.py")))
RATES = (100, 200, 300, 500)
TUNED = ("--priority", "20", "--per-process", "2")


@contextmanager
def _started(*commands: Sequence[object]) -> Iterator[list[subprocess.Popen[bytes]]]:
    with ExitStack() as stack:
        children = []
        for command in commands:
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            children.append(stack.enter_context(subprocess.Popen(list(map(str, command)), **quiet)))
            stack.callback(children[-1].terminate)
        yield children


def bench_at(rate: int, steps: int) -> Data:
    """`bench` with time running faster, so that each rate has the same problems to solve."""
    data, speed = shipped("bench", setpoints=[], period=1 / rate), rate / 50
    for k, cart in enumerate(data["carts"]):
        data["carts"][k] = cart | {
            "mass": cart["mass"] / speed**2,
            "friction": cart["friction"] / speed,
            "limits": cart["limits"] | {"velocity": [-speed, speed]},
            "disturbance": cart["disturbance"] | {"velocity": 0.02 * speed},
            "weights": cart["weights"] | {"velocity": speed**-2},
        }
    for spring in data["springs"]:
        spring["damping"] /= speed
    data["coalitions"]["dwell_time"] /= speed
    data["safety"] = {"max_late_steps": max(20, rate // 4)}  # a stall is a miss here, not a stop
    data["simulation"]["pushes"] = [
        {"time": step / rate, "cart": ("cart1", "cart4")[k % 2], "velocity": 0.6 * speed}
        for k, step in enumerate(range(100, steps, 200))
    ]
    data["simulation"] |= {"steps": steps, "disturbance": "random", "mass_scale": 1.0}
    return data


def _latencies(folder: Path) -> Iterator[list[object]]:
    """One process sends each step to our controller and to an echo in turn, 200 in a second."""
    from coalition_mpc.launcher.lifetime import Lifetime
    from coalition_mpc.msg import Command, Step
    from coalition_mpc.nodes.convert import to_ros
    from coalition_mpc.nodes.qos import best_effort
    from coalition_mpc.nodes.runtime import Runtime

    data = random_carts(
        np.random.default_rng(0), 1, spread=0.5, simulation={"disturbance": "random"}
    )
    calls = [to_ros(step) for step in simulate(data, steps=2000).of(m.Step)]
    offer = next(call for call in calls if call.designs)
    runtime, heard = Runtime(Lifetime(), "/"), dict[str, tuple[float, Any]]()
    node, seconds = runtime.node("pinger"), {"bare0": [], "cart1": []}
    askers = {name: node.create_publisher(Step, f"{name}/step", 100) for name in seconds}
    for name in seconds:
        node.create_subscription(
            Command,
            f"{name}/command",
            lambda command, name=name: heard.update({name: (time.perf_counter(), command)}),
            best_effort(4),
        )

    def ask(name: str, call: Any) -> tuple[float, Any]:
        heard.pop(name, None)
        call.instance, began = 0, time.perf_counter()
        askers[name].publish(call)
        while (left := began + 0.005 - time.perf_counter()) > 0:
            runtime.spin_once(left)
        moment, command = heard.get(name, (began + 0.005, Command()))
        return moment - began, command

    with _started([*BARE, "echo", 0], [PROGRAM, "run", write(folder, data), "--nodes", "cart1"]):
        while not all(ask(name, offer)[1].holds for name in seconds):
            pass
        for call in (call for call in calls if call.phase == m.RUNNING):
            for name, times in seconds.items():
                times.append(ask(name, call)[0])
    runtime.serve(lambda: 0)  # which leaves the graph safely
    echo, ours = (spread(times) for times in seconds.values())
    yield ["bare echo", *cells(echo), "1.00"]
    yield ["our controller", *cells(ours), f"{ours[0] / echo[0]:.2f}"]


def _bare_misses(rate: int, steps: int, tuned: bool) -> int:
    first = ("chrt", "--fifo", "20") if tuned else ()
    others = [[*first, *BARE, "controller", i] for i in range(4)]
    with _started(*others, [*BARE, "recorder"], [*BARE, "consensus"]):
        plant = [*first, *BARE, "plant", str(rate), str(steps)]
        return int(subprocess.run(plant, capture_output=True, check=True).stdout)


def _our_summary(folder: Path, rate: int, steps: int, tuned: bool) -> dict[str, Any]:
    out, rig = Path(tempfile.mkdtemp(dir=folder)), write(folder, bench_at(rate, steps))
    with _started([PROGRAM, "run", rig, "--out", out, *(TUNED if tuned else ())]) as (run,):
        run.wait()
    return json.loads((out / "summary.json").read_text())


def _misses(folder: Path, seconds: int) -> Iterator[list[object]]:
    """The graphs take turns, half the time each go, until a rate is clearly too high."""
    permitted = not subprocess.run(["chrt", "--fifo", "20", "true"], check=False).returncode
    for tuned in (False, True)[: 1 + permitted]:
        for rate in RATES[tuned:]:
            steps, bare, runs = rate * seconds // 2, 0.0, []
            for _ in range(2):
                bare += _bare_misses(rate, steps, tuned) / (2 * steps)
                runs.append(_our_summary(folder, rate, steps, tuned))
            keys = ("steps", "switches", "deadline_misses", "limit_violations")
            taken, switches, missed, broken = (sum(run[key] for run in runs) for key in keys)
            shares = [f"{share:.2%}" for share in (bare, missed / taken, missed / taken - bare)]
            yield [f"`{' '.join(TUNED)}`" if tuned else "none", rate, switches, *shares, broken]
            if missed / taken - bare >= 0.003:
                break


def _megabytes(launcher: int) -> tuple[float, float]:
    """Resident memory of a launcher and its children: added up, and with shared pages once."""
    total = np.zeros(2)
    children = Path(f"/proc/{launcher}/task/{launcher}/children").read_text().split()
    for pid in (launcher, *children):
        with suppress(OSError, IndexError):
            text = Path(f"/proc/{pid}/smaps_rollup").read_text()
            total += [int(text.split(key)[1].split()[0]) / 1024 for key in ("Rss:", "Pss:")]
    return total[0], total[1]


def _processor_seconds(launcher: int) -> Counter[str]:
    """So far, by role."""
    total = Counter[str]()
    for pid in Path(f"/proc/{launcher}/task/{launcher}/children").read_text().split():
        ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
        role = Path(f"/proc/{pid}/cmdline").read_text().split("\0")[4]
        total[role] += sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")
    return total


def _large_rig(folder: Path, seconds: int) -> Iterator[list[object]]:
    rig, out, peak = write(folder, pushed_chain(64, 10 * seconds)), folder / "large", (0.0, 0.0)
    with _started([PROGRAM, "run", rig, "--out", out]) as (run,):
        while not (out / "trajectory.csv").exists() and run.poll() is None:
            time.sleep(0.1)
        before = _processor_seconds(run.pid)
        time.sleep(0.9 * seconds)
        used = _processor_seconds(run.pid) - before
        while run.poll() is None:
            with suppress(OSError):
                peak = max(peak, _megabytes(run.pid))
            time.sleep(2)
    summary = json.loads((out / "summary.json").read_text())
    latency = [state.latency for state in open_bag(out).messages(m.State) if state.latency]
    yield ["Steps, switches", f"{summary['steps']}, {summary['switches']}"]
    yield ["Missed deadlines", f"{summary['deadline_misses'] / summary['steps']:.2%}"]
    yield ["Latency, ms: median, 99%, worst", ", ".join(cells(spread(latency) / 1e3))]
    yield ["Resident MB: added up, and with shared pages once", ", ".join(cells(peak))]
    for role in ("controllers", "plant", "recorder", "consensus"):
        yield [
            f"Processor µs a cart and step: {role}",
            f"{1e6 * used[role] / (9 * seconds * 64):.0f}",
        ]


def _start_up(folder: Path) -> Iterator[list[object]]:
    seconds = []
    for k in range(5):
        out, began = folder / f"start{k}", time.perf_counter()
        with _started([PROGRAM, "run", "--out", out]):
            while not (out / "trajectory.csv").exists():  # it is made at the first step
                time.sleep(0.02)
            seconds.append(time.perf_counter() - began)
    yield cells([np.median(seconds), max(seconds)], 1)


def main(seconds: int = 60, parts: str = "latency misses large start") -> None:
    """Print the four tables."""
    with tempfile.TemporaryDirectory() as name:
        folder, percentiles = Path(name), ["99%", "Worst"]
        if "latency" in parts:
            header = ["", "Median, µs", *percentiles, "Median, ratio"]
            table("Step published to command received", header, _latencies(folder))
        if "misses" in parts:
            header = [
                "Flags",
                "Hz",
                "Switches",
                "Bare",
                "Ours",
                "Beyond bare",
                "Steps past a limit",
            ]
            table("Missed deadlines, four carts", header, _misses(folder, seconds))
        if "large" in parts:
            table("64 carts at 10 Hz", ["", ""], _large_rig(folder, seconds))
        if "start" in parts:
            table("Command typed to first step", ["Median, s", "Worst"], _start_up(folder))
