"""Separate processes in real time: a controller's latency, a large rig, and the start."""

import json
import os
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from figures import cells, spread, table
from programs import BARE, PROGRAM, started
from rigs import random_carts, simulate, write
from scaling import pushed_chain

from coalition_mpc.agents import messages as m
from coalition_mpc.bags.reader import open_bag


def _latencies(folder: Path) -> Iterator[list[object]]:
    """One process sends each step to our controller and to an echo in turn, 200 in a second."""
    from coalition_mpc.launcher.lifetime import Lifetime
    from coalition_mpc.msg import Command, Step
    from coalition_mpc.nodes.qos import best_effort
    from coalition_mpc.nodes.runtime import Runtime
    from coalition_mpc.nodes.serialize import serialize

    data = random_carts(
        np.random.default_rng(0), 1, spread=0.5, simulation={"disturbance": "random"}
    )
    calls = [replace(step, instance=0) for step in simulate(data, steps=2000).of(m.Step)]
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
        data, began = serialize(call), time.perf_counter()
        askers[name].publish(data)
        while (left := began + 0.005 - time.perf_counter()) > 0:
            runtime.spin_once(left)
        moment, command = heard.get(name, (began + 0.005, Command()))
        return moment - began, command

    with started([*BARE, "echo", 0], [PROGRAM, "run", write(folder, data), "--nodes", "cart1"]):
        while not all(ask(name, offer)[1].holds for name in seconds):
            pass
        for call in (call for call in calls if call.phase == m.RUNNING):
            for name, times in seconds.items():
                times.append(ask(name, call)[0])
    runtime.serve(lambda: 0)  # which leaves the graph safely
    echo, ours = (spread(times) for times in seconds.values())
    yield ["bare echo", *cells(echo), "1.00"]
    yield ["our controller", *cells(ours), f"{ours[0] / echo[0]:.2f}"]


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
    with started([PROGRAM, "run", rig, "--out", out]) as (run,):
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
        with started([PROGRAM, "run", "--out", out]):
            while not (out / "trajectory.csv").exists():  # it is made at the first step
                time.sleep(0.02)
            seconds.append(time.perf_counter() - began)
    yield cells([np.median(seconds), max(seconds)], 1)


def main(seconds: int = 60, parts: str = "latency large start") -> None:
    """Print the three tables."""
    with tempfile.TemporaryDirectory() as name:
        folder, percentiles = Path(name), ["99%", "Worst"]
        if "latency" in parts:
            header = ["", "Median, µs", *percentiles, "Median, ratio"]
            table("Step published to command received", header, _latencies(folder))
        if "large" in parts:
            table("64 carts at 10 Hz", ["", ""], _large_rig(folder, seconds))
        if "start" in parts:
            table("Command typed to first step", ["Median, s", "Worst"], _start_up(folder))
