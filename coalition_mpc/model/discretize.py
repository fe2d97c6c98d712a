"""The carts' equations of motion, and two ways to sample a continuous plant."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from coalition_mpc.model.arrays import Floats
from coalition_mpc.rigfile.schema import WALL, Rig

Hold = Callable[
    [sparse.csr_array, sparse.csr_array, float, Sequence[int]],
    tuple[sparse.csr_array, sparse.csr_array],
]
"""From a continuous `A`, `B`, a period and the subsystems' sizes to the discrete `A` and `B`."""

# Entries below this cannot change a double-precision sum, and dropping them keeps a chain banded.
_NEGLIGIBLE = 1e-20


def cart_dynamics(
    rig: Rig, mass_scale: float = 1.0, stiffness_scale: float = 1.0
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """`(A, F)` of `dx/dt = A x + F force`, with `x` each cart's position and velocity in turn."""
    count = len(rig.carts)
    index = {cart.name: i for i, cart in enumerate(rig.carts)}
    mass = [cart.mass * mass_scale for cart in rig.carts]
    a: defaultdict[tuple[int, int], float] = defaultdict(float)
    force: dict[tuple[int, int], float] = {}
    for i, cart in enumerate(rig.carts):
        a[2 * i, 2 * i + 1] = 1.0
        a[2 * i + 1, 2 * i + 1] = -cart.friction / mass[i]
        force[2 * i + 1, i] = 1.0 / mass[i]
    for spring in rig.springs:
        for near, far in (spring.between, spring.between[::-1]):
            if near == WALL:
                continue
            i = index[near]
            for axis, constant in enumerate((spring.stiffness * stiffness_scale, spring.damping)):
                a[2 * i + 1, 2 * i + axis] -= constant / mass[i]
                if far != WALL:
                    a[2 * i + 1, 2 * index[far] + axis] += constant / mass[i]
    return _matrix(a, (2 * count, 2 * count)), _matrix(force, (2 * count, count))


def _matrix(entries: dict[tuple[int, int], float], shape: tuple[int, int]) -> sparse.csr_array:
    """SciPy's `dok_array` does the same, but is slow to fill."""
    rows, columns = np.array(list(entries), dtype=np.int32).T
    matrix = sparse.csr_array((list(entries.values()), (rows, columns)), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def motor_gains(rig: Rig) -> sparse.csr_array:
    """The force on each cart per unit of each motor's input."""
    driven = [i for i, cart in enumerate(rig.carts) if cart.driven]
    gains = [rig.carts[i].force_gain for i in driven]
    shape = (len(rig.carts), len(driven))
    return sparse.csr_array((gains, (driven, range(len(driven)))), shape=shape)


def encoder_steps(rig: Rig) -> Floats:
    """The distance per count of each cart's encoder, m."""
    return np.array([cart.hardware.scale for cart in rig.carts])


def exact_hold(
    a: sparse.csr_array, b: sparse.csr_array, period: float, _sizes: Sequence[int] = ()
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Sample `dx/dt = A x + B u` with `u` held over each period."""
    transition, integral = _exponential(a, period)
    return transition, sparse.csr_array(integral @ b)


def hold_per_subsystem(
    a: sparse.csr_array, b: sparse.csr_array, period: float, sizes: Sequence[int]
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The paper's sampling: each subsystem alone, its neighbours' states held like inputs."""
    own = diagonal_blocks(a, sizes)
    transition, integral = _exponential(own, period)
    return sparse.csr_array(transition + integral @ (a - own)), sparse.csr_array(integral @ b)


def diagonal_blocks(a: sparse.csr_array, sizes: Sequence[int]) -> sparse.csr_array:
    """`a` without the couplings between subsystems of these sizes."""
    entries, owner = a.tocoo(), np.repeat(np.arange(len(sizes)), sizes)
    inside = owner[entries.row] == owner[entries.col]
    return sparse.csr_array((entries.data * inside, (entries.row, entries.col)), shape=a.shape)


def _exponential(a: sparse.csr_array, period: float) -> tuple[sparse.csr_array, sparse.csr_array]:
    """`exp(A T)` and its integral from 0 to T, by scaling and squaring a Taylor series.

    SciPy's sparse `expm` solves a linear system, which fills in the whole matrix.
    """
    norm = float(abs(a).sum(axis=1).max()) * period
    squarings = max(0, math.ceil(math.log2(max(norm, 1e-300))))
    interval = period / 2**squarings
    term = sparse.csr_array(sparse.identity(a.shape[0]))
    transition, integral = term, term * interval
    for order in range(1, 22):
        term = _pruned(term @ a * (interval / order))
        transition = transition + term
        integral = integral + term * (interval / (order + 1))
    for _ in range(squarings):
        integral = _pruned(integral + transition @ integral)
        transition = _pruned(transition @ transition)
    return transition, integral


def _pruned(matrix: sparse.csr_array) -> sparse.csr_array:
    matrix.data[np.abs(matrix.data) < _NEGLIGIBLE] = 0.0
    matrix.eliminate_zeros()
    return matrix
