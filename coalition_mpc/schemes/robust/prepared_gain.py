"""A coalition's part of the centralized regulator, as far as it can be known locally."""

from typing import NamedTuple

import numpy as np

from coalition_mpc.control.local_model import LocalModel, local_model
from coalition_mpc.model.arrays import Floats, spectral_radius
from coalition_mpc.model.controlled import ControlledSystem
from coalition_mpc.partition import Coalition
from coalition_mpc.schemes.robust.lqr import Regulator, optimal_regulator

_RADIUS = 4  # links from the coalition
_MOST_OTHERS = 12  # subsystems in the window besides the members
_TAPERS = (1.0, 0.75, 0.5, 0.25, 0.0)
_KEPT_DECAY = 0.3  # of the window's own rate of decay


class PreparedGain(NamedTuple):
    """The law u = K x + K_d x_d, measured from the target, and the cost |v|_H^2 of adding v."""

    own: Floats
    neighbours: Floats
    curvature: Floats


def prepared_gain(system: ControlledSystem, model: LocalModel) -> PreparedGain:
    """The members' rows of the regulator of a window around them, cut off beyond the neighbours.

    So a neighbour of a pushed cart answers at once, nearly as under centralized control. If that
    law does not stabilize the coalition by itself, it takes its own regulator.
    """
    window = local_model(system, _window(system, model.members)) if model.neighbours else model
    found = optimal_regulator(window)
    if found is not None:
        rows = np.searchsorted(window.input_indices, model.input_indices)
        gain = _cut_off(system, window, found, model.members)[rows]
        own = gain[:, np.searchsorted(window.state_indices, model.state_indices)]
        if spectral_radius(model.A + model.B @ own) < 1:
            picked = window.state_indices[:, None] == model.neighbour_indices
            return PreparedGain(own, gain @ picked, found.curvature[np.ix_(rows, rows)])
    found = optimal_regulator(model)
    assert found is not None  # the design has found one with even weights
    return PreparedGain(found.gain, found.per_disturbance @ model.coupling, found.curvature)


def _window(system: ControlledSystem, members: Coalition) -> Coalition:
    """The members and the subsystems nearest to them, the most strongly coupled first."""
    window = set(members)
    for _ in range(_RADIUS):
        ring, room = system.around(window), len(members) + _MOST_OTHERS - len(window)
        if len(ring) > room:
            pull = {
                j: sum(system.strength(i, j) for i in system.neighbours[j] if i in window)
                for j in ring
            }
            ring = tuple(sorted(ring, key=lambda j: -pull[j])[:room])
        window.update(ring)
    return tuple(sorted(window))


def _cut_off(
    system: ControlledSystem, window: LocalModel, found: Regulator, members: Coalition
) -> Floats:
    """The window's gain if the members are one coalition, and the others are as small as can be.

    On a stiff rig the cut can undo the damping of the fastest motions. So the gains on neighbours
    are tapered until the window decays well enough.
    """
    if window.members == members:
        return found.gain
    places = window.members
    groups = np.array([-1 if i in members else system.drivers[i] for i in window.members])
    together = groups[:, None] == groups
    nearby = (system.nearby([i]) for i in places)
    near = together @ np.array([[j in others for j in places] for others in nearby])
    rows = np.repeat(np.arange(len(places)), [len(system.inputs[i]) for i in window.members])
    columns = np.repeat(np.arange(len(places)), [len(system.states[i]) for i in window.members])
    enough = 1 - _KEPT_DECAY * (1 - spectral_radius(window.A + window.B @ found.gain))
    tried: list[tuple[float, Floats]] = []
    for taper in _TAPERS:
        gain = found.gain * np.maximum(together, taper * near)[np.ix_(rows, columns)]
        tried.append((spectral_radius(window.A + window.B @ gain), gain))
        if tried[-1][0] <= enough:
            break
    return min(tried, key=lambda entry: entry[0])[1]
