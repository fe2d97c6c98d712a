"""The largest coalition that can be designed. docs/rig-files.md states these limits."""

import math

from coalition_mpc.errors import InputError
from coalition_mpc.partition import Coalition, parse_partition, short_name
from coalition_mpc.rigfile.axes import axes_of
from coalition_mpc.rigfile.schema import Rig

MOST_STATES = 600
MOST_NUMBERS = 50_000_000
"""In the largest array of a plan."""
MOST_PAPER_NUMBERS = 40_000_000
"""In the condensed matrix that `scheme: paper` factorizes."""
_LARGEST_BURST = 64_000  # numbers; 512 kB is what Fast DDS can hold in shared memory
_USUAL_GAINS = 80  # few designs have more, unless the rig file asks for them


def size_obstacle(rig: Rig, members: Coalition) -> str:
    """Why a coalition is too large to design, and what to change. Empty if it is not."""
    n, m = _states_and_inputs(rig, members)
    settings, remedy = rig.controller, "use smaller coalitions"
    key, steps = "horizon", settings.horizon
    if (settings.invariance_horizon or 0) > steps:
        key, steps = "invariance_horizon", settings.invariance_horizon or 0
    per_step, condensed = (n + m) * max(n, m), (n + m) * m * settings.horizon**2
    if n > MOST_STATES:
        cause = f"it has {n:,} states, and the limit is {MOST_STATES}"
    elif steps * per_step > MOST_NUMBERS:
        cause = _needs(n, m, steps, steps * per_step, MOST_NUMBERS)
        remedy = f"lower controller.{key} to {MOST_NUMBERS // per_step}, or {remedy}"
    elif settings.scheme == "paper" and condensed > MOST_PAPER_NUMBERS:
        cause = _needs(n, m, settings.horizon, condensed, MOST_PAPER_NUMBERS)
        longest = int((MOST_PAPER_NUMBERS / (n + m) / m) ** 0.5)
        remedy = f"use `scheme: robust`, lower controller.horizon to {longest}, or {remedy}"
    else:
        return ""
    return (
        f"{short_name(members, rig.names)} is too large to design: {cause}. {remedy.capitalize()}"
    )


def check_sizes(rig: Rig, fixed: str) -> None:
    """Raise an `InputError` if a coalition of the `fixed` partition is too large.

    Without such a partition, each subsystem must at least fit by itself.
    """
    alone = tuple((i,) for i in range(len(rig.subsystems)))
    for members in parse_partition(fixed, rig.names) if fixed else alone:
        if obstacle := size_obstacle(rig, members):
            raise InputError(obstacle)


def has_large_designs(rig: Rig, fixed: str) -> bool:
    """Whether a partition's designs may be too large to arrive without the repair of lost parts."""
    if fixed:
        partition = parse_partition(fixed, rig.names)
    else:
        order = sorted(range(len(rig.names)), key=lambda i: -sum(_states_and_inputs(rig, (i,))))
        most = rig.coalitions.max_size
        partition = (tuple(order[:most]), *((i,) for i in order[most:]))
    gain = sum(math.prod(_states_and_inputs(rig, members)) for members in partition)
    return gain * (rig.controller.invariance_horizon or _USUAL_GAINS) > _LARGEST_BURST


def _states_and_inputs(rig: Rig, members: Coalition) -> tuple[int, int]:
    parts = [axes_of((rig.carts or rig.subsystems)[i]) for i in members]
    return sum(len(part.states) for part in parts), sum(len(part.inputs) for part in parts)


def _needs(states: int, inputs: int, steps: int, numbers: int, limit: int) -> str:
    return (
        f"{states} states and {inputs} inputs over {steps:,} steps need {numbers:,} numbers, "
        f"and the limit is {limit:,}"
    )
