"""Fits masses, springs, damping and friction to a recorded motion.

Newton's law for each cart is linear in all of them, so the fit needs no good first guess. The
motors' `force_gain` and the encoders' `scale` set the units, and are taken on trust.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.ndimage import maximum_filter1d

from coalition_mpc.commissioning.windows import Motion, Windows
from coalition_mpc.errors import InputError
from coalition_mpc.estimation.resolution import motor_forces
from coalition_mpc.model.arrays import Flags, Floats
from coalition_mpc.rigfile.schema import WALL, Rig

MAX_CARTS = 200
FITTED_SHARE = 0.7
"""The share of the recording that is fitted, from its start. The rest is kept for checking."""
DRY_FRICTION, LOAD = "dry friction", "constant force"
"""Fitted so that they bias nothing else. A rig file has no key for them, but its box holds them."""

_MIN_WINDOWS = 4  # that do not overlap
_MOSTLY_COMPLETE = 0.75  # of the windows
_ROUNDS = 12
_OUTLIER = 6  # robust standard deviations
_MIN_SCATTER = 0.02  # of the largest force; any model is this far off
_RIDGE = 1e-11  # more would pull a stiff spring to its old value when the motion is gentle
_BOX_MARGIN = 2.0  # a window smooths the peaks to about half
_MIN_BOX = 0.01  # of a motor's force, like a rig file's default
_TOLERANCE = {"mass": 0.1, "stiffness": 0.1, "friction": 0.25, "damping": 0.25, DRY_FRICTION: 0.25}


@dataclass(frozen=True)
class Estimate:
    """The old and the fitted value of one parameter."""

    group: str
    """`carts` or `springs`."""
    index: int
    key: str
    old: float
    fitted: float
    uncertainty: float
    """About two standard errors."""
    determined: bool

    @property
    def new(self) -> float:
        """The value to write: the old one unless the data determine it."""
        return float(f"{max(self.fitted, 0.0):.4g}") if self.determined else self.old


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of `fit`. Arrays have an entry for each cart."""

    estimates: list[Estimate]
    delay: float | None
    """The dead time, s. None if the data do not determine it."""
    boxes: Floats
    """The unmodelled change of velocity in a period to allow for, m/s. NaN if unknown."""
    checked: Floats
    """Shape (3, carts), on the data kept for checking, in N rms: mass times acceleration, and what
    the old and the new rig file leave unexplained of it. NaN where a cart did not move."""
    outliers: float
    """The share of the windows that were left out as pushes."""
    gaps: str
    """Why much of the recording could not be used, with advice. Empty if most of it could."""


@dataclass(frozen=True, eq=False)
class _NewtonsLaw:
    """`terms @ parameters = force`, with a row for each window of each cart in turn."""

    names: list[tuple[str, int, str]]
    terms: sparse.csr_array
    old: Floats
    negligible: Floats
    """For each parameter, an amount that hardly changes the motion."""


