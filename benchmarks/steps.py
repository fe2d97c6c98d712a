"""The time of one centralized controller step, beside other packages on the same problem."""

import importlib.util
import time
from collections.abc import Callable, Iterator

import numpy as np
from figures import cells, spread, table
from peers import Policy, do_mpc_ipopt, osqp_directly
from rigs import Data, shipped, simulate

from coalition_mpc import api
from coalition_mpc.agents import messages as m
from coalition_mpc.agents.controller.agent import ControllerAgent
from coalition_mpc.coalitions.game import Game
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.system import System
from coalition_mpc.schemes.store import ProgramStore

ROUNDS = 7
AGREEMENT = 1e-3
OURS = "ours: the controller, message in to messages out"
Timed = tuple[Floats, Floats]


def _time_agent(system: System, calls: list[m.Step]) -> Timed:
    """All that a controller does with a step: checks, command, next solve, plans."""
    agent = ControllerAgent(ProgramStore(system), Game(system), 0, instance=1)
    seconds, inputs = [], []
    for call in calls:
        began = time.perf_counter()
        answers = list(agent.receive(call))
        if call.phase == m.RUNNING:
            seconds.append(time.perf_counter() - began)
            inputs.append(next(a for a in answers if isinstance(a, m.Command)).inputs[:4])
    return np.array(seconds), np.array(inputs)


def _time_policy(policy: Policy, states: Floats) -> Timed:
    seconds, inputs = [], []
    for state in states:
        began = time.perf_counter()
        inputs.append(policy(state))
        seconds.append(time.perf_counter() - began)
    return np.array(seconds), np.array(inputs)


def _rows(data: Data, active_only: bool) -> Iterator[list[object]]:
    run = simulate(data, "centralized")
    system, states = run.system, run.states
    calls = [step for step in run.of(m.Step) if step.receiver == 0]
    contenders: dict[str, Callable[[], Timed]] = {OURS: lambda: _time_agent(system, calls)}
    if not active_only:
        contenders["ours: `api.Controller.step`, with plant and arbiter (first call designs)"] = (
            lambda: _time_policy(api.Controller(system.rig, partition="centralized").step, states)
        )
    contenders["OSQP directly"] = lambda: _time_policy(osqp_directly(system), states)
    if importlib.util.find_spec("do_mpc"):
        contenders["do-mpc"] = lambda: _time_policy(do_mpc_ipopt(system), states)
    rounds = [{name: timer() for name, timer in contenders.items()} for _ in range(ROUNDS)]
    active = _active_steps(run.of(m.Plan), system) if active_only else np.arange(len(states))
    ours = None
    for name in contenders:
        gap = max(np.abs(results[name][1] - run.inputs).max() for results in rounds)
        assert gap < AGREEMENT, f"{name} differs by {gap}"
        # Each step's median over the rounds, so that the worst is a step and not an interruption.
        seconds = np.median([results[name][0] for results in rounds], axis=0)
        # We solve a step's problem one step ahead, after sending the command before it.
        figures = spread(
            seconds[np.maximum(active - 1, 0) if name == OURS and active_only else active]
        )
        ours = figures if ours is None else ours
        yield [name, len(active), *cells(figures), *cells((figures / ours)[::2], 1), f"{gap:.0e}"]


def _active_steps(plans: list[m.Plan], system: System) -> np.ndarray:
    """The steps whose optimal plan touches a limit."""
    active = set()
    for plan in plans:
        i = system.index[plan.subsystem]
        states = plan.states.reshape(-1, 2)[1:] / system.state_limits[1, system.states[i]]
        inputs = plan.inputs / system.input_limits[1, i]
        if max(np.abs(states).max(), np.abs(inputs).max()) > 1 - 1e-8:
            active.add(plan.step)
    return np.array(sorted(active))


def main() -> None:
    """Print both tables."""
    header = ["", "Steps", "Median, µs", "99%", "Worst", "Times ours, median", "worst", "Gap"]
    table("A centralized step of the paper's run", header, _rows(shipped("paper"), False))
    # No limit is active in the paper's own run, so here its carts are given tighter ones.
    tight = shipped("paper")
    for cart in tight["carts"]:
        cart["limits"] |= {"velocity": [-1, 1], "input": [-0.15, 0.15]}
        cart["initial"]["velocity"] = 0.0
    tight["carts"][3]["limits"]["velocity"] = [-0.85, 0.85]
    table("The same, where a limit is active", header, _rows(tight, True))
