"""Tries to break the guarantee: seeded closed loops with disturbances at the corners of the box.

    python benchmarks/guarantee.py [LOOPS [WORKERS]]

The rigs are chains, rings and stars, from weakly to stiffly coupled, with uneven limits and some
carts without a motor. Starts are drawn from the whole state box and drawn in until the arbiter
accepts one, so many lie near the edge of feasibility. Odd seeds add random proposals to the game.
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from rigs import Data, Run, random_carts, start

from coalition_mpc.agents import messages as m
from coalition_mpc.control.modes import RECOVERING, RESTARTED
from coalition_mpc.errors import InfeasibleError
from coalition_mpc.model.system import LIMIT_TOLERANCE
from coalition_mpc.partition import format_partition, from_labels

STEPS = 80
FAILURES = (
    "steps past a state limit",
    "commands past an input limit",
    "infeasible steps",
    "switches inside the dwell time",
    "stops",
)


def random_rig(random: np.random.Generator, seed: int) -> Data:
    """A rig whose start may still be infeasible."""
    count, shape = int(random.integers(3, 7)), ("chain", "ring", "star")[seed % 3]
    data = random_carts(random, count, shape, simulation={"disturbance": "worst", "seed": seed})
    data["controller"] = {"horizon": int(random.choice([10, 15, 25]))}
    data["coalitions"] = {"dwell_time": 0.1 * int(random.integers(1, 8))}
    stiffer = 10 ** random.uniform(0, 1.2)
    for spring in data["springs"]:
        spring["stiffness"] *= stiffer
    for cart in data["carts"]:
        limits = {
            axis: (random.uniform(0.5, 1, 2) * span).tolist()
            for axis, span in cart["limits"].items()
        }
        limits["input"] = (random.uniform(0.3, 1) * np.array(limits["input"])).tolist()
        cart["limits"] = limits
        cart["initial"] = {axis: random.uniform(*limits[axis]) for axis in cart["initial"]}
    if shape == "chain" and random.random() < 0.3:
        data["springs"][0]["stiffness"] = random.uniform(20, 60)
        data["carts"][0] |= {"motor": False, "disturbance": {"position": 0.001, "velocity": 0.02}}
    data["setpoints"] = [
        {"time": 0.1 * step, "cart": f"cart{1 + random.integers(count)}", "position": where}
        for step in random.choice(STEPS, int(random.integers(0, 4)), replace=False).tolist()
        for where in [random.uniform(-2.2, 2.2)]
    ]
    return data


def commands_past_a_limit(run: Run) -> int:
    """Judge each command by the sum of its three terms, since its inputs are clipped already."""
    system, count = run.system, 0
    leaders = {state.step: state.leaders for state in run.steps}
    for command in run.of(m.Command):
        if command.design and command.step in leaders:
            members = np.flatnonzero(leaders[command.step] == command.sender)
            limits = system.input_limits[:, system.input_indices(members)]
            low, high = (1 + LIMIT_TOLERANCE) * limits
            total = command.terms.reshape(3, -1).sum(axis=0)
            count += not ((low <= total) & (total <= high)).all()
    return count


def trial(seed: int) -> Counter[str]:
    """One closed loop."""
    random = np.random.default_rng(seed)
    data = random_rig(random, seed)
    for _ in range(40):
        loop, run = start(data)
        try:
            loop.run(1)
            break
        except InfeasibleError as error:
            if "no partition has a design" in str(error):
                return Counter({"rigs without a design": 1})
            for cart in data["carts"]:
                cart["initial"] = {axis: 0.9 * value for axis, value in cart["initial"].items()}
    names = run.system.names
    while loop.plant.step < STEPS and not loop.stopped:
        if seed % 2 and random.random() < 0.4:
            labels = random.integers(0, random.integers(1, len(names) + 1), len(names))
            loop.send(
                loop.arbiter.request(format_partition(from_labels(labels.tolist()), names), id)
            )
        loop.period()
    steps, system = run.steps, run.system
    switches = sorted({step.switch_step for step in steps})
    clipped = (run.inputs >= system.input_limits[0]) & (run.inputs <= system.input_limits[1])
    return Counter(
        {
            "loops": 1,
            "steps": len(steps),
            "switches": len(switches) - 1,
            "refusals": sum(not decision.accepted for decision in run.of(m.Decision)),
            "restarts": sum(bool((step.mode == RESTARTED).any()) for step in steps),
            "steps within 5% of a state limit": sum(
                bool((step.state / system.state_limits).max() > 0.95) for step in steps
            ),
            FAILURES[0]: run.summary.limit_violations,
            FAILURES[1]: commands_past_a_limit(run) + int((~clipped).sum()),
            FAILURES[2]: sum(bool((step.mode >= RECOVERING).any()) for step in steps),
            FAILURES[3]: int((np.diff(switches) < system.dwell_steps).sum()),
            FAILURES[4]: int(loop.stopped),
        }
    )


def main() -> int:
    """Print the totals, and every seed that fails."""
    seeds, total = range(int(sys.argv[1]) if len(sys.argv) > 1 else 1100), Counter[str]()
    with ProcessPoolExecutor(int(sys.argv[2]) if len(sys.argv) > 2 else None) as pool:
        for seed, counts in zip(seeds, pool.map(trial, seeds, chunksize=5), strict=True):
            total.update(counts)
            if failed := {name: counts[name] for name in FAILURES if counts[name]}:
                print(f"seed {seed}: {failed}", flush=True)
    for name, count in total.items():
        print(f"{count:8d}  {name}")
    return int(any(total[name] for name in FAILURES))


if __name__ == "__main__":
    sys.exit(main())
