"""Freezes encoders of an emulated `bench`, and counts false alarms on healthy rigs.

    python benchmarks/encoder_faults.py [TRIALS [HEALTHY_RUNS]]

There are TRIALS for each situation, and HEALTHY_RUNS for each condition. All are seeded and run on
a virtual clock. The emulator's true states are the judge.
"""

import argparse
import random
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from rigs import Data, shipped, system_of

sys.path.append(str(Path(__file__).resolve().parents[1] / "test" / "support"))

from benches import Bench, Cable, bench, misjudged

from coalition_mpc.backends.serial.bridge import SerialBridge
from coalition_mpc.commissioning.programs import Program, excitation, run_program
from coalition_mpc.emulator.physics import Carts
from coalition_mpc.rigfile.loader import rig_from_data

TOGETHER = "cart1+cart2+cart3+cart4"
LIMITS = np.tile([0.1, 1.0], 4)
EVENT = 75  # the step of a move or a push; the carts have settled by then
WATCHED, COASTING = 300, 5.0  # steps after the freeze, and seconds after the stop
SITUATIONS = {  # the event, and the steps between which the encoder freezes
    "before arming": ("", 0, 0),
    "settling": ("", 2, 40),
    "at rest": ("", 50, 100),
    "at rest off centre": ("move", EVENT + 30, EVENT + 80),
    "before a move": ("move", EVENT - 15, EVENT),
    "during a move": ("move", EVENT + 1, EVENT + 25),
    "before a push": ("push", EVENT - 15, EVENT),
    "during a push": ("push", EVENT + 1, EVENT + 25),
}
FRICTIONS = (0.0, 0.9, 0.3, 1.0, 0.6)  # N, in the healthy runs
LINES = {"delay": {"delay": 0.02}, "damaged frames": {"damage": 0.03}, "jitter": {"jitter": 0.003}}
CONDITIONS = (
    *("plain", *LINES, "model 30% off", "one_motor", "0.1 mm encoder", "5 ms period"),
    *("joint states", "excite", "braking", "near a limit", "changing loads"),
)


@dataclass(frozen=True)
class Outcome:
    """What followed when an encoder froze."""

    reason: str
    named: bool
    delay: float
    unseen: float
    """How far the cart was from its reading at the stop, or at the end, m."""
    past_before: bool
    past_after: bool
    past_anyway: bool
    """Whether a cut at the very moment of the freeze lets a cart coast past a limit."""


def freeze(loop: Bench, cart: int) -> None:
    """From now on, this encoder repeats its count."""
    emulator = loop.cable.emulator
    counts = emulator.counts
    frozen = counts()[cart]
    emulator.counts = lambda: [frozen if i == cart else n for i, n in enumerate(counts())]


def coasts_past_a_limit(data: Data, friction: float, state: list[float]) -> bool:
    """Whether the emulator's carts pass a limit from this state, with the motors off."""
    carts = Carts(rig_from_data(data), friction)
    carts.state = np.array(state)
    for _ in range(round(COASTING / 0.01)):
        carts.advance(0.01, np.zeros(4))
        if (np.abs(carts.state) > LIMITS).any():
            return True
        if not carts.state[1::2].any():
            break
    return False


