"""Large problems: the staged forms against the stored ones, progress, and the limits of size."""

from dataclasses import replace

import numpy as np
import pytest

from coalition_mpc import api
from coalition_mpc.agents.job_runner import run_now
from coalition_mpc.agents.loop import Loop
from coalition_mpc.comparison import plain_mpc
from coalition_mpc.comparison.plain_loop import closed_loop
from coalition_mpc.control import progress
from coalition_mpc.control.local_model import local_model
from coalition_mpc.errors import InputError
from coalition_mpc.model.controlled import controlled
from coalition_mpc.offline.simulation import simulate
from coalition_mpc.rigfile import sizes
from coalition_mpc.schemes.robust import backup_values, plan_values
from coalition_mpc.schemes.robust.prepared_gain import prepared_gain
from coalition_mpc.schemes.robust.tube import Tail, find_tail
from coalition_mpc.schemes.selection import build_system

CASES = [((0,), 1), ((1, 2), 2), ((1, 2), 16), ((0, 1, 2, 3), 21)]


def system_of(name="bench", **controller):
    rig = api.load_rig(name)
    settings = rig.controller.model_copy(update=controller)
    return build_system(rig.model_copy(update={"controller": settings}))


def both_forms(monkeypatch, module, make):
    for largest in (10**9, 0):
        monkeypatch.setattr(module, "LARGEST_MATRIX", largest)
        yield make()


def assert_same_map(stored, staged):
    every = np.arange(len(stored.head) + len(stored.tail))
    matrix, rng = stored.rows(every), np.random.default_rng(0)
    close = {"rtol": 0, "atol": 1e-11 * np.abs(matrix).max()}
    for which in (every, every[3::7], every[:0]):
        np.testing.assert_allclose(staged.rows(which), matrix[which], **close)
    change = rng.normal(size=matrix.shape[1])
    np.testing.assert_allclose(staged.of(change), matrix @ change, **close)


@pytest.mark.parametrize(("members", "steps"), CASES)
def test_a_staged_plan_equals_the_stored_one(monkeypatch, members, steps):
    system = controlled(system_of())
    model = local_model(system, members)
    gain = prepared_gain(system, model)
    stored, staged = both_forms(
        monkeypatch, plan_values, lambda: plan_values.PlanValues(model, gain, steps)
    )
    assert_same_map(stored.moves, staged.moves)
    assert_same_map(stored.with_slacks[0], staged.with_slacks[0])
    np.testing.assert_array_equal(stored.with_slacks[1], staged.with_slacks[1])
    np.testing.assert_allclose(staged.moves.row_sizes(), np.linalg.norm(stored.moves.head, axis=1))
    given = np.random.default_rng(0).normal(size=model.states + steps * model.coupling.shape[1])
    np.testing.assert_allclose(staged.unmoved(given), stored.unmoved(given), atol=1e-9)


@pytest.mark.parametrize(("members", "steps"), CASES[1:])
@pytest.mark.parametrize("share", [0.0, 0.3])
def test_a_staged_backup_plan_equals_the_stored_one(monkeypatch, members, steps, share):
    model = local_model(controlled(system_of()), members)
    tail = Tail(model, find_tail(model, model.limits).gain, model.limits, steps + 2)
    reaches = np.random.default_rng(0).random((tail.steps - 1, len(tail.size))) < share
    stored, staged = both_forms(
        monkeypatch, backup_values, lambda: backup_values.backup_values(model, tail, reaches, steps)
    )
    for pair in zip(stored, staged, strict=True):
        assert_same_map(*pair)


def test_a_staged_run_at_its_limits_equals_the_stored_one(monkeypatch):
    system = system_of()
    system = replace(system, initial=np.array([0.05, 0.8, -0.03, -0.8, 0, 0.5, 0.06, 0.7]))
    stored = simulate(system, steps=30)
    for module in (plan_values, backup_values):
        monkeypatch.setattr(module, "LARGEST_MATRIX", 0)
    assert np.abs(stored.inputs.values).max() == pytest.approx(15)
    staged = simulate(system, steps=30)
    np.testing.assert_allclose(staged.inputs.values, stored.inputs.values, atol=1e-8)


@pytest.mark.parametrize("rate", [None, 3.0])
def test_a_large_plain_mpc_equals_the_condensed_one(monkeypatch, rate):
    system = replace(system_of(), initial=np.array([0.05, 0.8, -0.03, -0.8, 0, 0.5, 0.06, 0.7]))
    if rate:
        changes = np.outer([-rate, rate], np.ones(4))
        monkeypatch.setitem(vars(system), "change_limits", changes)
        monkeypatch.setitem(vars(system), "has_rate_limit", np.ones(4, dtype=bool))
    _, condensed = closed_loop(system, 20, centralized=True)
    monkeypatch.setattr(plain_mpc, "_LARGEST_MATRIX", 0)
    np.testing.assert_allclose(closed_loop(system, 20, centralized=True)[1], condensed, atol=1e-6)


def test_only_a_long_design_says_where_it_is(monkeypatch):
    lines = []
    for first_line in (1e9, 0.0):
        assert not lines
        monkeypatch.setattr(progress, "_FIRST_LINE", first_line)
        with progress.watch(lines.append):
            simulate(system_of(), "centralized", 1)
    assert lines[0].startswith("designing cart1+cart2+cart3+cart4: solving a Riccati equation")


@pytest.mark.parametrize("stages", [0, 200, 1500])
def test_an_interrupted_design_ends_the_simulation_in_order(stages):
    asked = []

    def is_ending():
        asked.append(True)
        return len(asked) > stages

    with progress.watch(print, is_ending):
        recording = simulate(system_of(), interrupted=lambda: len(asked) > stages)
    assert recording.summary.steps < 500
    assert recording.summary.stopped is None


def test_a_patient_call_gives_its_result_or_its_error():
    with progress.watch(print):
        assert run_now(lambda: progress.patiently(lambda: 3)).result() == 3
        with pytest.raises(ZeroDivisionError):
            run_now(lambda: progress.patiently(lambda: 1 / 0)).result()


def test_a_size_beyond_a_limit_is_refused_with_its_remedy(monkeypatch):
    with pytest.raises(InputError, match=r"48,000,000 numbers.*40,000,000.*horizon to 912"):
        simulate(system_of("paper", horizon=1000), "centralized")
    monkeypatch.setattr(sizes, "MOST_STATES", 6)
    system = system_of()
    for start in (api.simulate, api.check_rig, api.Controller):
        with pytest.raises(InputError, match=r"it has 8 states, and the limit is 6\. Use smaller"):
            start(system.rig, partition="centralized")
    loop = Loop(replace(system, initial=system.operating_state))
    loop.run(30)
    decision = loop.propose("centralized")
    assert not decision.accepted
    assert "too large to design" in decision.reason
