"""A bring-up trial as the messages and the bag of a run."""

import secrets
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.plant.agent import PlantAgent
from coalition_mpc.agents.plant.settings import RunSettings
from coalition_mpc.agents.topics import topic
from coalition_mpc.backends.simulator import Simulator
from coalition_mpc.bags.definitions import PREFIX
from coalition_mpc.bags.writer import BagWriter
from coalition_mpc.commissioning.programs import Trial
from coalition_mpc.model.system import System
from coalition_mpc.partition import format_partition
from coalition_mpc.resources import version


def states_of(system: System, trial: Trial) -> list[m.State]:
    """A state for each step, with every cart on its own, and one that ends the run."""
    settings = RunSettings(secrets.randbits(62) + 1, real=True)
    blank = PlantAgent(system, Simulator(system), settings).state()
    count = len(system.names)
    blank.partition = blank.fixed = format_partition([(i,) for i in range(count)], system.names)
    blank.leaders, blank.reason = np.arange(count, dtype=np.uint32), ""
    blank.epoch = 1
    ticks = [
        (m.RUNNING, step, reading, trial.inputs[step]) for step, reading in trial.readings.items()
    ]
    ticks += [(m.BRAKING, step, *tick) for step, tick in trial.braking.items()]
    states = [
        replace(
            blank,
            step=step,
            phase=phase,
            time=round(step * system.rig.period, 12),
            state=reading.state,
            measurement=reading.measurement,
            input=inputs,
        )
        for phase, step, reading, inputs in ticks
    ]
    last = states[-1] if states else blank
    return [*states, replace(last, phase=m.FINISHED, reason=trial.stopped, input=blank.input)]


def write_bag(
    folder: Path,
    rig_text: str,
    plant: str,
    states: list[m.State],
    serialize: Callable[[m.Message], bytes],
) -> None:
    """Write a bag that holds the rig file and the states, the last of which is taken to be now."""
    last, writer = states[-1], BagWriter(folder)
    info = m.RunInfo(last.run, m.BAG_FORMAT, version(), rig_text, plant, False, last.fixed)
    start = time.time_ns() - round(last.time * 1e9)
    try:
        channel = writer.add_topic(f"/{topic(m.RunInfo)}", f"{PREFIX}RunInfo", latched=True)
        writer.write(channel, start, serialize(info))
        channel = writer.add_topic(f"/{topic(m.State)}", f"{PREFIX}State", latched=False)
        for state in states:
            writer.write(channel, start + round(state.time * 1e9), serialize(state))
    finally:
        writer.close()
