"""Chains of `bench`'s first cart, disturbed every 100 steps, with the default settings."""

from dataclasses import dataclass

import numpy as np
from rigs import Data, in_other_units, shipped

_PERIOD = 0.02
_FIRST, _EVERY = 25, 100  # steps


@dataclass(frozen=True)
class Chain:
    """Each event is a push of 0.5 to 0.95 m/s, or with `moves` a setpoint 10 to 25 mm from zero.

    In an `uneven` chain, masses vary from 0.6 to 1.6 kg, and springs from 40% to 160%.
    """

    carts: int
    stiffness: float
    motor: float = 15.0
    input_weight: float = 0.01
    moves: bool = False
    uneven: bool = False
    millimetres: bool = False

    def __str__(self) -> str:
        parts = {
            f"{self.carts} carts, {self.stiffness:g} N/m": True,
            f"{self.motor:g} N": self.motor != Chain.motor,
            f"input weight {self.input_weight:g}": self.input_weight != Chain.input_weight,
            "setpoint moves": self.moves,
            "uneven": self.uneven,
            "in mm and mN": self.millimetres,
        }
        return ", ".join(text for text, applies in parts.items() if applies)

    def rig(self, seed: int, steps: int = 1000) -> Data:
        """The rig at rest, with this seed's events."""
        random, cart = np.random.default_rng(seed), shipped("bench")["carts"][0]
        cart["limits"]["input"] = [-self.motor, self.motor]
        cart["weights"]["input"] = self.input_weight
        names = [f"cart{i + 1}" for i in range(self.carts)]

        def varied(low: float, high: float) -> float:
            return random.uniform(low, high) if self.uneven else 1.0

        def events(key: str, low: float, high: float) -> list[Data]:
            return [
                {
                    "time": step * _PERIOD,
                    "cart": str(random.choice(names)),
                    key: float(random.choice([-1, 1]) * random.uniform(low, high)),
                }
                for step in range(_FIRST, steps, _EVERY)
            ]

        data: Data = {"format": 1, "name": "chain", "period": _PERIOD}
        data["carts"] = [
            cart | {"name": name, "initial": {}, "mass": varied(0.6, 1.6)} for name in names
        ]
        data["springs"] = [
            {"between": names[i : i + 2], "stiffness": self.stiffness * varied(0.4, 1.6)}
            | {"damping": 0.3}
            for i in range(self.carts - 1)
        ]
        data["setpoints"] = events("position", 0.01, 0.025) if self.moves else []
        pushes = [] if self.moves else events("velocity", 0.5, 0.95)
        data["simulation"] = {"steps": steps, "pushes": pushes}
        return in_other_units(data, 1000, 1000) if self.millimetres else data


STIFF = Chain(24, 150, input_weight=0.3)
CHAINS = (
    STIFF,
    Chain(8, 35),
    Chain(8, 10),
    Chain(8, 35, motor=4),
    Chain(24, 150, input_weight=0.3, moves=True),
)


def slowed(data: Data, factor: float) -> Data:
    """The same discrete rig, in which each step takes `factor` times as long."""
    data = in_other_units(data, 1, 1, time=factor)
    for cart in data["carts"]:
        cart["mass"], cart["friction"] = cart["mass"] * factor**2, cart["friction"] * factor
    for spring in data["springs"]:
        spring["damping"] *= factor
    for event in (*data["setpoints"], *data["simulation"]["pushes"]):
        event["time"] *= factor
    return data | {"period": data["period"] * factor}
