"""What coalitions buy: the cost against a plain centralized MPC, and the work of the busiest node.

    python benchmarks/coalitions.py [SEEDS [WORKERS]]

Each chain of `chains.py` runs for 1,000 steps on each of five seeds, with the default settings.
Costs count from the steady state, and are summed over the seeds.
"""

import os
import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product

import numpy as np
from chains import CHAINS, STIFF, Chain
from figures import table
from rigs import Data, Run, links_in_use, simulate, start, system_of

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.loop import ARBITER, PLANT, Loop
from coalition_mpc.comparison.plain_loop import closed_loop
from coalition_mpc.comparison.tracking import tracking_cost
from coalition_mpc.launcher.lifetime import ONE_THREAD
from coalition_mpc.nodes.serialize import serialize

FREE, PLAIN_CENTRALIZED, PLAIN_DECENTRALIZED = "", "plain centralized", "plain decentralized"
UNANNOUNCED = "unannounced"
"""Free coalitions, whose setpoints come by topic and not from the rig file's schedule."""
CONTENDERS = (PLAIN_CENTRALIZED, PLAIN_DECENTRALIZED, "centralized", "decentralized", FREE)
VARIANTS = (
    *(replace(chain, uneven=True) for chain in CHAINS),
    replace(STIFF, carts=12),
    replace(STIFF, carts=48),
    replace(STIFF, millimetres=True),
)
SIZES, METERED_STEPS = (8, 24, 64), 300


def measure(chain: Chain, contender: str, seed: int, steps: int = 1000) -> Counter[str]:
    """One run's cost, share of the links, and steps outside the guarantee and past a limit."""
    data = chain.rig(seed, steps)
    system = system_of(data)
    if contender in (PLAIN_CENTRALIZED, PLAIN_DECENTRALIZED):
        states, inputs = closed_loop(system, steps, contender == PLAIN_CENTRALIZED)
        more = {}
    else:
        run = _by_topic(data) if contender == UNANNOUNCED else simulate(data, contender)
        states, inputs = run.states, run.inputs
        assert len(states) == steps, run.summary.stopped
        more = {"links": links_in_use(run), "outside": run.summary.steps_outside_guarantee}
    past = sum(bool(system.beyond_limits(state).any()) for state in states)
    return Counter({"cost": tracking_cost(system, states, inputs), "past": past, **more})


def _by_topic(data: Data) -> Run:
    loop, run = start(data | {"setpoints": []})
    for setpoint in data["setpoints"]:
        loop.run(run.system.rig.step_at(setpoint["time"]))
        loop.send([m.Setpoint(setpoint["cart"], setpoint["position"])])
        loop.drain()
    loop.run(data["simulation"]["steps"])
    return run


class MeteredLoop(Loop):
    """Counts the bytes that reach each node, and its processor time."""

    def __init__(self, *arguments: object, **more: object) -> None:
        super().__init__(*arguments, **more)
        self.bytes, self.sent, self.seconds = Counter[int](), Counter[int](), Counter[int]()
        self.messages = Counter[int]()
        self._answers: list[m.Message] = []

    def send(self, messages: Iterable[m.Message]) -> None:
        """Keep the messages, to be measured once the clock has stopped."""
        self._answers = list(messages)
        super().send(self._answers)

    def deliver(self, address: int, message: m.Message) -> None:
        """Hand a message over, and time its receiver."""
        self.bytes[address] += size_of(message)
        self.messages[address] += 1
        began = time.thread_time()
        super().deliver(address, message)
        self.seconds[address] += time.thread_time() - began
        self.sent[address] += sum(map(size_of, self._answers))


def size_of(message: m.Message) -> int:
    """Its bytes on the wire, without DDS's headers."""
    return len(serialize(message))


def _work(carts: int, fixed: str) -> list[object]:
    """A step of the stiff chain after its start: the busiest controller, the arbiter, the plant."""
    data = replace(STIFF, carts=carts).rig(0, METERED_STEPS)
    loop, _ = start(data, fixed, MeteredLoop)
    loop.run(1)
    for counts in (loop.bytes, loop.sent, loop.seconds):
        counts.clear()
    loop.run(METERED_STEPS)
    steps = METERED_STEPS - 1
    seconds, received = (max(each[i] for i in range(carts)) for each in (loop.seconds, loop.bytes))
    return [
        carts,
        fixed or "free",
        f"{1e6 * seconds / steps:.0f}",
        f"{received / steps:.0f}",
        f"{max(loop.sent[i] for i in range(carts)) / steps:.0f}",
        f"{1e6 * loop.seconds[ARBITER] / steps:.0f}",
        f"{loop.bytes[PLANT] / steps:.0f}",
    ]


def _rows(
    pool: ProcessPoolExecutor, chains: tuple[Chain, ...], contenders: tuple[str, ...], seeds: int
) -> Iterator[list[object]]:
    for chain in chains:
        names = (*contenders, *[UNANNOUNCED] * chain.moves)
        jobs = {key: pool.submit(measure, chain, *key) for key in product(names, range(seeds))}
        runs = {name: [jobs[name, seed].result() for seed in range(seeds)] for name in names}
        reference = np.array([run["cost"] for run in runs[PLAIN_CENTRALIZED]])
        for name, own in runs.items():
            costs, is_ours = np.array([run["cost"] for run in own]), not name.startswith("plain")
            if name != PLAIN_CENTRALIZED or any(run["past"] for run in own):
                yield [
                    chain,
                    {FREE: "**free**", UNANNOUNCED: "free, by topic"}.get(name, name),
                    f"{costs.sum() / reference.sum() - 1:+.2%}",
                    f"{(costs / reference).max() - 1:+.2%}",
                    f"{np.mean([run['links'] for run in own]):.1%}" if is_ours else "",
                    f"{np.mean([run['outside'] for run in own]):.1f}" if is_ours else "",
                    sum(run["past"] for run in own),
                ]


def main() -> None:
    """Print the three tables."""
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 5
    header = ["Chain", "Controller", "Cost", "Worst seed", "Links in use"]
    header += ["Steps outside the guarantee, of 1,000", "Steps past a limit"]
    with ProcessPoolExecutor(int(sys.argv[2]) if len(sys.argv) > 2 else None) as pool:
        table("Against a plain centralized MPC", header, _rows(pool, CHAINS, CONTENDERS, seeds))
        rows = _rows(pool, VARIANTS, (PLAIN_CENTRALIZED, PLAIN_DECENTRALIZED, FREE), seeds)
        table("The same, untuned, on other chains", header, rows)
    header = ["Carts", "Partition", "Busiest controller, µs", "Bytes in", "Bytes out"]
    header += ["Arbiter, µs", "Plant, bytes in"]
    rows = (_work(*case) for case in product(SIZES, ("centralized", FREE)))
    table("Work in a step of the stiff chain", header, rows)


if __name__ == "__main__":
    if os.environ.keys() >= ONE_THREAD.keys():
        main()
    else:  # the numerical libraries read these only as they load
        os.execve(sys.executable, [sys.executable, *sys.argv], os.environ | ONE_THREAD)
