"""Watches each process's memory over a long run in real time, with pushes and switches.

python benchmarks/memory.py [MINUTES]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from figures import cells, table
from programs import PROGRAM
from rates import bench_at
from rigs import write

RATE, SAMPLES = 25, 6


def resident(launcher: int) -> dict[str, float]:
    """Megabytes, by node."""
    found = {}
    for pid in (launcher, *Path(f"/proc/{launcher}/task/{launcher}/children").read_text().split()):
        with suppress(OSError):
            name = Path(f"/proc/{pid}/cmdline").read_text().split("\0")[-2]
            status = Path(f"/proc/{pid}/status").read_text()
            kilobytes = int(status.split("VmRSS:")[1].split()[0])
            found["launcher" if pid == launcher else name] = kilobytes / 1024
    return found


def main(minutes: float) -> None:
    """Print each process's memory at even intervals."""
    environment = (
        {"ROS_DOMAIN_ID": "22"} | os.environ | {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rig = write(folder, bench_at(RATE, int(RATE * 60 * (minutes + 1))))
        command = [PROGRAM, "run", str(rig), "--out", str(folder / "out")]
        with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as run:
            samples = []
            for _ in range(SAMPLES):
                time.sleep(60 * minutes / SAMPLES)
                samples.append(resident(run.pid))
            run.terminate()
        summary = json.loads((folder / "out" / "summary.json").read_text())
    times = [f"{minutes * (k + 1) / SAMPLES:g} min" for k in range(SAMPLES)]
    rows = ([node, *cells((sample[node] for sample in samples), 1)] for node in samples[0])
    table(
        f"Resident MB over {summary['steps']} steps and {summary['switches']} switches",
        ["", *times],
        rows,
    )


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 30)
