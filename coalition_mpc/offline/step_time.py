"""Whether a rig's period is realistic on this machine."""

import os
import statistics
import time
from dataclasses import replace

from coalition_mpc.agents.loop import Loop
from coalition_mpc.model.system import System

_STEPS = 15
# Measured with `bench`, on the machine of docs/performance.md.
_GRAPH_COST = 12  # processor time of a step through ROS, over that of a step in one process
_COMPOSED_COST = 2  # the same for composed nodes, whose time one core must bear
_PLANTS_PART = 0.25  # of that time, which one core must bear alone
_COMFORTABLE = 0.4  # of the period


def describe_pace(system: System, fixed: str) -> str:
    """Time a few simulated steps, and scale them to the ROS graph."""
    # At rest the coalitions are smallest, and so the messages are most.
    loop, seconds = Loop(replace(system, initial=system.operating_state), fixed), []
    loop.run(1)
    for _ in range(_STEPS):
        began = time.thread_time()
        loop.period()
        seconds.append(time.thread_time() - began)
    return pace_in_words(statistics.median(seconds), system.rig.period, _usable_cores())


def pace_in_words(step: float, period: float, cores: int) -> str:
    """Judge a period, given the processor time of a step in `simulate`."""
    separate, composed = _GRAPH_COST * step * max(1 / cores, _PLANTS_PART), _COMPOSED_COST * step
    text = (
        f"A step through ROS should take about {_in_ms(separate)} ms on these {cores} cores, "
        f"so the period of {1e3 * period:g} ms is {_verdict(separate / period)}"
    )
    if separate >= _COMFORTABLE * period and composed < min(separate, period):
        return (
            f"{text}. Use --composed, with which it should take about {_in_ms(composed)} ms, "
            f"and the period is {_verdict(composed / period)}."
        )
    return f"{text}: lengthen it, or see docs/performance.md." if separate > period else f"{text}."


def _in_ms(seconds: float) -> str:
    return f"{float(f'{1e3 * seconds:.2g}'):g}"


def _verdict(share: float) -> str:
    if share < _COMFORTABLE:
        return "realistic"
    return "tight" if share <= 1 else "not realistic"


def _usable_cores() -> int:
    """All cores, unless the system can confine a process to some."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