def frozen_loop(situation: str, seed: int) -> tuple[Bench, Data, float, int]:
    """A loop whose encoder has just frozen, its rig, its friction and the cart."""
    draw, (event, first, last) = random.Random(f"{situation} {seed}"), SITUATIONS[situation]
    cart, fixed = seed % 4, ("", TOGETHER)[seed // 4 % 2]
    friction = (0.0, 0.3, 0.0, 0.9)[seed // 8 % 4]
    when = {"time": EVENT * 0.02, "cart": f"cart{draw.choice([cart, draw.randrange(4)]) + 1}"}
    size = draw.choice([-1, 1]) * draw.uniform(0.2, 1)
    data = shipped(
        "bench",
        setpoints=[when | {"position": 0.05 * size}] * (event == "move"),
        simulation={"pushes": [when | {"velocity": 0.6 * size}] * (event == "push")},
    )
    loop = bench(data, fixed=fixed, friction=friction).run(draw.randint(first, last))
    freeze(loop, cart)
    return loop, data, friction, cart


def trial(situation: str, seed: int) -> Outcome:
    """Each 32 seeds cover every cart, free and centralized control, and the dry frictions."""
    loop, data, friction, cart = frozen_loop(situation, seed)
    emulator = loop.cable.emulator
    start, step = emulator.state, loop.plant.step
    loop.run(step + WATCHED)
    reason = loop.interlock.reason if loop.stopped else ""
    return Outcome(
        reason,
        f"of cart{cart + 1} is frozen" in reason,
        (loop.plant.step - step) * 0.02,
        abs(emulator.state[2 * cart] - start[2 * cart]),
        bool((np.abs(loop.cable.states) > LIMITS).any()),
        loop.stopped and coasts_past_a_limit(data, friction, emulator.state),
        coasts_past_a_limit(data, friction, start),
    )


class JointCable:
    """A `Cable` to carts whose joint states come at 130 Hz, out of step with the ticks."""

    def __init__(self, data: Data, friction: float) -> None:
        self._rig = rig_from_data(data)
        self._carts, self._efforts = Carts(self._rig, friction), None
        self.now = self._due = 0.0
        self.on_joint_state = None

    def clock(self) -> float:
        """The time, s."""
        return self.now

    def wait_until(self, moment: float) -> None:
        """Move the carts, and publish what is due."""
        while self.now < moment:
            end = min(moment, self._due)
            if self._efforts is not None:
                self._carts.advance(end - self.now, self._efforts)
            self.now = end
            if end == self._due:
                self._due += 1 / 130
                positions = list(self._carts.state[::2].round(5))
                self.on_joint_state(list(self._rig.joints), positions, 1 + end)

    def send(self, efforts: np.ndarray) -> None:
        """The first force releases the carts."""
        if self._efforts is not None or efforts.any():
            self._efforts = efforts

    def connection_fault(self, *_: object) -> str:
        """There is none."""
        return ""


def eventful(data: Data, draw: random.Random) -> Data:
    """The rig with two random moves, a push and a load in its first five seconds."""
    names = [cart["name"] for cart in data["carts"]]
    room = data["carts"][0]["limits"]["position"][1]

    def event(key: str, size: float) -> Data:
        time = round(draw.uniform(1, 5), 1)
        return {"time": time, "cart": draw.choice(names), key: size * draw.uniform(-1, 1)}

    moves = [event("position", room / 2), event("position", room / 10)]
    data["setpoints"] = sorted(moves, key=lambda move: move["time"])
    data["simulation"] |= {
        "pushes": [event("velocity", 5 * room)],
        "forces": [event("force", 30 * room)] * draw.randrange(2),
        "seed": draw.randrange(1000),
    }
    return data


def driven_alone(data: Data, cable: Cable, program: Program) -> str:
    """Run a program without controllers. Returns why it stopped, or ""."""
    system = system_of(data)
    bridge = SerialBridge(system.rig, "the port", cable.open, cable.clock)
    return run_program(bridge, system, program, lambda due: cable.wait_until(due) or True).stopped


def braked(loop: Bench, steps: int) -> str:
    """Take the motors from the controllers, and damp the carts. Returns the fault, or ""."""
    for _ in range(steps):
        loop.cable.wait_until(loop.bridge.time_of(loop.bridge.tick + 1))
        reading = loop.bridge.read()
        if reading.fault:
            return reading.fault
        loop.bridge.apply(np.clip(-15 * reading.state[1::2], -15, 15))
    return ""


def healthy_run(condition: str, seed: int) -> str:
    """Ten seconds of a rig with good encoders. Returns why it stopped, or ""."""
    draw = random.Random(f"{condition} {seed}")
    friction, fixed = FRICTIONS[seed % 5], ("", TOGETHER)[seed % 2]
    name = "one_motor" if condition == "one_motor" else "bench"
    truth = eventful(shipped(name), draw)
    if condition == "one_motor":
        friction, fixed = friction * 2 / 3, ""
    elif condition == "0.1 mm encoder":
        truth["carts"] = [cart | {"hardware": {"scale": 1e-4}} for cart in truth["carts"]]
    elif condition == "5 ms period":
        box = {"position": 0.00005, "velocity": 0.005}
        truth["carts"] = [cart | {"disturbance": box} for cart in truth["carts"]]
        truth |= {"period": 0.005, "controller": {"horizon": 60}, "hardware": {"baud": 500_000}}
    elif condition == "near a limit":
        truth["setpoints"] = [{"cart": f"cart{draw.choice([1, 4])}", "position": 0.08}]
        truth["simulation"]["pushes"] = []
    elif condition == "changing loads":
        truth["simulation"]["forces"] = [
            {"time": i / 2, "cart": f"cart{draw.randint(1, 4)}", "force": draw.uniform(-1.5, 1.5)}
            for i in range(1, 20)
        ]
    wrong = misjudged() if condition in ("model 30% off", "excite") else truth
    data = truth | {"carts": wrong["carts"], "springs": wrong["springs"]}
    if condition == "excite":
        program = excitation(rig_from_data(data), draw.uniform(1.5, 5), 500)
        cable = Cable(shipped("bench", simulation={"pushes": []}), friction=friction)
        return driven_alone(data, cable, program)
    if condition == "joint states":
        cable = JointCable(truth, friction)
        loop = Bench(data, cable, fixed, 0.002, plant="ros2_control")
        cable.on_joint_state = loop.bridge.on_joint_state
    else:
        loop = bench(data, truth, fixed, friction=friction, **LINES.get(condition, {}))
    if condition == "braking":
        first_move = round(truth["setpoints"][0]["time"] / 0.02)
        loop.run(draw.choice([2, first_move]) + draw.randrange(25))
        return loop.interlock.reason if loop.stopped else braked(loop, 150)
    loop.run(round(10 / truth["period"]))
    return loop.interlock.reason if loop.stopped else ""


def print_frozen(trials: int) -> None:
    """A row for each situation."""
    print(
        "| Encoder freezes | Trials | Stopped | Right cart named | Median time to the stop "
        "| Largest unseen travel | Past a limit before the stop | Only while coasting "
        "| Of those, also after an instant cut |\n" + "|---" * 9 + "|"
    )
    for situation in SITUATIONS:
        outcomes = [trial(situation, seed) for seed in range(trials)]
        delays = [o.delay for o in outcomes if o.reason]
        coasted = [o for o in outcomes if o.past_after and not o.past_before]
        cells = [
            *(situation, trials, len(delays), sum(o.named for o in outcomes)),
            f"{np.median(delays):.2f} s" if delays else "",
            f"{1000 * max(o.unseen for o in outcomes):.0f} mm",
            sum(o.past_before for o in outcomes),
            *(len(coasted), sum(o.past_anyway for o in coasted)),
        ]
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_healthy(runs: int) -> None:
    """A row for each condition, and then the reason of every stop."""
    print("\n| Healthy rig | Runs | Stops |\n|---|---|---|")
    stops = []
    for condition in CONDITIONS:
        reasons = [healthy_run(condition, seed) for seed in range(runs)]
        stops += [f"{condition}, seed {i}: {reason}" for i, reason in enumerate(reasons) if reason]
        print(f"| {condition} | {runs} | {sum(map(bool, reasons))} |", flush=True)
    print(*stops, sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("trials", type=int, nargs="?", default=32)
    parser.add_argument("healthy_runs", type=int, nargs="?", default=5)
    arguments = parser.parse_args()
    if arguments.trials > 0:
        print_frozen(arguments.trials)
    if arguments.healthy_runs > 0:
        print_healthy(arguments.healthy_runs)
