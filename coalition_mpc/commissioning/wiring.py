"""Checks each cart's signs and scale from its response to pulses, with no trust in the model."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from coalition_mpc.commissioning.windows import Motion, Windows
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.system import System

_PLAUSIBLE_GAIN = (0.55, 1.8)  # of the expected response; a guessed mass can be a third off
_SIGNIFICANT = 6  # standard errors, as if the overlapping windows were independent
_MIN_TRAVEL = 3  # encoder steps
_MIN_COMPLETE = 0.4  # of the windows


@dataclass(frozen=True)
class Finding:
    """The verdict on one cart."""

    cart: str
    good: bool
    text: str


@dataclass(frozen=True)
class _Response:
    gain: float
    """Acceleration under the motor's force, over what the rig file expects. 0 if unclear."""
    pulls: dict[int, int]
    """By neighbour: 1 if the cart follows its position, -1 if it moves against it, 0 if unclear."""


def check_wiring(system: System, motion: Motion) -> list[Finding]:
    """A finding for each cart.

    A motor tells only whether it agrees with its encoder. The springs tell which is reversed.
    """
    carts, windows = system.rig.carts, Windows(motion)
    responses = [_response(system, windows, i) for i in range(len(carts))]
    # Each encoder's sign, where known. A cart that follows its motor is taken to be right.
    signs = {i: 1 for i, response in enumerate(responses) if response.gain > 0}
    reached = list(signs)
    for near in reached:
        for far in system.neighbours[near]:
            pull = responses[far].pulls[near] or responses[near].pulls[far]
            if far not in signs and pull:
                signs[far] = signs[near] * pull
                reached.append(far)
    findings = []
    for i, (cart, response) in enumerate(zip(carts, responses, strict=True)):
        seen = motion.positions[~np.isnan(motion.positions[:, i]), i]
        still = len(seen) > 2 * windows.width and np.ptp(seen) < _MIN_TRAVEL * cart.hardware.scale
        opposed = [j for j, pull in response.pulls.items() if pull < 0 < responses[j].gain]
        good, text = _verdict(system, i, response.gain, signs.get(i, 0), still, opposed)
        # A few gaps can hide a response or blur its size. Many can even reverse it.
        is_clear = good or still or opposed or min(response.gain, signs.get(i, 0)) < 0
        is_trusted = is_clear and windows.complete.sum() > _MIN_COMPLETE * windows.complete.size
        if motion.gaps and not is_trusted and _has_gap_in_pulses(motion, i, windows.width):
            good, text = False, f"cannot be judged, since {motion.gaps}. Then try again"
        findings.append(Finding(cart.name, good, text))
    return findings


def _has_gap_in_pulses(motion: Motion, i: int, width: int) -> bool:
    """Whether a period is unknown near this cart's pulses. If it had none, any period counts."""
    pulsed = np.abs(motion.forces[:, i]) > 0
    near = maximum_filter1d(pulsed, 2 * width + 1) if pulsed.any() else slice(None)
    return bool(np.isnan(motion.positions[near]).any())


def _verdict(
    system: System, i: int, gain: float, sign: int, still: bool, opposed: list[int]
) -> tuple[bool, str]:
    cart = system.rig.carts[i]
    encoder, motor = (
        f"hardware.sign to {-cart.hardware.sign}",
        f"force_gain to {-cart.force_gain:g}",
    )
    if still:
        return False, (
            "did not move. Check its encoder, its channel and its motor's power, or beat friction "
            "with a larger --force"
        )
    if sign < 0:
        return False, f"its encoder is reversed. Set its {encoder}"
    if gain < 0 < sign:
        return False, f"its motor is reversed. Set its {motor}"
    if gain < 0:
        return False, (
            "its encoder or its motor is reversed. If its position falls when you move it forward, "
            f"set its {encoder}; if not, set its {motor}"
        )
    if not cart.driven:
        unknown = "cannot be judged until the carts that pull it are right, and move it clearly"
        return (True, "follows its springs") if sign else (False, unknown)
    if not gain:
        return False, "gave no clear answer. Check its motor's channel, or try a larger --force"
    if opposed:
        return False, (
            f"counts the other way than {system.names[opposed[0]]}. On the one whose position "
            "falls when you move it forward, reverse both hardware.sign and force_gain"
        )
    text = f"moves the right way, {gain:.2f} times as much as expected"
    if _PLAUSIBLE_GAIN[0] < gain < _PLAUSIBLE_GAIN[1]:
        return True, text
    return False, f"{text}. Check its hardware.scale, its force_gain and its mass"


def _response(system: System, windows: Windows, i: int) -> _Response:
    cart, near, rows = system.rig.carts[i], system.neighbours[i], windows.complete
    others = np.column_stack(
        [
            windows.position[rows][:, [*near, i]],
            windows.velocity[rows][:, [*near, i]],
            windows.direction[rows, i],
            np.ones(rows.sum()),
        ]
    )
    if len(others) < 3 * others.shape[1]:
        return _Response(0.0, dict.fromkeys(near, 0))
    fits = [
        _regress(
            np.column_stack([windows.force(delay)[rows, i] / cart.mass, others]),
            windows.acceleration[rows, i],
        )
        for delay in windows.delays[::2]
    ]
    _, clear = min(fits, key=lambda fit: fit[0])
    return _Response(float(clear[0]), {j: int(np.sign(clear[1 + k])) for k, j in enumerate(near)})


def _regress(columns: Floats, wanted: Floats) -> tuple[float, Floats]:
    """The residual's size, and the coefficients with those that are not clear set to zero."""
    sizes = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    scaled = columns / sizes
    inverse = np.linalg.inv(scaled.T @ scaled + 1e-10 * np.eye(len(sizes)))
    found = inverse @ scaled.T @ wanted
    residual = float(np.sqrt(np.mean((wanted - scaled @ found) ** 2)))
    clear = np.abs(found) > _SIGNIFICANT * residual * np.sqrt(inverse.diagonal())
    return residual, np.where(clear, found, 0.0) / sizes
