"""Time and memory to load the largest rig, and to refuse files that are past a limit."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

CART = """\
  - name: cart{0}
    mass: 1.0
    motor: true
    force_gain: 1.0
    friction: 1.0
    limits: {{position: [-0.1, 0.1], velocity: [-1, 1], input: [-15, 15]}}
    disturbance: {{position: 0.0002, velocity: 0.02}}
    weights: {{position: 1000, velocity: 1, input: 0.01}}
    initial: {{position: 0.05, velocity: 0.0}}
"""
SPRING = "  - {{between: [cart{0}, cart{1}], stiffness: 20, damping: 0.3}}\n"

# VmHWM, unlike getrusage, leaves out what the parent held when it forked.
LOAD = """
import re, sys
from coalition_mpc.errors import InputError
from coalition_mpc.rigfile.loader import load_rig
try:
    load_rig(sys.argv[1])
    outcome = "loaded"
except InputError:
    outcome = "refused"
print(outcome, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def chain(count: int) -> str:
    """A rig whose carts have every key written out."""
    carts = "".join(CART.format(i) for i in range(count))
    springs = "".join(SPRING.format(i - 1, i) for i in range(1, count))
    return f"format: 1\nperiod: 0.1\ncarts:\n{carts}springs:\n{springs}"


def cases() -> Iterator[tuple[str, str]]:
    """Each file's title and text."""
    yield "4 carts", chain(4)
    yield "10,000 carts", chain(10_000)
    yield "10,001 carts", chain(10_001)
    yield "10,000 carts, long horizon", chain(10_000) + "controller: {horizon: 1e9}"
    yield "size", "#" * 50_000_000
    yield "nesting", "[" * 7_000_000
    yield "values", "[" + "1," * 3_900_000 + "]"
    yield "keys", "".join(f"k{i}: 1\n" for i in range(600_000))
    yield "mappings", "[" + ("{a: " * 18 + "}" * 18 + ",") * 80_000 + "]"
    yield "anchors", "".join(f"- &{i:x} x\n" for i in range(600_000))
    yield "aliases", "- &0 x\n" + "".join(f"- &{i + 1} [*{i}, *{i}]\n" for i in range(60))


def main() -> None:
    """Load each file in a new process, and print a row for it."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rig.yaml"
        for title, text in cases():
            path.write_text(text, encoding="utf-8")
            start = time.perf_counter()
            output = subprocess.check_output([sys.executable, "-c", LOAD, path], text=True)
            seconds = time.perf_counter() - start
            outcome, kibibytes = output.split()
            print(f"{title:28}{outcome:8}{seconds:6.2f} s{int(kibibytes) * 1024 / 1e6:6.0f} MB")


if __name__ == "__main__":
    main()
