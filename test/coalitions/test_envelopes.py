"""Stiff rigs split under envelopes, and their coalitions pay."""

from dataclasses import replace

import coalitions
import guarantee
import numpy as np
import pytest
from chains import CHAINS, STIFF, Chain
from faults import FaultyLoop
from rigs import changed, simulate, start

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.loop import ARBITER, PLANT
from coalition_mpc.control.modes import RECOVERING

SHORT = replace(STIFF, carts=6)
ALONE = "/".join(f"cart{i + 1}" for i in range(6))


def at_rest(setpoints=(), **sections):
    data = SHORT.rig(0, steps=1)
    data["setpoints"] = [{"time": 0.2, "cart": f"cart{i}", "position": to} for i, to in setpoints]
    return changed(data, **sections)


def is_within_guarantee(run):
    found = guarantee.envelopes(run)
    broken = sum(found[failure] for failure in guarantee.FAILURES)
    return broken == run.summary.limit_violations == run.summary.steps_outside_guarantee == 0


@pytest.mark.slow
@pytest.mark.parametrize("uneven", [False, True], ids=["even", "uneven"])
@pytest.mark.parametrize(
    ("chain", "cost", "links"),
    list(zip(CHAINS, [0.05, 0.02, 0.02, 0.05, 0.05], [0.25, 0.25, 0.25, 1, 1], strict=True)),
    ids=str,
)
def test_free_coalitions_cost_little_more_than_a_plain_centralized_mpc(chain, cost, links, uneven):
    chain = replace(chain, uneven=uneven)
    free, plain = (
        coalitions.measure(chain, contender, seed=7, steps=225)
        for contender in (coalitions.FREE, coalitions.PLAIN_CENTRALIZED)
    )
    assert free["cost"] < (1 + cost) * plain["cost"]
    assert 0 < free["links"] <= links
    assert free["past"] == 0
    assert free["outside"] == 0 or not chain.moves


def test_a_push_forms_its_whole_coalition_in_one_switch_and_the_wait_is_counted():
    push = {"time": 0.2, "cart": "cart6", "velocity": 0.9}
    run = simulate(changed(replace(STIFF, carts=12).rig(0, 110), simulation={"pushes": [push]}))
    assert "+" not in run.partitions[11] + run.partitions[-1]
    assert "cart3+cart4+cart5+cart6+cart7+cart8+cart9" in run.partitions[12]
    assert [state.step for state in run.steps if (state.mode == RECOVERING).any()] == [10, 11]
    assert run.summary.limit_violations == 0


@pytest.mark.parametrize("noise", ["random", "worst"])
def test_noise_at_rest_leaves_a_stiff_chain_apart_and_within_its_envelopes(noise):
    run = simulate(at_rest(simulation={"disturbance": noise}), steps=600)
    assert set(run.partitions) == {ALONE}
    assert guarantee.envelopes(run)["steps split by envelopes"] == 600
    assert is_within_guarantee(run)


@pytest.mark.parametrize("by_topic", [False, True])
def test_a_cart_goes_beyond_its_envelope_in_a_coalition_and_rests_in_a_new_one(by_topic):
    loop, run = start(at_rest([] if by_topic else [(3, 0.02)]))
    loop.run(10)
    loop.send([m.Setpoint("cart3", 0.02)] * by_topic)
    loop.run(300)
    assert ("cart2+cart3+cart4" in run.partitions[10]) != by_topic
    assert "cart2+cart3+cart4" in run.partitions[13]
    assert run.partitions[-1] == ALONE
    assert run.states[-1, ::2] == pytest.approx(0.02 * np.eye(6)[2], abs=1e-5)
    assert is_within_guarantee(run)


@pytest.mark.parametrize(
    ("partition", "settings"), [(ALONE, {}), ("", {"max_size": 2})], ids=["held", "capped"]
)
def test_envelopes_that_no_coalition_lifts_follow_their_targets_in_stages(partition, settings):
    data = at_rest([(i, 0.07) for i in range(1, 7)], coalitions=settings)
    run = simulate(changed(data, simulation={"disturbance": "worst"}), partition, steps=400)
    assert run.states[300:, ::2].mean() == pytest.approx(0.07, abs=0.004)
    assert run.steps[-1].epoch > 4
    assert is_within_guarantee(run)


