"""Measures every table of docs/performance.md. Leave the machine otherwise idle.

    python benchmarks/speed.py [steps] [rates] [realtime] [scaling] [large]

`pip install -e '.[benchmarks]'` adds do-mpc to the comparison.
"""

import os
import platform
import sys
from importlib import import_module
from pathlib import Path

from coalition_mpc.launcher.lifetime import ONE_THREAD

PARTS = ("steps", "rates", "realtime", "scaling", "large")


def main(chosen: list[str]) -> int:
    """Print the machine, and the chosen parts' tables."""
    if not set(chosen) <= set(PARTS):
        print(f"choose from {', '.join(PARTS)}", file=sys.stderr)
        return 2
    os.environ.update(ONE_THREAD, ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
    os.environ.setdefault("ROS_DOMAIN_ID", "21")  # away from any rig that is running
    processor = Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0]
    print(
        f"{os.cpu_count()} cores of {processor.split(': ')[1]}, Python {platform.python_version()}"
    )
    for part in chosen or PARTS:
        import_module(part).main()
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
