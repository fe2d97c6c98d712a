"""The benchmarks of the guarantee and of faults can find what they look for."""

from collections import Counter
from dataclasses import replace

import faults
import guarantee
import pytest
from chains import CHAINS
from rigs import robust_carts, shipped, simulate, start

from coalition_mpc.comparison.plain_loop import closed_loop
from coalition_mpc.comparison.tracking import tracking_cost
from coalition_mpc.schemes.robust.backup import Backup
from coalition_mpc.schemes.robust.planner import Planner


def test_a_law_that_overdraws_the_inputs_is_found_although_they_are_clipped(monkeypatch):
    data = robust_carts(at_rest=True, setpoints=[{"time": 0, "cart": "cart1", "position": 1.5}])
    for cart in data["carts"]:
        cart["limits"]["input"] = [-0.2, 0.2]
    for broken in (False, True):
        if broken:
            monkeypatch.setattr(Planner, "within", lambda _, unconstrained, *__: unconstrained)
            monkeypatch.setattr(Backup, "begins_with", lambda *_, **__: True)
        loop, run = start(data, "centralized")
        loop.run(10)
        assert abs(run.inputs).max() <= 0.2
        assert bool(guarantee.commands_past_a_limit(run)) == broken


def test_without_the_filter_the_reckless_planners_break_limits_and_envelopes(monkeypatch):
    monkeypatch.setattr(Backup, "begins_with", lambda *_, **__: True)
    found = sum((guarantee.trial(guarantee.LOOPS_PER_RIG + loop) for loop in range(4)), Counter())
    assert found["steps past a state limit"]
    assert found["steps outside an envelope"]


def test_jobs_end_one_after_another_when_their_time_has_passed():
    jobs, ended = faults.SlowJobs(lambda _: 2.25), []
    first, second = jobs(lambda: "design"), jobs(lambda: 1 / 0)
    for tick in range(6):
        jobs.work(1.0, lambda tick=tick: ended.append((tick, first.done(), second.done())))
    assert ended == [(2, True, False), (4, True, True)]
    assert first.result() == "design"
    assert isinstance(second.exception(), ZeroDivisionError)


def test_an_adoption_that_takes_longer_than_the_last_plan_stops_the_rig():
    for seconds, stops in ((0.1, False), (0.5, True)):
        loop, _ = start(shipped("bench"), loop=faults.SlowArbiterLoop, duration=lambda s=seconds: s)
        loop.run(5)
        loop.kill(0)
        loop.run(50)
        assert loop.stopped == stops
        assert ("still being designed" in loop.plant.interlock.reason) == stops


def test_a_measured_arbiter_starts_without_the_designs_of_earlier_ones():
    loop, _ = start(shipped("carts"), loop=faults.SlowArbiterLoop)
    first = loop.arbiter._checker
    loop.kill(faults.ARBITER)
    loop.revive(faults.ARBITER)
    assert len({id(c.store) for c in (loop.checker, first, loop.arbiter._checker)}) == 3


@pytest.mark.slow
def test_a_cart_is_not_left_alone_with_a_setpoint_that_it_cannot_hold():
    run = simulate(replace(CHAINS[-1], uneven=True).rig(3, 420))
    plain = closed_loop(run.system, 420, centralized=True)
    cost = tracking_cost(run.system, run.states, run.inputs)
    assert cost < 1.05 * tracking_cost(run.system, *plain)