def fit(motion: Motion) -> Fit:
    """Fit the first part of a motion, and check the result on the rest."""
    rig, count = motion.rig, len(motion.rig.carts)
    if count > MAX_CARTS:
        raise InputError(f"a fit takes {MAX_CARTS} carts at most, and {rig.name} has {count}")
    windows = Windows(motion)
    places = np.flatnonzero(windows.complete)
    gaps = motion.gaps if len(places) < _MOSTLY_COMPLETE * windows.complete.size else ""
    if len(places) < _MIN_WINDOWS * windows.width:
        cause = f"The rest has gaps: {gaps}. " if gaps else ""
        raise InputError(
            f"too little to fit: {len(motion.positions)} steps, with {len(places)} stretches of "
            f"{windows.width} in which no measurement or deadline was missed. {cause}Record more "
            "with `coalition-mpc excite`"
        )
    law = _law(rig, windows)
    forces = [windows.force(delay)[places].T.ravel() for delay in windows.delays]
    # Friction holds a cart at rest with whatever force it takes, which tells nothing.
    moving = windows.moving[places].T.ravel() > 0.95
    split = places[int(FITTED_SHARE * len(places))]
    fitted = moving & np.tile(places < split - windows.width // 2, count)
    checking = moving & np.tile(places >= split + windows.width // 2, count)

    declared = int(np.abs(windows.delays - rig.hardware.delay / rig.period).argmin())
    best, values, costs = declared, law.old, np.zeros(len(forces))
    for _ in range(_ROUNDS):
        weights = fitted / (1 + _scaled_residuals(law, values, forces[best], moving) ** 2 / 4) ** 2
        solver = _LeastSquares(law, weights)
        costs = np.array([weights @ (law.terms @ solver.solve(f) - f) ** 2 for f in forces])
        best = int(costs.argmin())
        values = solver.solve(forces[best])
    force = forces[best]
    # A push also leaves a trace in the windows that hold it near their edge.
    outlying = moving & (_scaled_residuals(law, values, force, moving) > _OUTLIER)
    inlying = ~maximum_filter1d(outlying.reshape(count, -1), windows.width + 1, axis=1).ravel()
    estimates = _estimates(rig, law, windows, motion.real, force, fitted & inlying)

    mass_known = np.array([e.determined for e in estimates if e.key == "mass"])
    delay_known = mass_known.any() and costs[best] < 0.5 * costs.max() and best < len(costs) - 1
    new = np.array([0.0 if e.key in (DRY_FRICTION, LOAD) else e.new for e in estimates])
    residual = law.terms @ new - force
    masses = np.array([e.new for e in estimates if e.key == "mass"])
    worst = np.abs(residual * (moving & inlying)).reshape(count, -1).max(axis=1)
    boxes = (
        np.maximum(_BOX_MARGIN * worst, _MIN_BOX * _rejectable_forces(rig)) * rig.period / masses
    )
    inertia = (masses * windows.acceleration[places]).T.ravel()
    compared = (inertia, law.terms @ law.old - forces[declared], residual)
    return Fit(
        estimates,
        round(float(windows.delays[best]) * rig.period, 9) if delay_known else None,
        np.where(mass_known, boxes, np.nan),
        np.array([_rms(values, checking & inlying, count) for values in compared]),
        float((moving & ~inlying).sum() / max(moving.sum(), 1)),
        gaps,
    )


class _LeastSquares:
    """Weighted least squares. What the data leave open stays at its old value."""

    def __init__(self, law: _NewtonsLaw, weights: Floats) -> None:
        self._law, self._weights = law, weights
        normal = (law.terms.T @ (law.terms * weights[:, None])).toarray()
        sizes = np.outer(law.negligible, law.negligible)
        self.ridge = _RIDGE * max((normal * sizes).diagonal().max(), 1e-30)
        self.inverse = np.linalg.inv(normal * sizes + self.ridge * np.eye(len(sizes))) * sizes

    def solve(self, force: Floats) -> Floats:
        law = self._law
        misfit = self._weights * (force - law.terms @ law.old)
        return np.asarray(law.old + self.inverse @ (law.terms.T @ misfit))


def _law(rig: Rig, windows: Windows) -> _NewtonsLaw:
    rows, index = windows.complete, {name: i for i, name in enumerate(rig.names)}
    length, span = int(rows.sum()), windows.width * rig.period / 10
    position, velocity = windows.position[rows], windows.velocity[rows]
    names, columns, old, negligible = [], [], [], []

    def add(name: tuple[str, int, str], value: float, small: float, on: dict[int, Floats]) -> None:
        places = np.concatenate([i * length + np.arange(length) for i in on])
        entries = (np.concatenate(list(on.values())), places, [0, len(places)])
        columns.append(sparse.csc_array(entries, shape=(length * len(index), 1)))
        names.append(name)
        old.append(value)
        negligible.append(small)

    for i, (cart, force) in enumerate(zip(rig.carts, motor_forces(rig), strict=True)):
        add(("carts", i, "mass"), cart.mass, cart.mass / 1e3, {i: windows.acceleration[rows, i]})
        add(("carts", i, "friction"), cart.friction, 2e-3 * cart.mass / span, {i: velocity[:, i]})
        add(("carts", i, DRY_FRICTION), 0.0, 2e-3 * force, {i: windows.direction[rows, i]})
        add(("carts", i, LOAD), 0.0, 2e-3 * force, {i: np.ones(length)})
    for k, spring in enumerate(rig.springs):
        ends = [index[name] for name in spring.between if name != WALL]
        mass = min(rig.carts[i].mass for i in ends)
        for key, axis, small in (
            ("stiffness", position, 1e-5 * mass / span**2),
            ("damping", velocity, 2e-3 * mass / span),
        ):
            stretch = axis[:, ends[0]] - (axis[:, ends[1]] if ends[1:] else 0.0)
            on = dict(zip(ends, (stretch, -stretch), strict=False))
            add(("springs", k, key), getattr(spring, key), small, on)
            if key == "damping" and not ends[1:]:
                # To a wall, it acts just like friction, which takes the change.
                negligible[-1] *= 1e-6
    return _NewtonsLaw(
        names, sparse.csr_array(sparse.hstack(columns)), np.array(old), np.array(negligible)
    )


def _scaled_residuals(law: _NewtonsLaw, values: Floats, force: Floats, rows: Flags) -> Floats:
    """Each row's residual in robust standard deviations."""
    residual = np.abs(law.terms @ values - force)
    scatter = 1.48 * np.median(residual[rows]) if rows.any() else 0.0
    return np.asarray(residual / max(scatter, _MIN_SCATTER * np.abs(force).max(), 1e-30))


def _estimates(
    rig: Rig, law: _NewtonsLaw, windows: Windows, real: bool, force: Floats, rows: Flags
) -> list[Estimate]:
    solver = _LeastSquares(law, rows.astype(float))
    values, inverse = solver.solve(force), solver.inverse
    # The scatter is taken row by row, since a run at rest says little about a run in motion.
    squares = rows * ((law.terms @ values - force) ** 2 + (2e-3 * force) ** 2)
    scatter = (law.terms.T @ (law.terms * squares[:, None])).toarray()
    uncertainties = 2 * np.sqrt(
        np.abs((inverse @ scatter * inverse).sum(axis=1)) * windows.width / 2
    )
    if real:  # where the acceleration is mostly the encoder's rounding, the fit shrinks the mass
        rounding_bias = np.zeros(len(values))
        for i, (cart, used) in enumerate(
            zip(rig.carts, rows.reshape(len(rig.carts), -1), strict=True)
        ):
            variance = (windows.noise_gain * cart.hardware.scale) ** 2 / 12
            rounding_bias[law.names.index(("carts", i, "mass"))] = used.sum() * variance * cart.mass
        uncertainties += 3 * np.abs(inverse @ rounding_bias)
    # Without a known force, all parameters can be scaled together.
    unobservable = (solver.ridge * inverse.diagonal() / law.negligible**2 > 0.01) | (
        not force[rows].any()
    )
    estimates = []
    for (group, index, key), old, value, uncertainty, negligible, is_unobservable in zip(
        law.names, law.old, values, uncertainties, law.negligible, unobservable, strict=True
    ):
        allowed = _TOLERANCE.get(key, 0.0) * value
        if key != "mass":
            plausible = value > -negligible - uncertainty  # it is not clearly negative
            allowed = max(allowed, negligible) if plausible else 0.0
        known = bool(uncertainty < allowed and not is_unobservable)
        estimates.append(
            Estimate(group, index, key, float(old), float(value), float(uncertainty), known)
        )
    return estimates


def _rejectable_forces(rig: Rig) -> Floats:
    """The force on each cart that the motors can cancel, which is far less through springs."""
    return motor_forces(rig) * [1.0 if cart.driven else 0.1 for cart in rig.carts]


def _rms(values: Floats, rows: Flags, count: int) -> Floats:
    used = rows.reshape(count, -1).sum(axis=1)
    squares = (rows * values**2).reshape(count, -1).sum(axis=1)
    return np.where(used, np.sqrt(squares / np.maximum(used, 1)), np.nan)
