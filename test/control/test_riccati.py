"""The Riccati equation, against SciPy's QZ method."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from coalition_mpc.control import riccati


@pytest.mark.parametrize("seed", range(20))
def test_doubling_solves_a_usual_equation_by_itself(seed, monkeypatch):
    monkeypatch.delattr(riccati, "solve_discrete_are")
    random = np.random.default_rng(seed)
    n = int(random.integers(1, 20))
    a, b = random.normal(size=(n, n)) / np.sqrt(n), random.normal(size=(n, (n + 1) // 2))
    q, r = (np.diag(random.uniform(0.01, 1, size)) for size in b.shape)
    expected = solve_discrete_are(a, b, q, r)
    assert np.abs(riccati.solve_riccati(a, b, q, r) - expected).max() < 1e-10 * expected.max()


@pytest.mark.parametrize(
    ("poles", "state_weights", "input_weight"),
    [
        pytest.param([2.0, 0.5], [0.0, 1.0], 1.0, id="the cost hides an unstable motion"),
        pytest.param([2.0, 0.5], [1.0, 1.0], 0.0, id="the input is free"),
        pytest.param([2.0, 0.5], [1.0, 1.0], 1e-14, id="the input is nearly free"),
        pytest.param([1.0, 0.5], [1e-14, 1.0], 1.0, id="a motion takes millions of steps"),
    ],
)
def test_a_hard_equation_gets_the_stabilizing_solution(poles, state_weights, input_weight):
    problem = np.diag(poles), np.ones((2, 1)), np.diag(state_weights), np.array([[input_weight]])
    assert np.allclose(riccati.solve_riccati(*problem), solve_discrete_are(*problem), 1e-9, 1e-12)


def test_an_unstable_motion_that_no_input_reaches_has_no_solution():
    with pytest.raises(np.linalg.LinAlgError):
        riccati.solve_riccati(np.diag([2.0, 0.5]), np.array([[0.0], [1.0]]), np.eye(2), np.eye(1))
