"""How time, memory, traffic and design grow with the rig."""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from coalitions import MeteredLoop
from figures import cells, table
from rigs import Data, random_carts, start, system_of, write

import coalition_mpc
from coalition_mpc.coalitions.envelopes import Envelopes
from coalition_mpc.coalitions.feasibility import Checker
from coalition_mpc.model.arrays import Floats
from coalition_mpc.schemes.store import ProgramStore

EARLIER = "082011b"
"""The commit that today's `simulate` is compared with."""
_TODAY = Path(coalition_mpc.__file__).resolve().parents[1]
_MOST_CARTS = 1000

# The peak that the system reports to a parent includes the parent's own, so the child tells.
_METERED = (
    "from coalition_mpc.cli.main import main; assert not main(); "
    "print(open('/proc/self/status').read(), main.__code__.co_filename)"
)


def pushed_chain(count: int, steps: int = 100) -> Data:
    """Carts like the paper's, in noise, off centre at first. One in ten is pushed every 5 s."""
    random = np.random.default_rng(count)
    pushes = [
        {"time": 0.1 * (step + int(random.integers(40))), "cart": f"cart{i + 1}", "velocity": 5.0}
        for step in range(20, steps, 50)
        for i in range(3, count, 10)
    ]
    simulation = {"steps": steps, "disturbance": "random", "pushes": pushes}
    return random_carts(random, count, spread=0.3, simulation=simulation)


def _simulate(count: int, steps: int, source: Path = _TODAY) -> Floats:
    """The seconds and the peak megabytes of the whole command, with the package in `source`."""
    with tempfile.TemporaryDirectory() as folder:
        rig = write(Path(folder), pushed_chain(count, steps))
        command = [sys.executable, "-c", _METERED, "simulate", str(rig), "--out", f"{folder}/out"]
        began = time.perf_counter()
        # `python -c` looks in its working directory first.
        done = subprocess.run(command, cwd=source, capture_output=True, text=True, check=True)
        seconds = time.perf_counter() - began
    if f"{source / 'coalition_mpc'}/" not in done.stdout.splitlines()[-1]:
        raise RuntimeError(f"the package that ran is not the one in {source}")
    return np.array([seconds, int(done.stdout.split("VmHWM:")[1].split()[0]) / 1024])


def _simulations(largest: Floats) -> Iterator[list[object]]:
    rounds = [[_simulate(*size) for size in ((1, 1), (20, 100), (200, 100))] for _ in range(3)]
    idle, small, large = np.median(rounds, axis=0)
    for count, whole in ((20, small), (200, large), (_MOST_CARTS, largest)):
        ratios = [*(whole / small), *((whole - idle) / (small - idle))]
        yield [count, f"{whole[0]:.1f}", f"{whole[1]:.0f}", *cells(ratios, 1)]


def _extract(commit: str, folder: Path) -> str:
    """Put a commit's files into `folder`. Returns why that failed, or nothing."""
    if not shutil.which("git"):
        return "git is not installed"
    command = ["git", "archive", commit]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, check=False)
    if done.returncode:
        return f"it needs a full clone. git says: {done.stderr.decode().strip()}"
    subprocess.run(["tar", "-x", "-C", folder], input=done.stdout, check=True)
    return ""


def _compare(today: Floats) -> None:
    """Run the largest rig with the earlier commit too, and print both."""
    with tempfile.TemporaryDirectory() as name:
        if obstacle := _extract(EARLIER, folder := Path(name).resolve()):
            print(f"\nCommit {EARLIER} is not measured: {obstacle}")
            return
        earlier = _simulate(_MOST_CARTS, 100, folder)
    rows = [
        [label, f"{whole[0]:.1f}", f"{whole[1]:.0f}", *cells(whole / earlier, 2)]
        for label, whole in ((f"Commit {EARLIER}", earlier), ("Today", today))
    ]
    header = ["Code", "Seconds", "MB", "Time, ratio", "Memory, ratio"]
    table(f"`simulate`, {_MOST_CARTS:,} carts, 100 steps", header, rows)


def _traffic() -> Iterator[list[object]]:
    first = None
    for count in (8, 64):
        loop, _ = start(pushed_chain(count), loop=MeteredLoop)
        loop.run(100)
        received = {address: total / 100 for address, total in loop.bytes.items()}
        each = np.array([received[i] for i in range(count)])
        first = first or each.mean()
        shared = [received[-1] / count, received[-2] / count]
        heard = sum(loop.messages[i] for i in range(count)) / count / 100
        yield [
            count,
            *cells([each.mean(), each.max()]),
            *cells([each.mean() / first, heard], 2),
            *cells(shared),
        ]


def _designs() -> Iterator[list[object]]:
    system = system_of(random_carts(np.random.default_rng(0), 18))
    for size in (1, 2, 4, 6, 8, 12, 16):
        members = tuple(range(1, size + 1))
        partition = (
            (0,),
            members,
            tuple(range(size + 1, size + 2)),
            *((i,) for i in range(size + 2, 18)),
        )
        rounds = []
        for _ in range(3):
            checker = Checker(ProgramStore(system))
            around = Envelopes(checker, held=False).around(partition)
            checker.designer.envelope(members, around)  # the neighbours' demands are known
            began = time.perf_counter()
            (design,) = checker.design(partition, around, [members]).designs
            designed = time.perf_counter()
            checker.store.programs(design).law()
            rounds.append([designed - began, time.perf_counter() - designed])
        yield [size, *cells(1e3 * np.median(rounds, axis=0))]


def main() -> None:
    """Print the tables."""
    _compare(largest := _simulate(_MOST_CARTS, 100))
    ratios = ["Time, ratio", "Memory, ratio", "Time, net ratio", "Memory, net ratio"]
    table("`simulate`, 100 steps", ["Carts", "Seconds", "MB", *ratios], _simulations(largest))
    header = ["Carts", "Mean controller", "Busiest", "Mean, ratio", "Messages", "Plant, per cart"]
    table("Bytes received in a step", [*header, "Arbiter, per cart"], _traffic())
    table("A new coalition", ["Carts in it", "Design, ms", "Factorization, ms"], _designs())
