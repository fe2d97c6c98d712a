"""The ways in which a step avoids a solver, against the ways that they stand in for."""

import numpy as np
import pytest
from rigs import shipped, simulate, system_of

from coalition_mpc import api
from coalition_mpc.agents import messages as m
from coalition_mpc.agents.loop import Loop
from coalition_mpc.control.effect import Effect
from coalition_mpc.control.few_bounds import FewBounds
from coalition_mpc.control.least_change import least_change
from coalition_mpc.control.local_model import local_model
from coalition_mpc.schemes.robust.backup import Backup
from coalition_mpc.schemes.store import ProgramStore


def test_a_guess_that_proves_itself_is_the_solvers_optimum_whatever_it_began_as():
    random, answered, refused = np.random.default_rng(0), 0, 0
    for _ in range(300):
        count, size = random.integers(2, 40), random.integers(1, 12)
        unit = 10 ** random.uniform(-4, 4, count)
        matrix = random.normal(size=(count, size))
        matrix[0] *= random.choice([0, 1e-7, 1])  # a value that can hardly be moved
        matrix[1] = matrix[-1] + random.choice([0, 1e-6, 1]) * matrix[1]  # nearly the same bound
        effect, values = (
            Effect.dense(matrix * unit[:, None]),
            0.7 * random.normal(size=count) * unit,
        )
        bounds = np.outer([-1, 1], unit) * random.choice([1, 1, 1e6], (2, count))
        expected, problem = least_change(effect, values, bounds, unit), FewBounds(effect, unit)
        for known in (0, 3):
            guess = [(int(random.integers(2)), int(random.integers(count))) for _ in range(known)]
            found = problem.solve(values, bounds, guess)
            if found is not None:
                assert found / unit == pytest.approx(expected / unit, abs=1e-7)
                assert all(found[k] == pytest.approx(bounds[side, k]) for side, k in guess)
            answered += found is not None and bool(guess)
            refused += expected is None
    assert min(answered, refused) > 50


def test_a_chain_of_nearly_opposite_bounds_gives_no_values_that_cannot_be_reached():
    random, answered = np.random.default_rng(0), 0
    for _ in range(4000):
        size = random.integers(3, 9)
        matrix = np.eye(size + 1, size) * 10 ** random.uniform(-1.99, -1.3, size)
        matrix[0, 0] = 1.0
        matrix = matrix - np.eye(size + 1, size, -1)  # a positive sum of its rows is 0
        matrix = matrix @ np.linalg.qr(random.normal(size=(size, size)))[0]
        values = -random.random(size + 1) * 10 ** random.uniform(-11, 0)
        bounds = np.outer([0, 1e6], unit := np.ones(size + 1))
        found = FewBounds(Effect.dense(matrix), unit).solve(values, bounds, [])
        if found is not None:
            change = np.linalg.lstsq(matrix, found - values, rcond=None)[0]
            assert values + matrix @ change == pytest.approx(found, abs=2e-8)
            answered += 1
    assert answered > 10


@pytest.mark.parametrize("name", ["carts", "bench", "power_network"])
def test_the_filters_quick_bound_accepts_only_what_the_unmoved_plan_proves(name):
    run, random, accepted = simulate(shipped(name), steps=60), np.random.default_rng(0), 0
    system = ProgramStore(run.system).controlled
    for design in {d.id: d for step in run.of(m.Step) for d in step.designs}.values():
        backup = Backup(local_model(system, design.members), design, system.rig.controller.horizon)
        backup.prepare_for_steps()
        for _ in range(0 if backup._shares is None else 200):
            size = backup._shares.shape[1]
            given = random.normal(size=size) * (random.random(size) < 0.2)
            if share := (backup._shares @ np.abs(given)).max():
                values = backup._unmoved.of(given * (1 - 1e-12) / share)
                assert ((backup._room[0] <= values) & (values <= backup._room[1])).all()
                accepted += 1
    assert accepted > 100


def eventful_bench():
    data = shipped("bench", setpoints=[{"time": 1.0, "cart": "cart1", "position": 0.05}])
    forces = [{"time": t, "cart": "cart2", "force": f} for t, f in ((2.0, 4.0), (2.8, 0.0))]
    pushes = [{"time": 0.6, "cart": "cart4", "velocity": 0.6}]
    data["simulation"] = {"disturbance": "random", "forces": forces, "pushes": pushes}
    return data


@pytest.mark.parametrize(
    ("data", "partition", "steps"),
    [
        (eventful_bench(), "centralized", 220),
        (eventful_bench(), "cart1/cart2+cart3/cart4", 220),
        (shipped("power_network"), "decentralized", 60),
        (shipped("paper"), "cart1+cart2/cart3+cart4", 40),
    ],
    ids=["centralized", "with envelopes", "known loads", "paper"],
)
def test_asking_only_the_leaders_gives_the_inputs_of_the_whole_loop(data, partition, steps):
    system, sent = system_of(data), []
    controller = api.Controller(system.rig, partition=partition)
    loop, whole_steps = Loop(system, controller._fixed, sent.append), 0
    for k in range(steps):
        if k == 180:
            loop.send([m.Setpoint("cart4", -0.02), m.Load("cart3", np.array([1.0]))])
            loop.drain()
            controller.set_setpoint("cart4", -0.02)
            controller.set_load("cart3", [1.0])
        loop.run(k + 1)
        state = next(message for message in reversed(sent) if isinstance(message, m.State))
        whole_steps += controller._loop._resting_goal is None
        assert controller.step(state.state).tolist() == state.input.tolist()
        if k % 30 == 29:
            verdict = controller.propose(partition)
            assert (verdict.accepted, verdict.step) == (True, k)
    assert controller._loop.plant.leadership.epoch == loop.plant.leadership.epoch
    assert whole_steps < steps / 2
