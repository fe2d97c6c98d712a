"""Tries to break the guarantee: seeded closed loops with disturbances at the corners of the box.

    python benchmarks/guarantee.py [LOOPS [WORKERS [carts | plants]]]

It runs LOOPS of each kind. The carts are in chains, rings and stars, with uneven limits and
weights, and some have no motor. Half have stiff springs, across which they need envelopes. Seven
plants in ten are those of random_plants.py, under a constant known load, and the others are the
three published ones. Each rig serves 25 loops, which have their own start, noise and setpoints.
Starts are drawn from the whole state box and drawn in until the arbiter accepts one, so many lie
near the edge of feasibility. Odd seeds add random proposals to the game. In 8 loops of the 25,
every planner asks for a limit of its inputs at random, so that only the safety filter keeps the
limits. A rig that cannot start counts as a failure.
"""

import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from functools import lru_cache, partial
from unittest.mock import patch

import numpy as np
from plants import NAMES as PUBLISHED
from random_plants import random_plant, sizes_of
from rigs import Data, Run, random_carts, shipped, system_of

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.loop import Loop
from coalition_mpc.backends.simulator import Simulator
from coalition_mpc.coalitions.feasibility import Checker, Verdict
from coalition_mpc.control.law import Situation
from coalition_mpc.control.modes import RECOVERING, RESTARTED
from coalition_mpc.errors import InfeasibleError
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.controlled import controlled
from coalition_mpc.model.system import LIMIT_TOLERANCE, System
from coalition_mpc.offline.inspection import inspect
from coalition_mpc.partition import format_partition, from_labels
from coalition_mpc.schemes.robust.law import RobustLaw
from coalition_mpc.schemes.store import ProgramStore

STEPS, LOOPS_PER_RIG = 80, 25
FAILURES = (
    "steps past a state limit",
    "commands past an input limit or a rate limit",
    "infeasible steps",
    "switches inside the dwell time",
    "stops",
    "steps outside an envelope",
    "rigs that did not start",
    "steps at which designs disagree on an envelope",
)


@lru_cache(maxsize=1)
def random_rig(number: int) -> tuple[Data, Checker]:
    """A rig at rest, and the checker that keeps its designs."""
    random = np.random.default_rng([number, 1])
    count, shape = int(random.integers(3, 7)), ("chain", "ring", "star")[number % 3]
    data = random_carts(random, count, shape)
    data["controller"] = {"horizon": int(random.choice([1, 4, 10, 25]))}
    data["coalitions"] = {"dwell_time": 0.1 * int(random.integers(1, 8))}
    is_stiff = number % 2
    stiffer = 10 ** (random.uniform(1.7, 2.1) if is_stiff else random.uniform(0, 1.2))
    for spring in data["springs"]:
        spring["stiffness"] *= stiffer
    for cart in data["carts"]:
        limits = {
            axis: (random.uniform(0.5, 1, 2) * span).tolist()
            for axis, span in cart["limits"].items()
        }
        limits["input"] = (random.uniform(0.3, 1) * np.array(limits["input"])).tolist()
        cart |= {"limits": limits, "weights": {"input": 10 ** random.uniform(-2, 2)}}
        if is_stiff:
            cart["disturbance"] = {"position": 0.002, "velocity": 0.04}
    if shape == "chain" and random.random() < 0.3:
        data["springs"][0]["stiffness"] = random.uniform(20, 60)
        data["carts"][0] |= {"motor": False, "disturbance": {"position": 0.001, "velocity": 0.02}}
        data["carts"][0]["weights"] = {}
    return data, Checker(ProgramStore(system_of(data)))


def published_rig(name: str) -> tuple[Data, Checker]:
    """Without its schedules, and with its default disturbance declared, so that it cannot yield."""
    data = shipped(name, setpoints=[], loads=[])
    system = system_of(data)
    for part, states in zip(data["subsystems"], system.states, strict=True):
        part["disturbance"] = system.disturbance[states].tolist()
    return data, Checker(ProgramStore(system_of(data)))


