"""A rig's simulator under one plain MPC, or under one for each subsystem."""

import numpy as np

from coalition_mpc.agents.plant.interlock import DIVERGED
from coalition_mpc.backends.simulator import Simulator
from coalition_mpc.comparison.plain_mpc import PlainMpc
from coalition_mpc.comparison.tracking import targets
from coalition_mpc.errors import InputError
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.parts import equations_of
from coalition_mpc.model.system import System
from coalition_mpc.rigfile.sizes import size_obstacle
from coalition_mpc.schemes.selection import scheme_of


def closed_loop(system: System, steps: int, centralized: bool) -> tuple[Floats, Floats]:
    """The states and the inputs by step. They end early if the states diverge.

    The controllers are told the steady state of the whole rig, and estimate no unknown load.
    """
    controllers, simulator = _controllers(system, centralized), Simulator(system)
    states = np.empty((steps, len(system.initial)))
    inputs, last = np.empty((steps, len(system.input_labels))), system.operating_input
    for step, (state_target, input_target) in enumerate(zip(*targets(system, steps), strict=True)):
        states[step] = state = simulator.read().state
        if not (np.abs(state) < DIVERGED).all():
            return states[:step], inputs[:step]
        for mpc in controllers:
            x, u = mpc.x, mpc.u
            inputs[step, u] = mpc.inputs(state[x], last[u], state_target[x], input_target[u])
        simulator.apply(last := inputs[step])
    return states, inputs


def _controllers(system: System, centralized: bool) -> list[PlainMpc]:
    """A subsystem's model is its own block of A and B. One without an input gets no controller.

    A cart's model has no springs. With them, as if they led to walls, the stiff chain is unstable.
    """
    rig, everyone, a, b = system.rig, range(len(system.names)), system.A, system.B
    if rig.carts and not centralized:
        a, b, _ = equations_of(rig.model_copy(update={"springs": []}), scheme_of(rig).discretize)
    groups = [list(everyone)] if centralized else [[i] for i in everyone if system.inputs[i]]
    for group in groups:
        if obstacle := size_obstacle(rig, tuple(group)):
            raise InputError(obstacle)
    axes = [(system.state_indices(group), system.input_indices(group)) for group in groups]
    return [PlainMpc(system, x, u, a[x][:, x].toarray(), b[x][:, u].toarray()) for x, u in axes]
