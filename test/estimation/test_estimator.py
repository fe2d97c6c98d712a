import numpy as np
import pytest
from benches import with_cart
from rigs import random_carts, shipped

from coalition_mpc.backends.kinds import system_for
from coalition_mpc.errors import InputError
from coalition_mpc.estimation.estimator import Estimator, design_observer
from coalition_mpc.model import arrays, discretize
from coalition_mpc.offline.inspection import inspect
from coalition_mpc.rigfile.loader import rig_from_data
from coalition_mpc.schemes.selection import build_system


def coarse():
    """Fast, with an encoder whose step dwarfs the disturbance."""
    data = shipped("one_motor", period=0.002)
    for i in range(3):
        with_cart(data, i, hardware={"scale": 2.3e-5}, disturbance={"velocity": 3e-4})
    return data


RIGS = {
    "bench": shipped("bench"),
    "a period late": shipped("bench", hardware={"delay": 0.02}),
    "one and a half late": shipped("bench", hardware={"delay": 0.03}),
    "one motor": shipped("one_motor"),
    "coarse": coarse(),
}


class Truth:
    """The rig's own model, in half periods, with disturbances at the ticks."""

    def __init__(self, data, age=0.0):
        self.rig = rig = rig_from_data(data)
        self.declared, self._age = build_system(rig), age
        self._observer = design_observer(self.declared)
        half = discretize.exact_hold(*discretize.cart_dynamics(rig), rig.period / 2)
        self._a, self._f = (matrix.toarray() for matrix in half)
        self._late = round(2 * rig.hardware.delay / rig.period)
        self._gains = discretize.motor_gains(rig).toarray()
        self.steps = np.array([cart.hardware.scale for cart in rig.carts])

    def strays(self, kicks, roundings, inputs):
        """By step: the estimate's departure from the model, and the truth's from the estimate."""
        count, declared = len(self.steps), self.declared
        forces = np.repeat(inputs @ self._gains.T, 2, axis=0)
        forces = np.vstack([np.zeros((2 + self._late, count)), forces])
        states = [np.zeros(2 * count)]
        for half, force in enumerate(forces[: 2 * len(kicks)]):
            states.append(self._a @ states[-1] + self._f @ force + kicks[half // 2] * (half % 2))
        estimating = Estimator(self._observer, self.rig.period)
        estimating.start(0, np.zeros(count))
        estimates = [estimating.predict(1)]
        for k in range(1, len(kicks) - 3):
            estimating.forces[k] = self._gains @ inputs[k - 1]
            positions = states[2 * k - round(2 * self._age)][::2] + roundings[k]
            age = np.full(count, self._age * self.rig.period) if self._age else None
            estimating.measure(k, positions, age)
            estimates.append(estimating.predict(k + 1))
        found = np.array(estimates)
        modelled = found[:-1] @ declared.A.T + inputs[: len(found) - 1] @ declared.B.T
        true = np.array(states[2 + self._late :: 2])[: len(found)]
        return found[1:] - modelled, true - found


def worst_cases(truth, axis, length):
    """The corner sequences that take one axis of each stray as far as it can go at the end."""
    box, count = truth.declared.disturbance, len(truth.steps)
    sizes, idle = (
        np.concatenate([box, truth.steps / 2]),
        np.zeros((length, truth.declared.B.shape[1])),
    )

    def strays(noise):
        return truth.strays(noise[:, : 2 * count], noise[:, 2 * count :], idle)

    responses = []
    for source in range(3 * count):
        noise = np.zeros((length, 3 * count))
        noise[5, source] = 1.0
        responses.append([stray[:, axis] for stray in strays(noise)])
    for which in (0, 1):
        signs = np.sign([response[which] for response in responses]).T[::-1]
        noise = np.zeros((length, 3 * count))
        noise[1 : len(signs) + 1] = signs * sizes
        yield np.abs(strays(noise)[which][:, axis]).max()


@pytest.mark.parametrize("name", RIGS)
@pytest.mark.parametrize("axis", [2, 3], ids=["position", "velocity"])
def test_the_bounds_hold_against_the_worst_corners_and_are_tight(name, axis):
    truth = Truth(RIGS[name])
    system = system_for(truth.rig, "serial")
    step, error = worst_cases(truth, axis, 400 if name == "coarse" else 150)
    assert 0.75 < step / system.disturbance[axis] <= 1
    assert 0.75 < error / system.estimation_error[axis] <= 1


@pytest.mark.parametrize(
    ("name", "plant", "age"),
    [
        *((name, "serial", 0.0) for name in RIGS),
        ("bench", "ros2_control", 0.5),
        ("bench", "ros2_control", 1.0),
    ],
)
def test_the_bounds_hold_under_random_corners_and_large_inputs(name, plant, age):
    truth, random = Truth(RIGS[name], age), np.random.default_rng(1)
    system = system_for(truth.rig, plant)

    def corners(sizes):
        return np.repeat(random.choice([-1, 1], (500, len(sizes))), 3, axis=0) * sizes

    inputs = corners(system.input_limits[1])
    step, error = truth.strays(
        corners(truth.declared.disturbance), corners(truth.steps / 2), inputs
    )
    assert (np.abs(step) <= system.disturbance).all()
    assert (np.abs(error) <= system.estimation_error).all()


def test_a_constant_force_does_not_bias_the_estimate():
    truth = Truth(shipped("one_motor"))
    push = discretize.exact_hold(*discretize.cart_dynamics(truth.rig), 0.01)[1] @ [0, 0, 2.0]
    _, error = truth.strays(np.tile(push, (600, 1)), np.zeros((600, 3)), np.zeros((600, 1)))
    assert np.abs(error[-1]).max() < 1e-9 < 1e-4 < np.abs(error[3]).max()


def test_sparse_and_dense_arithmetic_give_the_same_bounds(monkeypatch):
    rig = rig_from_data(random_carts(np.random.default_rng(1), 30))
    dense = system_for(rig, "serial")
    monkeypatch.setattr(arrays, "_LARGEST_DENSE", 0)
    sparse = system_for(rig, "serial")
    assert sparse.disturbance == pytest.approx(dense.disturbance, rel=1e-4)
    assert sparse.estimation_error == pytest.approx(dense.estimation_error, rel=1e-4)


def test_a_long_chain_keeps_the_observer_banded():
    system = build_system(rig_from_data(random_carts(np.random.default_rng(1), 300)))
    assert design_observer(system).transition.nnz < 120 * 300


@pytest.mark.parametrize("plant", ["serial", "ros2_control"])
def test_the_bench_has_a_feasible_start_as_a_real_plant(plant):
    assert inspect(system_for(rig_from_data(shipped("bench")), plant), None)["feasible"]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (with_cart(shipped("bench"), 1, hardware={"scale": 0.3}), "leaves nothing of its limit"),
        (
            shipped("bench", springs=[{"between": ["wall", "cart1"], "stiffness": 19_000}]),
            "springs are too stiff",
        ),
        (shipped("three_scalars"), "only a rig of carts"),
    ],
)
def test_a_rig_that_cannot_be_estimated_is_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        system_for(rig_from_data(data), "serial")
