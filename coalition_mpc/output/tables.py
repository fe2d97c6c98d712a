"""The trajectory and the summary that every run leaves in its output folder."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from coalition_mpc.agents.messages import State
from coalition_mpc.control.modes import RECOVERING
from coalition_mpc.model.system import System


class Trajectory:
    """Formats `trajectory.csv`. Names hold no comma or quote, so no cell needs quoting."""

    def __init__(self, system: System) -> None:
        states, inputs = len(system.state_labels), len(system.input_labels)
        labels = [*system.state_labels, *system.input_labels]
        self._order: list[int] = []
        header = ["step", "time", "partition"]
        for i, name in enumerate(system.names):
            columns = [*system.states[i], *(states + k for k in system.inputs[i])]
            header += [labels[k] for k in columns]
            if system.rig.carts and not system.inputs[i]:
                header.append(f"{name}.input")
                columns.append(states + inputs)
            self._order += columns
        self.header = ",".join(header) + "\n"

    def row(self, state: State) -> str:
        """The line of one running step, at full precision."""
        values = [*state.state.tolist(), *state.input.tolist(), 0.0]
        cells = ",".join([repr(values[k]) for k in self._order])
        return f"{state.step},{state.time!r},{state.partition},{cells}\n"


class Summary:
    """Adds up the running steps into `summary.json`."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._last: State | None = None
        self.steps = 0
        self.cost = 0.0
        self.limit_violations = 0
        self.switches = 0
        self.deadline_misses = 0
        self.steps_outside_guarantee = 0
        self.stopped: str | None = None

    def add(self, state: State) -> None:
        """Count one running step. The cost weighs each tracked position against its setpoint."""
        system, error = self._system, state.state
        if state.setpoint.any():
            error = error.copy()
            error[::2] -= state.setpoint * state.tracked
        self.steps += 1
        self.cost += float(error**2 @ system.state_weights + state.input**2 @ system.input_weights)
        self.limit_violations += bool(system.beyond_limits(state.state).any())
        self.deadline_misses += state.missed
        self.steps_outside_guarantee += bool((state.mode >= RECOVERING).any())
        self.switches += self._last is not None and self._last.partition != state.partition
        self._last = state

    def as_dict(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        values = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        values["cost"] = self.cost if np.isfinite(self.cost) else None
        return {"rig": self._system.rig.name, **values}

    def write(self, folder: Path, **more: Any) -> None:
        """Write `summary.json`."""
        text = json.dumps(self.as_dict() | more, indent=2)
        (folder / "summary.json").write_text(text + "\n", encoding="utf-8")
