"""Ctrl-C inside an OSQP solve reaches Python, and is not taken for an infeasible problem."""

import ctypes
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import osqp
import pytest

from coalition_mpc.control.solvers import make_solver


def installed_handler():
    """The address of the C function that handles SIGINT now."""
    action = (ctypes.c_void_p * 32)()
    ctypes.CDLL(None).sigaction(signal.SIGINT, None, action)
    return action[0]


def slow_problem():
    """A function that solves a feasible problem, in many iterations."""
    random = np.random.default_rng(0)
    rows = random.normal(size=(200, 80))
    middle, solver = rows @ random.normal(size=80), make_solver("osqp", rows)
    return lambda: solver.solve(middle - 0.1, middle + 0.1)


@pytest.fixture
def heard():
    """The SIGINTs that Python has handled."""
    signals = []
    before = signal.signal(signal.SIGINT, lambda number, _: signals.append(number))
    yield signals
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("lands_on_solver", [True, False])
def test_ctrl_c_during_a_solve_is_handled_and_the_answer_is_the_same(heard, lands_on_solver):
    solve, pythons, solving_thread = slow_problem(), installed_handler(), threading.get_ident()
    expected, ended = solve(), threading.Event()

    def press():
        while installed_handler() == pythons and not ended.wait(1e-4):
            pass
        thread = solving_thread if lands_on_solver else threading.get_ident()
        signal.pthread_kill(thread, signal.SIGINT)

    with ThreadPoolExecutor(1) as pool:
        pressed, answers = pool.submit(press), [solve()]
        while not pressed.done() and len(answers) < 200:
            answers.append(solve())
        ended.set()
    assert expected is not None
    assert all(np.array_equal(answer, expected) for answer in answers)
    assert heard == [signal.SIGINT]


@pytest.fixture
def late_ctrl_c(monkeypatch):
    """The next solve ends as it does when the signal comes after OSQP's last look at its flag."""
    real_solve = osqp.OSQP.solve

    def solve(model, **settings):
        monkeypatch.undo()
        result, library = real_solve(model, **settings), ctypes.CDLL(model.ext.__file__)
        library.osqp_start_interrupt_listener()
        signal.raise_signal(signal.SIGINT)
        library.osqp_end_interrupt_listener()
        return result

    monkeypatch.setattr(osqp.OSQP, "solve", solve)


@pytest.mark.usefixtures("late_ctrl_c")
def test_ctrl_c_in_the_last_iteration_is_handled_once(heard):
    solve = slow_problem()
    assert np.array_equal(solve(), solve())
    assert heard == [signal.SIGINT]


@pytest.mark.usefixtures("late_ctrl_c", "heard")
def test_pythons_own_handler_ends_the_solve_and_the_solver_can_be_used_again():
    signal.signal(signal.SIGINT, signal.default_int_handler)
    solve = slow_problem()
    with pytest.raises(KeyboardInterrupt):
        solve()
    assert solve() is not None


@pytest.mark.usefixtures("heard")
def test_solves_on_two_threads_give_the_handler_back():
    pythons, solves = installed_handler(), [slow_problem(), slow_problem()]
    with ThreadPoolExecutor(2) as pool:
        for _ in range(5):
            list(pool.map(lambda solve: solve(), solves))
            assert installed_handler() == pythons