@pytest.mark.parametrize("step", [14, 20, 120])
def test_a_restarted_arbiter_places_the_envelopes_again_and_breaks_none(step):
    data = at_rest([(i, 0.05) for i in range(1, 7)], simulation={"disturbance": "worst"})
    loop, run = start(data, ALONE, FaultyLoop)
    loop.run(step)
    loop.kill(ARBITER)
    loop.run(step + 5)
    loop.revive(ARBITER)
    loop.run(250)
    assert run.states[200:, ::2].mean() == pytest.approx(0.05, abs=0.004)
    assert is_within_guarantee(run)


@pytest.mark.parametrize("commits", [1, 2])
def test_a_new_arbiter_does_not_take_the_last_switch_of_the_old_one_for_its_own(commits):
    class Restarting(FaultyLoop):
        """The arbiter is replaced just after a commit, and the new one's first offer is lost."""

        seen = 0

        def deliver(self, address, message):
            super().deliver(address, message)
            if address == PLANT and getattr(message, "action", "") == m.COMMIT:
                self.seen += 1
                if self.seen == commits:
                    self.start_arbiter(777)
                    list(self.arbiter.receive(run.steps[-1]))

    loop, run = start(at_rest([(1, 0.04)]), ALONE, Restarting)
    for _ in range(60):
        loop.period()
        if run.steps and (centres := loop.arbiter._handshake.centres(run.steps[-1])) is not None:
            assert loop.plant.leadership.coalitions[1].design.centre[3] == centres[0]
    assert loop.seen > commits
    assert is_within_guarantee(run)


def test_the_neighbours_plans_may_all_be_lost():
    class WithoutPlans(FaultyLoop):
        def post(self, address, message):
            if isinstance(message, m.Step):
                message = replace(message, lockstep=False)
            if not isinstance(message, m.Plan):
                super().post(address, message)

    loop, run = start(
        at_rest([(2, 0.012)], simulation={"disturbance": "worst"}), ALONE, WithoutPlans
    )
    loop.run(200)
    assert not any(command.fresh_plans for command in run.of(m.Command))
    assert run.states[100:, 2].mean() == pytest.approx(0.012, abs=0.002)
    assert is_within_guarantee(run)


def test_a_move_at_one_end_of_a_coalition_narrows_the_envelope_at_its_other_end_too():
    run = simulate(at_rest([(1, 0.05)]), "cart1/cart2+cart3/cart4/cart5/cart6", steps=120)
    assert run.steps[-1].epoch > 1
    assert is_within_guarantee(run)


def lazy_and_pushed(velocity, **settings):
    """With these weights and this horizon, the planner alone would let a cart pass its limit."""
    data = Chain(4, 60, motor=8).rig(0, steps=150)
    for cart in data["carts"]:
        del cart["weights"]
    data["simulation"]["pushes"] = [{"time": 0.2, "cart": "cart2", "velocity": velocity}]
    return simulate(changed(data, controller={"horizon": 1}, coalitions=settings))


@pytest.mark.parametrize("settings", [{}, {"dwell_time": 1.0}, {"max_size": 1}, {"epsilon": 100}])
@pytest.mark.parametrize("velocity", [0.3, 0.45, 0.9])
def test_waiting_to_be_joined_passes_no_limit_and_never_follows_a_safe_step(velocity, settings):
    run = lazy_and_pushed(velocity, **settings)
    outside = [state.step for state in run.steps if (state.mode == RECOVERING).any()]
    assert run.summary.limit_violations == 0
    assert outside == list(range(10, 10 + len(outside)))
    assert len(outside) < 60


def test_nobody_waits_for_a_coalition_that_cannot_come():
    waits = [
        any(step.may_wait for step in lazy_and_pushed(0.45, **settings).of(m.Step))
        for settings in ({}, {"dwell_time": 1.0}, {"max_size": 1})
    ]
    assert waits == [True, False, False]


def test_a_start_outside_an_envelope_that_can_be_reached_in_one_step_is_within_the_guarantee():
    part = {"A": [[0.5]], "B": [[1]], "limits": {"state": [[-2, 2]], "input": [[-1, 1]]}}
    parts = [
        part | {"name": name, "coupling": {other: [[0.8]]}, "initial": [start]}
        for name, other, start in (("a", "b", 1.4), ("b", "a", 0.0))
    ]
    data = {"format": 1, "period": 1, "subsystems": parts, "coalitions": {"max_size": 1}}
    run = simulate(data, steps=30)
    assert run.of(m.Switch)[0].designs[0].bounds[2] < 1.4
    assert is_within_guarantee(run)
