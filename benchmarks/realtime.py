"""The graph in real time, beside plain rclpy nodes that compute nothing."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from figures import cells, spread, table
from rigs import Data, random_carts, shipped, simulate, write
from scaling import pushed_chain

from coalition_mpc.agents import messages as m
from coalition_mpc.analysis.bag_reader import open_bag

PROGRAM = str(Path(sys.executable).with_name("coalition-mpc"))
BARE = (sys.executable, str(Path(__file__).with_name("bare.py")))
RATES = (100, 150, 200, 300, 500)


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
    from coalition_mpc.msg import Command, Step
    from coalition_mpc.nodes.convert import to_ros
    from coalition_mpc.nodes.lifetime import Lifetime
    from coalition_mpc.nodes.runtime import Runtime, hurried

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
            hurried(4),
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
    runtime.close()
    echo, ours = (spread(times) for times in seconds.values())
    yield ["bare echo", *cells(echo), "1.00"]
    yield ["our controller", *cells(ours), f"{ours[0] / echo[0]:.2f}"]


def _misses(folder: Path, seconds: int) -> Iterator[list[object]]:
    failures = 0
    for rate in RATES:
        steps, out = rate * seconds, folder / f"rate{rate}"
        others = [[*BARE, "controller", i] for i in range(4)]
        with _started(*others, [*BARE, "recorder"], [*BARE, "consensus"]):
            plant = [*BARE, "plant", str(rate), str(steps)]
            bare = int(subprocess.run(plant, capture_output=True, check=True).stdout) / steps
        with _started([PROGRAM, "run", write(folder, bench_at(rate, steps)), "--out", out]) as (
            run,
        ):
            run.wait()
        summary = json.loads((out / "summary.json").read_text())
        ours = summary["deadline_misses"] / summary["steps"]
        shares = [f"{share:.2%}" for share in (bare, ours, ours - bare)]
        yield [rate, summary["steps"], summary["switches"], *shares, summary["limit_violations"]]
        failures = failures + 1 if ours - bare >= 0.001 else 0
        if failures == 2:
            return


def _megabytes(launcher: int) -> tuple[float, float]:
    """Resident memory of a launcher and its children: added up, and with shared pages once."""
    total = np.zeros(2)
    children = Path(f"/proc/{launcher}/task/{launcher}/children").read_text().split()
    for pid in (launcher, *children):
        with suppress(OSError, IndexError):
            text = Path(f"/proc/{pid}/smaps_rollup").read_text()
            total += [int(text.split(key)[1].split()[0]) / 1024 for key in ("Rss:", "Pss:")]
    return total[0], total[1]


def _large_rig(folder: Path, seconds: int) -> Iterator[list[object]]:
    rig, out, peak = write(folder, pushed_chain(64, 10 * seconds)), folder / "large", (0.0, 0.0)
    with _started([PROGRAM, "run", rig, "--out", out]) as (run,):
        while run.poll() is None:
            with suppress(OSError):
                peak = max(peak, _megabytes(run.pid))
            time.sleep(2)
    summary = json.loads((out / "summary.json").read_text())
    latency = [state.latency for state in open_bag(out).messages(m.State) if state.latency]
    missed = f"{summary['deadline_misses'] / summary['steps']:.2%}"
    yield [
        summary["steps"],
        summary["switches"],
        missed,
        *cells(spread(latency) / 1e3),
        *cells(peak),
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
                "Hz",
                "Steps",
                "Switches",
                "Bare",
                "Ours",
                "Beyond bare",
                "Steps past a limit",
            ]
            table("Missed deadlines, four carts", header, _misses(folder, seconds))
        if "large" in parts:
            header = ["Steps", "Switches", "Missed", "Latency, median ms", *percentiles]
            header += ["Resident MB, added up", "Counting shared pages once"]
            table("64 carts at 10 Hz", header, _large_rig(folder, seconds))
        if "start" in parts:
            table("Command typed to first step", ["Median, s", "Worst"], _start_up(folder))
