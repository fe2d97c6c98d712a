"""Stiff rigs split under envelopes, and their coalitions pay."""

from dataclasses import replace

import coalitions
import guarantee
import numpy as np
import pytest
from chains import CHAINS, STIFF
from faults import FaultyLoop
from rigs import changed, simulate, start

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.loop import ARBITER
from coalition_mpc.control.modes import RECOVERING

SHORT = replace(STIFF, carts=6)
ALONE = "/".join(f"cart{i + 1}" for i in range(6))


def at_rest(setpoints=(), **sections):
    data = SHORT.rig(0, steps=1)
    data["setpoints"] = [{"time": 0.2, "cart": f"cart{i}", "position": to} for i, to in setpoints]
    return changed(data, **sections)


def is_within_guarantee(run):
    broken = guarantee.envelopes(run)["steps outside an envelope"]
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
