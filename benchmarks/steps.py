"""The time of one centralized controller step, beside other packages on the same problem."""

import importlib.util
import time
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np
import peers
from figures import cells, spread, table
from rigs import Data, Run, shipped, simulate

from coalition_mpc import api
from coalition_mpc.agents import messages as m
from coalition_mpc.agents.controller.agent import ControllerAgent
from coalition_mpc.coalitions.game import Game
from coalition_mpc.control.local_model import local_model
from coalition_mpc.model.arrays import Floats
from coalition_mpc.schemes.robust.backup import Backup
from coalition_mpc.schemes.robust.planner import Planner
from coalition_mpc.schemes.store import ProgramStore

STEPS, TURN, ROUNDS = 400, 100, 15
SLOW_ROUNDS = 3  # in which OSQP and do-mpc take part
AGREEMENT = 1e-4
FAST_PEERS = {
    "DAQP directly": peers.daqp_directly,
    "DAQP, rewritten for bounds alone": peers.daqp_least_distance,
}
Stepper = Callable[[m.Step], Floats]
"""From a step to its inputs."""


def _our_agent(run: Run) -> Stepper:
    """All that a controller does with a step: checks, plan, safety filter, command and plans."""
    agent = ControllerAgent(ProgramStore(run.system), Game(run.system), 0, instance=1)
    for step in run.of(m.Step):
        if step.receiver == 0 and step.phase == m.STARTING:
            list(agent.receive(step))
    return lambda step: [*agent.receive(step)][0].inputs[:4]  # noqa: RUF015 - the plans count too


def _our_api(run: Run) -> Stepper:
    controller = api.Controller(run.system.rig, partition="centralized")
    return lambda step: controller.step(step.state)


def _peer(make: Callable[[peers.Problem], peers.Policy], problem: peers.Problem) -> Stepper:
    policy = make(problem)
    return lambda step: policy(step.state, step.target)


def _problem(run: Run) -> peers.Problem:
    """With our planner's bounds, which keep a margin for the noise."""
    system, steps = ProgramStore(run.system).controlled, run.system.rig.controller.horizon
    design = next(step.designs[0] for step in run.of(m.Step) if step.designs)
    model = local_model(system, design.members)
    bounds = Planner(system, model).bounds(Backup(model, design, steps).noise_margins)
    by_step = bounds.reshape(2, steps + 1, -1)
    return peers.Problem(
        run.system, by_step[:, 1:, : model.states], by_step[:, :-1, model.states :]
    )


def _timed(steppers: dict[str, Stepper], steps: list[m.Step]) -> dict[str, tuple[Floats, Floats]]:
    """The seconds and the inputs by step. They take turns, since the machine's speed drifts."""
    seconds, inputs = defaultdict(list), defaultdict(list)
    for start in range(0, len(steps), TURN):
        for name, stepper in steppers.items():
            for step in steps[start : start + TURN]:
                began = time.perf_counter()
                inputs[name].append(stepper(step))
                seconds[name].append(time.perf_counter() - began)
    return {name: (np.array(seconds[name]), np.array(inputs[name])) for name in steppers}


def _rows(data: Data, is_active: bool) -> Iterator[list[object]]:
    run = simulate(data, "centralized", STEPS)
    steps = [step for step in run.of(m.Step) if step.receiver == 0 and step.phase == m.RUNNING]
    terms = np.array([c.terms.reshape(3, -1) for c in run.of(m.Command) if c.design])
    # The planner's term is 0 unless a limit is active. The filter's has no match in a peer.
    is_planned = np.abs(terms[:, 2]).max(axis=1) < 1e-9
    chosen = (terms[:, 1].any(axis=1) == is_active) & is_planned & (np.arange(STEPS) > 0)
    problem, makers = _problem(run), FAST_PEERS | {"OSQP directly": peers.osqp_directly}
    if importlib.util.find_spec("do_mpc"):
        makers["do-mpc"] = peers.do_mpc_ipopt
    rounds: dict[str, list[tuple[Floats, Floats]]] = {}
    for number in range(ROUNDS):
        steppers = {"Our controller": _our_agent(run), "`api.Controller.step`": _our_api(run)}
        for name, make in makers.items():
            if name in FAST_PEERS or number < SLOW_ROUNDS:
                steppers[name] = _peer(make, problem)
        for name, result in _timed(steppers, steps).items():
            rounds.setdefault(name, []).append(result)
    # Each step's median over the rounds, so that the worst is a step and not an interruption.
    figures = {
        name: spread(np.median([seconds for seconds, _ in results], axis=0)[chosen])
        for name, results in rounds.items()
    }
    for name, results in rounds.items():
        gap = max(np.abs(inputs - run.inputs)[chosen].max() for _, inputs in results)
        assert gap < AGREEMENT, f"{name} differs by {gap}"
        ratios = (figures[name][0] / figures[peer][0] for peer in FAST_PEERS)
        yield [name, chosen.sum(), *cells(figures[name]), *cells(ratios, 2), f"{gap:.0e}"]


def noisy_carts() -> Data:
    """The default rig, with its push and its setpoint."""
    data = shipped("carts")
    data["simulation"]["disturbance"] = "random"
    return data


def pushed_carts() -> Data:
    """The same with weak motors, which a push every second drives to their limits."""
    data = noisy_carts()
    for k, cart in enumerate(data["carts"]):
        limits = cart["limits"] | {"input": [-0.4, 0.4]}
        data["carts"][k] = cart | {"limits": limits, "initial": {"position": 0.0, "velocity": 0.0}}
    data["simulation"]["pushes"] = [
        {"time": second, "cart": f"cart{second % 4 + 1}", "velocity": 3.5 * (-1) ** (second // 4)}
        for second in range(1, STEPS // 10)
    ]
    return data


def main() -> None:
    """Print both tables."""
    header = ["", "Steps", "Median, µs", "99%", "Worst", "Ratio to DAQP", "To the rewritten", "Gap"]
    table("A centralized step, no limit active", header, _rows(noisy_carts(), False))
    table("The same, with limits active", header, _rows(pushed_carts(), True))
