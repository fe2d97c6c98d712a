"""Rigs for tests and benchmarks, as the nested data of a rig file, and a way to run them."""

import json
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.loop import Loop
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.controlled import ControlledSystem, controlled
from coalition_mpc.model.system import System
from coalition_mpc.offline import simulation
from coalition_mpc.output.tables import Summary
from coalition_mpc.rigfile.loader import find_rig, rig_from_data
from coalition_mpc.schemes.selection import build_system

Data = dict[str, Any]

_parsed = cache(yaml.safe_load)


def shipped(name: str, **sections: Any) -> Data:
    """A shipped rig, with these sections changed."""
    return changed(deepcopy(_parsed(find_rig(name).read_text())), **sections)


def changed(data: Data, **sections: Any) -> Data:
    """Update the sections that are mappings, and replace the others."""
    for key, value in sections.items():
        data[key] = {**data.get(key, {}), **value} if isinstance(value, dict) else value
    return data


def robust_carts(at_rest: bool = False, **sections: Any) -> Data:
    """The paper's carts under the robust scheme, with default settings."""
    data = shipped("paper")
    for section in ("controller", "coalitions", "simulation"):
        del data[section]
    for cart in data["carts"]:
        cart["disturbance"] = {"position": 0.005, "velocity": 0.1}
        if at_rest:
            del cart["initial"]
    return changed(data, **sections)


def random_carts(
    random: np.random.Generator,
    count: int,
    shape: str = "chain",
    spread: float = 0.0,
    **sections: Any,
) -> Data:
    """Carts like the paper's. They start anywhere within `spread` of their limits."""
    names = [f"cart{i + 1}" for i in range(count)]
    pairs = [(0 if shape == "star" else i - 1, i) for i in range(1, count)]
    pairs += [(count - 1, 0)] * (shape == "ring")
    carts = [
        {
            "name": name,
            "mass": float(random.uniform(2, 6)),
            "force_gain": 100.0,
            "limits": {"position": [-2, 2], "velocity": [-8, 8], "input": [-4, 4]},
            "disturbance": {"position": 0.005, "velocity": 0.1},
            "initial": {
                "position": float(2 * spread * random.uniform(-1, 1)),
                "velocity": float(8 * spread * random.uniform(-1, 1)),
            },
        }
        for name in names
    ]
    springs = [
        {
            "between": [names[i], names[j]],
            "stiffness": float(random.uniform(0.3, 1.5)),
            "damping": float(random.uniform(0.1, 0.4)),
        }
        for i, j in pairs
    ]
    data = {"format": 1, "name": shape, "period": 0.1, "carts": carts, "springs": springs}
    return changed(data, **sections)


def in_other_units(data: Data, length: float, force: float, time: float = 1.0) -> Data:
    """The same rig, with lengths and inputs multiplied by these, and velocities over `time`."""
    data = json.loads(json.dumps(data))  # unlike a deep copy, its carts share nothing
    factor = {"position": length, "velocity": length / time, "input": force}
    for cart in data["carts"]:
        for key in ("limits", "disturbance", "initial"):
            cart[key] = {a: (np.array(v) * factor[a]).tolist() for a, v in cart[key].items()}
        cart["weights"] = {a: cart.get("weights", {}).get(a, 1) / factor[a] ** 2 for a in factor}
        cart["force_gain"] *= length / force
    for push in data["simulation"]["pushes"]:
        push["velocity"] *= factor["velocity"]
    for setpoint in data["setpoints"]:
        setpoint["position"] *= length
    return data


def system_of(data: Data) -> System:
    """Check and discretize a rig."""
    return build_system(rig_from_data(data))


def controlled_system(data: Data) -> ControlledSystem:
    """The same in the controllers' coordinates."""
    return controlled(system_of(data))


def write(folder: Path, data: Data, name: str = "rig.yaml") -> Path:
    """Save a rig file."""
    path = folder / name
    path.write_text(yaml.safe_dump(data))
    return path


@dataclass
class Run:
    """Everything that a loop has sent."""

    system: System
    messages: list[m.Message] = field(default_factory=list)

    def of(self, kind: type) -> list[Any]:
        """The messages of one type."""
        return [message for message in self.messages if isinstance(message, kind)]

    @property
    def steps(self) -> list[m.State]:
        """The states of the steps taken."""
        return [state for state in self.of(m.State) if state.phase == m.RUNNING]

    @property
    def states(self) -> Floats:
        """Shape (steps, states)."""
        return np.array([state.state for state in self.steps])

    @property
    def inputs(self) -> Floats:
        """Shape (steps, inputs)."""
        return np.array([state.input for state in self.steps])

    @property
    def partitions(self) -> list[str]:
        """The partition at each step."""
        return [state.partition for state in self.steps]

    @property
    def summary(self) -> Summary:
        """What `summary.json` would hold."""
        summary = Summary(self.system)
        for message in self.messages:
            summary.add(message)
        return summary

    def events(self, kind: str) -> list[m.Event]:
        """The events of one kind."""
        return [event for event in self.of(m.Event) if event.kind == kind]


def start(data: Data, fixed: str = "", loop: type[Loop] = Loop, **more: Any) -> tuple[Any, Run]:
    """A loop that has not yet ticked, and the record that it will fill."""
    run = Run(system_of(data))
    return loop(run.system, fixed, run.messages.append, **more), run


def simulate(data: Data, fixed: str = "", steps: int | None = None) -> Run:
    """Run a rig to its end."""
    run = Run(system_of(data))
    simulation.simulate(run.system, fixed, steps, run.messages.append)
    return run


def links_in_use(run: Run) -> float:
    """The mean share of the links whose two ends are in one coalition."""
    leaders, (one, other) = np.array([s.leaders for s in run.steps]), np.array(run.system.links).T
    return float((leaders[:, one] == leaders[:, other]).mean())
