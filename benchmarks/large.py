"""Large problems through `coalition-mpc simulate`: the start, a step, memory, and SIGTERM."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

import yaml
from chains import Chain
from figures import table
from rigs import Data, shipped

_STEPS = 40  # the chains are pushed at step 25
_LEAST_DESIGN = 2.5  # s to the first step; a signal could miss a shorter design
_BAD_INPUT = 2


def _cases() -> list[tuple[str, Data, str]]:
    long = {"controller": {"horizon": 1000}}
    paper = shipped("paper")
    paper["controller"] |= long["controller"]
    stiff = Chain(24, 150).rig(1) | long | {"coalitions": {"max_size": 24}}
    return [
        ("`bench`, horizon 1,000", shipped("bench") | long, ""),
        ("24 stiff carts, `max_size` 24, horizon 1,000", stiff, ""),
        ("200 carts, centralized", Chain(200, 20).rig(1), "centralized"),
        ("1,000 carts, centralized", Chain(1000, 20).rig(1), "centralized"),
        ("`paper`, centralized, horizon 1,000", paper, "centralized"),
    ]


def _child(arguments: list[str]) -> int:
    """The command itself. It also prints when each step ended, and its peak memory in MB."""
    from coalition_mpc.agents.loop import Loop
    from coalition_mpc.cli.main import main as command

    ends, period = [], Loop.period

    def timed(loop: Loop) -> None:
        period(loop)
        if loop.plant.step:
            ends.append(time.time())

    Loop.period = timed
    status = command(arguments)
    peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    print(json.dumps([ends, int(peak) / 1024]))
    return status


def _row(name: str, rig: Data, partition: str) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rig.yaml")
        path.write_text(yaml.safe_dump(json.loads(json.dumps(rig))))
        command = [sys.executable, __file__, "simulate", str(path), "--steps", str(_STEPS)]
        command += ["--partition", partition] if partition else []
        began = time.time()
        done = subprocess.run(
            [*command, "--out", f"{folder}/whole"], capture_output=True, text=True, check=False
        )
        if done.returncode and not (done.returncode == _BAD_INPUT and "too large" in done.stderr):
            raise RuntimeError(done.stderr)
        ends, memory = json.loads(done.stdout.splitlines()[-1])
        if not ends:
            return [name, f"refused in {time.time() - began:.1f}", "", "", f"{memory:,.0f}", ""]
        first, heeded = ends[0] - began, ""
        if first > _LEAST_DESIGN:
            heeded = f"{_time_to_heed([*command, '--out', f'{folder}/ended'], 0.7 * first):.1f}"
    steps = [1e3 * (end - before) for before, end in pairwise(ends)]
    times = [f"{first:.1f}", f"{statistics.median(steps):,.1f}", f"{max(steps):,.0f}"]
    return [name, *times, f"{memory:,.0f}", heeded]


def _time_to_heed(command: list[str], delay: float) -> float:
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        time.sleep(delay)
        process.terminate()
        sent = time.time()
    return time.time() - sent


def main() -> None:
    """Print the table."""
    header = ["Case", "To the first step, s", "Median step, ms", "Worst step, ms"]
    header += ["Peak memory, MB", "To heed SIGTERM, s"]
    table("Large problems", header, (_row(*case) for case in _cases()))


if __name__ == "__main__":
    sys.exit(_child(sys.argv[1:]) if sys.argv[1:] else main())
