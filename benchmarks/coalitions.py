"""What coalitions buy on a strongly coupled rig under pushes.

    python benchmarks/coalitions.py

Eight carts like those of `bench`, in a chain. With springs of 35 N/m, a cart alone keeps most of
its motor in reserve for its neighbours; 10 N/m shows a milder case. Five runs of 20 s each, with
a push every 2 s.
"""

import time
from collections import Counter

import numpy as np
from rclpy.serialization import serialize_message
from rigs import Data, Run, shipped, system_of

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.loop import Loop
from coalition_mpc.backends.simulator import Simulator
from coalition_mpc.coalitions.feasibility import Checker
from coalition_mpc.errors import InfeasibleError
from coalition_mpc.nodes.convert import to_ros
from coalition_mpc.schemes.store import ProgramStore

CARTS, RUNS, STEPS, STARTS = 8, 5, 1000, 200


class MeteredLoop(Loop):
    """Counts the bytes that reach a node, and each controller's time."""

    def __init__(self, *arguments: object, **more: object) -> None:
        super().__init__(*arguments, **more)
        self.delivered: list[tuple[int, m.Message]] = []
        self.seconds = Counter[int]()

    def deliver(self, address: int, message: m.Message) -> None:
        """Hand a message over, and time its receiver."""
        self.delivered.append((address, message))
        began = time.thread_time()
        super().deliver(address, message)
        self.seconds[address] += time.thread_time() - began


def size_of(message: m.Message) -> int:
    """Its bytes on the wire, without DDS's headers."""
    return len(serialize_message(to_ros(message)))


def chain(seed: int, stiffness: float) -> Data:
    """The rig at rest, with this seed's pushes."""
    random, data = np.random.default_rng(seed), shipped("bench", setpoints=[])
    names = [f"cart{i + 1}" for i in range(CARTS)]
    data["carts"] = [data["carts"][0] | {"name": name, "initial": {}} for name in names]
    data["springs"] = [
        {"between": names[i : i + 2], "stiffness": stiffness, "damping": 0.3}
        for i in range(CARTS - 1)
    ]
    pushes = [
        {"time": when, "cart": str(random.choice(names)), "velocity": float(speed)}
        for when in np.arange(0.5, 20, 2).tolist()
        for speed in [random.choice([-1, 1]) * random.uniform(0.5, 0.95)]
    ]
    data["simulation"] = {"pushes": pushes}
    return data


def feasible_share(checker: Checker, fixed: str) -> float:
    """Of starts drawn evenly from 80% of the state box."""
    random, system, feasible = np.random.default_rng(0), checker.system, 0
    for _ in range(STARTS):
        data = chain(0, system.rig.springs[0].stiffness)
        for cart in data["carts"]:
            cart["initial"] = {"position": random.uniform(-0.08, 0.08)}
            cart["initial"]["velocity"] = random.uniform(-0.8, 0.8)
        try:
            Loop(system, fixed, backend=Simulator(system_of(data)), checker=checker).run(1)
        except InfeasibleError:
            continue
        feasible += 1
    return feasible / STARTS


def measure(checker: Checker, fixed: str) -> dict[str, float]:
    """Means over the runs."""
    system, total = checker.system, Counter[str]()
    for seed in range(RUNS):
        run = Run(system)
        simulator = Simulator(system_of(chain(seed, system.rig.springs[0].stiffness)))
        loop = MeteredLoop(system, fixed, run.messages.append, simulator, checker)
        loop.run(STEPS)
        leaders = np.array([state.leaders for state in run.steps])
        seconds = [loop.seconds[i] for i in range(CARTS)]
        total["cost"] += run.summary.cost
        total["links"] += (leaders[:, 1:] == leaders[:, :-1]).sum() / STEPS
        total["bytes"] += sum(size_of(message) for _, message in loop.delivered) / STEPS
        total["time"] += 1e6 * sum(seconds) / STEPS
        total["busiest"] += 1e6 * max(seconds) / STEPS
        total["outside"] += run.summary.steps_outside_guarantee
        total["broken"] += run.summary.limit_violations
    means = {name: value / RUNS for name, value in total.items()}
    return means | {"starts": feasible_share(checker, fixed)}


def main() -> None:
    """Print the table."""
    print(
        "| Springs | Partition | Cost | Against centralized | Links in use | Bytes a step "
        "| Controllers' time a step, all / busiest | Steps outside the guarantee "
        "| Steps past a limit | Feasible starts |\n" + "|---" * 10 + "|"
    )
    for stiffness in (35.0, 10.0):
        checker = Checker(ProgramStore(system_of(chain(0, stiffness))))
        rows = {name: measure(checker, name) for name in ("centralized", "decentralized", "")}
        for name, row in rows.items():
            print(
                f"| {stiffness:g} N/m | {name or 'free'} | {row['cost']:.2f} "
                f"| {row['cost'] / rows['centralized']['cost'] - 1:+.2%} | {row['links']:.2f} "
                f"| {row['bytes']:.0f} | {row['time']:.0f} / {row['busiest']:.0f} µs "
                f"| {row['outside']:.1f} | {row['broken']:.1f} | {row['starts']:.1%} |"
            )


if __name__ == "__main__":
    main()
