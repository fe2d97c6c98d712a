"""The rates that four carts keep, beside a loop and a graph that compute nothing."""

import json
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from figures import cells, spread, table
from programs import BARE, PROGRAM, started
from rigs import Data, shipped, write

from coalition_mpc.agents import messages as m
from coalition_mpc.bags.reader import open_bag
from coalition_mpc.launcher.lifetime import Lifetime

SEPARATE_RATES, COMPOSED_RATES = (100, 200), (500, 1000)
SERIAL_RATES = (200, 250, 400, 500, 1000)
BAUD = 3_000_000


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
    data["simulation"]["pushes"] = [
        {"time": step / rate, "cart": ("cart1", "cart4")[k % 2], "velocity": 0.6 * speed}
        for k, step in enumerate(range(100, steps, 200))
    ]
    data["simulation"] |= {"steps": steps, "disturbance": "random", "mass_scale": 1.0}
    return data


def _bare_timer(rate: int, steps: int) -> int:
    """The ticks that a loop which only sleeps must skip, by the plant's rule."""
    Lifetime.wake_punctually()
    missed, due = 0, time.monotonic()
    for _ in range(steps):
        skipped = int((time.monotonic() - due) * rate + 0.5)
        missed, due = missed + skipped, due + (1 + skipped) / rate
        time.sleep(max(due - time.monotonic(), 0.0))
    return missed


def _bare_graph(rate: int, steps: int) -> int:
    controllers = [[*BARE, "controller", i] for i in range(4)]
    with started(*controllers, [*BARE, "recorder"], [*BARE, "consensus"]):
        plant = [*BARE, "plant", str(rate), str(steps)]
        return int(subprocess.run(plant, capture_output=True, check=True).stdout)


def _processor_ticks() -> np.ndarray:
    """Of all cores so far: those that a virtual machine's host has withheld, and all."""
    ticks = np.array(Path("/proc/stat").read_text().split()[1:9], dtype=float)
    return np.array([ticks[-1], ticks.sum()])


def _run(rig: Path, *flags: object) -> dict[str, Any]:
    """The run's summary, and the latency of each step in its bag."""
    out = Path(tempfile.mkdtemp(dir=rig.parent))
    before = _processor_ticks()
    with started([PROGRAM, "run", rig, "--out", out, *flags]) as (run,):
        run.wait()
    stolen, ticks = _processor_ticks() - before
    states = open_bag(out).messages(m.State)
    latencies = [state.latency for state in states if state.phase == m.RUNNING]
    summary = json.loads((out / "summary.json").read_text())
    return summary | {"latencies": latencies or [np.nan], "stolen": stolen / ticks}


def _outcome(run: dict[str, Any]) -> list[object]:
    latency = ", ".join(cells(spread(run["latencies"])[:2]))
    unrecorded = run["steps"] - len(run["latencies"])
    ending = run["limit_violations"], run["stopped"] or "no"
    return [f"{run['stolen']:.1%}", run["switches"], latency, unrecorded, *ending]


def _misses(
    folder: Path, seconds: int, rate: int, bare: Callable[[int, int], int], *flags: str
) -> list[object]:
    """The bare one has half its time before our run, and half after."""
    steps, half = rate * seconds, partial(bare, rate, rate * seconds // 2)
    before, run, after = half(), _run(write(folder, bench_at(rate, steps)), *flags), half()
    theirs, ours = (before + after) / steps, run["deadline_misses"] / max(run["steps"], 1)
    shares = [f"{share:.3%}" for share in (theirs, ours, ours - theirs)]
    return ["composed" if flags else "separate", rate, *shares, *_outcome(run)]


def _simulated(folder: Path, seconds: int) -> Iterator[list[object]]:
    for rate in COMPOSED_RATES:
        yield _misses(folder, seconds, rate, _bare_timer, "--composed")
    for rate in SEPARATE_RATES:
        yield _misses(folder, seconds, rate, _bare_graph)


def serial_bench(rate: int, seconds: int) -> Data:
    """`bench` itself with a shorter period, in which a disturbance has less time to act."""
    data = shipped("bench", period=1 / rate, hardware={"baud": BAUD})
    for k, cart in enumerate(data["carts"]):
        box = {axis: size * 50 / rate for axis, size in cart["disturbance"].items()}
        data["carts"][k] = cart | {"disturbance": box}
    data["simulation"]["steps"] = rate * seconds
    data["simulation"]["pushes"] = [
        {"time": moment, "cart": ("cart1", "cart4")[k % 2], "velocity": 0.3}
        for k, moment in enumerate(range(2, seconds, 4))
    ]
    return data


def _serial(folder: Path, seconds: int) -> Iterator[list[object]]:
    """Ever faster, until a run stops."""
    for rate in SERIAL_RATES:
        rig, port = write(folder, serial_bench(rate, seconds)), folder / f"port{rate}"
        with started([PROGRAM, "emulate", rig, "--port", port]) as (emulator,):
            while not port.exists() and emulator.poll() is None:
                time.sleep(0.05)
            run = _run(rig, "--composed", "--plant", "serial", "--port", port, "--arm")
        yield [rate, f"{run['deadline_misses'] / max(run['steps'], 1):.3%}", *_outcome(run)]
        if run["stopped"]:
            return


def main(seconds: int = 60) -> None:
    """Print both tables."""
    outcome = ["Stolen", "Switches", "Latency, µs: median, 99%", "Unrecorded steps", "Past a limit"]
    with tempfile.TemporaryDirectory() as name:
        header = ["Nodes", "Hz", "Bare", "Ours", "Beyond bare", *outcome, "Stopped"]
        table("Missed deadlines, four carts", header, _simulated(Path(name), seconds))
        header = ["Hz", "Missed", *outcome, "Stopped"]
        table("The serial emulator, composed", header, _serial(Path(name), seconds // 2))
