"""A frozen encoder stops the rig in time, and a cart that is really held does not."""

import numpy as np
import pytest
from encoder_faults import healthy_run, trial
from rigs import shipped, system_of

from coalition_mpc.estimation.encoder_faults import EncoderFaultDetector


def assert_stopped_in_time(outcome):
    assert outcome.named
    assert outcome.unseen < 0.045
    assert not outcome.past_before
    assert not outcome.past_after


@pytest.mark.parametrize(
    ("situation", "seed"),
    [("during a push", 3), ("during a push", 4), ("during a move", 7), ("settling", 11)],
)
def test_a_cart_that_drifts_unseen_is_felt_by_its_neighbour(situation, seed):
    outcome = trial(situation, seed)
    assert_stopped_in_time(outcome)
    assert "its pull on" in outcome.reason


@pytest.mark.parametrize(("situation", "seed"), [("during a move", 27), ("during a push", 25)])
def test_a_cart_is_stopped_in_time_though_friction_holds_its_neighbour(situation, seed):
    assert_stopped_in_time(trial(situation, seed))


def test_a_freeze_between_two_samples_is_not_taken_for_a_load():
    assert_stopped_in_time(trial("during a push", 28))


@pytest.mark.parametrize(
    ("condition", "seed"),
    [("changing loads", 1), ("near a limit", 1), ("one_motor", 1), ("braking", 1), ("excite", 1)],
)
def test_dry_friction_raises_no_alarm(condition, seed):
    assert healthy_run(condition, seed) == ""


def test_no_evidence_builds_up_while_a_steady_load_holds_a_cart_near_its_limit():
    detector = EncoderFaultDetector(system_of(shipped("bench")))
    noise = np.random.default_rng(1)
    for tick in range(3000):
        positions = np.array([0.095, 1e-5 * noise.integers(2), 0, 0])
        forces = np.array([5.0, -1.9, 0, 0]) + noise.uniform(-0.05, 0.05, 4)
        assert detector.inspect(tick, positions, positions, forces, tick > 10) == ""
