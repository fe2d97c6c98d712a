"""No tolerance at a near limit grows with the far limit."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from rigs import changed, simulate, system_of

from coalition_mpc.control.invariance_law import InvarianceLaw
from coalition_mpc.control.local_model import local_model
from coalition_mpc.control.problem import Problem
from coalition_mpc.control.target import TARGET_SHARE, Goal, SteadyStates
from coalition_mpc.schemes.robust.designer import RobustDesigner

CASE = Path(__file__).parents[1] / "cases" / "hidden_breach_wide.yaml"
NEAR = 0.01
ORIGIN = np.zeros(3)

pytestmark = pytest.mark.parametrize("side", [-1, 1], ids=["near below", "near above"])


def rig(side, far=2e5, **sections):
    """One cart, with a limit 1 cm away on `side` and a push towards it."""
    data = yaml.safe_load(CASE.read_text())
    data["carts"][0]["limits"]["position"] = sorted([side * NEAR, -side * far])
    data["simulation"]["pushes"][0]["velocity"] *= -side
    return changed(data, **sections)


def model_of(data):
    return local_model(system_of(data), (0,))


@pytest.mark.parametrize("far", [0.1, 2e5])
def test_a_far_limit_hides_no_breach(side, far):
    assert simulate(rig(side, far)).summary.limit_violations == 4


def test_a_far_limit_hides_no_disturbance(side):
    data = rig(side, simulation={"pushes": [{"time": 0.1, "cart": "a", "velocity": 0.025}]})
    data["carts"][0]["limits"] |= {"position": [-1, 1], "velocity": sorted([side, -side * 2e5])}
    assert len(simulate(data).events("disturbance")) == 1


@pytest.mark.parametrize("solver", ["daqp", "osqp"])
def test_a_far_limit_neither_loses_a_plan_nor_lets_one_pass_the_near_limit(side, solver):
    narrow, wide = model_of(rig(side, 0.1)), model_of(rig(side))
    reference, problem = Problem(narrow, 25, "daqp"), Problem(wide, 25, solver)
    starts = -side * np.random.default_rng(0).uniform([-NEAR, -1], [0.06, 0.3], (100, 2))
    barely_outside = side * NEAR * np.array([[1 + 1e-6, 0], [1.1, 0]])
    for start in (*starts, *barely_outside):
        plan = problem.solve(start, wide.limits, ORIGIN)
        assert (plan is None) == (reference.solve(start, narrow.limits, ORIGIN) is None)
        assert plan is None or (side * plan[:, 0]).max() <= NEAR * (1 + 2e-8)
    assert problem.solver_calls > 10
    assert "a.position is" in problem.explain(barely_outside[0], wide.limits, ORIGIN)


def test_a_plan_that_cannot_come_to_rest_is_refused(side):
    model = model_of(rig(side))
    start = np.array([side * 0.001, 0])
    assert Problem(model, 1, "daqp").solve(start, model.limits, ORIGIN) is None


def test_an_error_outside_its_tube_is_noticed(side):
    system = system_of(rig(side))
    law = InvarianceLaw(local_model(system, (0,)), RobustDesigner(system).design((0,), {}))
    edge = law.margin[int(side > 0), 0]
    law.error_response[0, 0] = edge
    assert law.in_tube()
    law.error_response[0, 0] = edge + side * 1e-6
    assert not law.in_tube()


def test_a_target_keeps_to_the_near_limit_and_its_shortfall_is_told(side):
    model, tracked = model_of(rig(side, 1e12)), np.array([True])
    steady = SteadyStates(model, tracked)
    goal = Goal(np.array([side * NEAR]), tracked, np.zeros(0))
    target = steady.reachable(goal, model.limits)
    assert target[0] == pytest.approx(side * NEAR * TARGET_SHARE)
    assert steady.shortfall(target, goal) == pytest.approx(side * NEAR * (1 - TARGET_SHARE))