@lru_cache(maxsize=1)
def random_general_rig(number: int) -> tuple[Data, Checker]:
    """The same for a general plant. Its noise is drawn in until it can be controlled at all."""
    if number % 10 < len(PUBLISHED):
        return published_rig(PUBLISHED[number % 10])
    random = np.random.default_rng([number, 2])
    data = random_plant(random, int(random.integers(2, 6)), 10 ** random.uniform(-1.5, -0.3))
    data["controller"] = {"horizon": int(random.choice([1, 4, 10, 25]))}
    data["coalitions"] = {"dwell_time": data["period"] * int(random.integers(1, 8))}
    loads = {part["name"]: random.uniform(-0.1, 0.1) for part in data["subsystems"]}
    sizes = [sizes_of(part) for part in data["subsystems"]]
    for share in 0.5 ** np.arange(20):
        for part, size in zip(data["subsystems"], sizes, strict=True):
            part["disturbance"] = (0.01 * share * size).tolist()
        data["loads"] = [
            {"subsystem": name, "values": [share * load], "known": True}
            for name, load in loads.items()
        ]
        system = system_of(data)
        if inspect(system, (tuple(range(len(sizes))),))["feasible"]:
            break
    return data, Checker(ProgramStore(system))


def started(random: np.random.Generator, seed: int, kind: str) -> tuple[Loop, Run] | None:
    """A loop after its first step, from a start that is drawn in until it is accepted."""
    data, checker = KINDS[kind](seed // LOOPS_PER_RIG)
    data = data | {"simulation": {"disturbance": "worst", "seed": seed}}
    system = system_of(data)
    initial = random.uniform(*system.state_extent)
    for share in (*(0.9 if system.rig.carts else 0.7) ** np.arange(40), 0.0):
        run, start = Run(checker.store.system), system.operating_state + share * initial
        simulator = Simulator(replace(system, initial=start))
        loop = Loop(run.system, "", run.messages.append, simulator, checker)
        # Putting each refusal into words would take far longer than the loops.
        with suppress(InfeasibleError), patch.object(Verdict, "reason", "refused"):
            loop.run(1)
            return loop, run
    return None


KINDS = {"carts": random_rig, "plants": random_general_rig}


def random_setpoint(random: np.random.Generator, system: System, farthest: float) -> m.Request:
    """Up to `farthest` metres for a cart, and otherwise that many halves of the output's extent."""
    if system.rig.carts:
        return m.Setpoint(random.choice(system.names), farthest * random.uniform(-1, 1))
    k = random.choice(system.output_states[system.is_output])
    value = system.operating_state[k] + farthest * system.state_scale[k] * random.uniform(-1, 1) / 2
    return m.StateSetpoint(*system.state_labels[k].split("."), value)


def reckless_planners(random: np.random.Generator) -> AbstractContextManager[object]:
    """Each input that a planner wants is at one of its limits, and changes sides now and then."""
    filtered, sides = RobustLaw._filtered, defaultdict(int)

    def reckless(law: RobustLaw, now: Situation, wanted: Floats, target: Floats) -> object:
        for axis, index in enumerate(law.model.input_indices, law.model.states):
            sides[index] ^= random.random() < 0.1
            wanted[axis] = law.model.limits[sides[index], axis]
        return filtered(law, now, wanted, target)

    return patch.object(RobustLaw, "_filtered", reckless)


def commands_past_a_limit(run: Run) -> int:
    """Judge each command by the sum of its three terms, since its inputs are clipped already."""
    system, count = run.system, 0
    lasts = [system.operating_input, *run.inputs]
    steps = {
        state.step: (state.leaders, last) for state, last in zip(run.steps, lasts, strict=False)
    }
    for command in run.of(m.Command):
        if command.design and command.step in steps:
            leaders, last = steps[command.step]
            own = system.input_indices(np.flatnonzero(leaders == command.sender))
            total, point = command.terms.reshape(3, -1).sum(axis=0), system.operating_input[own]
            count += _is_outside(total - point, system.input_limits[:, own] - point)
            count += _is_outside(total - last[own], system.change_limits[:, own])
    return count


def _is_outside(values: Floats, limits: Floats) -> bool:
    low, high = (1 + LIMIT_TOLERANCE) * limits
    return not ((low <= values) & (values <= high)).all()


def envelopes(run: Run) -> Counter[str]:
    """Judge each step, and each design's bounds, by the envelopes on which the others rely."""
    system, commanded = controlled(run.system), defaultdict(list)
    designs = {design.id: design for switch in run.of(m.Switch) for design in switch.designs}
    for command in run.of(m.Command):
        if command.design:
            commanded[command.step].append(designs[command.design])
    counts, n, last = Counter[str](), len(system.initial), run.system.operating_input
    for step in run.steps:
        promised, expected = system.limits.copy(), system.limits.copy()
        for design in commanded[step.step]:
            members = design.members
            own = [*system.state_indices(members), *(n + system.input_indices(members))]
            promised[:, own] = design.bounds.reshape(2, -1)
            near = system.state_indices(system.nearby(members))
            others = [*near, *(n + system.foreign_inputs(members))]
            box = np.hstack([design.neighbour_box.reshape(2, -1), design.input_box.reshape(2, -1)])
            expected[0, others] = np.maximum(expected[0, others], box[0])
            expected[1, others] = np.minimum(expected[1, others], box[1])
        counts["steps split by envelopes"] += bool((expected != system.limits).any())
        counts["steps with an envelope on an input"] += bool(
            (expected != system.limits)[:, n:].any()
        )
        low, high = expected + LIMIT_TOLERANCE * system.extent
        values = np.r_[system.state_of(step.state, last), system.input_of(step.input, last)]
        is_outside = ((values < low) | (values > high))[n * (step.step == 0) :]  # a start may be
        counts[FAILURES[5]] += bool(is_outside.any())
        counts[FAILURES[7]] += bool(((promised[0] < low) | (promised[1] > high)).any())
        last = step.input
    return counts


def trial(seed: int, kind: str = "carts") -> Counter[str]:
    """One closed loop."""
    random = np.random.default_rng(seed)
    if (start := started(random, seed, kind)) is None:
        return Counter({FAILURES[6]: 1})
    (loop, run), farthest = start, random.choice([0.5, 2.2])
    names = run.system.names
    with reckless_planners(random) if seed % LOOPS_PER_RIG < 8 else nullcontext():
        while loop.plant.step < STEPS and not loop.stopped:
            if random.random() < 2 / STEPS:
                loop.send([random_setpoint(random, run.system, farthest)])
            if seed % 2 and random.random() < 0.4:
                labels = random.integers(0, random.integers(1, len(names) + 1), len(names))
                text = format_partition(from_labels(labels.tolist()), names)
                loop.send(loop.arbiter.request(text, id))
            loop.period()
    steps, system = run.steps, run.system
    point = system.operating_state
    switches = sorted({step.switch_step for step in steps})
    clipped = (run.inputs >= system.input_limits[0]) & (run.inputs <= system.input_limits[1])
    return envelopes(run) + Counter(
        {
            "loops": 1,
            "steps": len(steps),
            "switches": len(switches) - 1,
            "steps that the filter changed": len(
                {c.step for c in run.of(m.Command) if c.terms.reshape(3, -1)[2].any()}
            ),
            "refusals": sum(not decision.accepted for decision in run.of(m.Decision)),
            "restarts": sum(bool((step.mode == RESTARTED).any()) for step in steps),
            "steps within 5% of a state limit": sum(
                bool(((step.state - point) / (system.state_limits - point)).max() > 0.95)
                for step in steps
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
    seeds, failures = range(int(sys.argv[1]) if len(sys.argv) > 1 else 2_500), 0
    for kind in sys.argv[3:] or KINDS:
        total = Counter[str]()
        with ProcessPoolExecutor(int(sys.argv[2]) if len(sys.argv) > 2 else None) as pool:
            results = pool.map(partial(trial, kind=kind), seeds, chunksize=LOOPS_PER_RIG)
            for seed, counts in zip(seeds, results, strict=True):
                total.update(counts)
                if failed := {name: counts[name] for name in FAILURES if counts[name]}:
                    print(f"{kind}, seed {seed}: {failed}", flush=True)
        print(kind, *(f"{count:8d}  {name}" for name, count in total.items()), sep="\n")
        failures += sum(total[name] for name in FAILURES)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
