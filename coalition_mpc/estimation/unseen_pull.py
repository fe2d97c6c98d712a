"""Finds a cart that moves while its reading stands still, by its pull on a neighbour."""

import numpy as np

from coalition_mpc.estimation.force_balance import MODEL_ERROR, ForceBalance
from coalition_mpc.estimation.standstill import Standstill
from coalition_mpc.model import discretize
from coalition_mpc.model.arrays import Floats
from coalition_mpc.rigfile.schema import Rig

_SHARE_OF_ROOM = 0.2  # from a reading to its limit: less unseen travel is left alone
_LEAST_PULL = 0.15  # of the neighbour's threshold
_LARGEST_STEP = 0.075  # of that threshold: what a pull may grow by between two samples
_CONFIRMING_SAMPLES = 2


class UnseenPull:
    """Watches the unexplained force on each neighbour of a cart whose reading stands still.

    A neighbour is sampled only while it slides in the direction that is being watched. Its dry
    friction is then the same in each sample, and no earlier friction can have opposed it more. So
    friction cannot look like a pull. A push or a new load can, but it comes in one step, whereas
    a cart stretches its spring little by little, and no more than the force on it allows.

    The arrays have an entry for each cart, each of its neighbours, and each of the two directions.
    """

    def __init__(self, rig: Rig, threshold: Floats) -> None:
        springs = discretize.cart_dynamics(rig)[0][1::2, ::2].tocoo()
        joins = (springs.row != springs.col) & (springs.data > 0)
        self._neighbour, self._cart = np.tile(springs.row[joins], 2), np.tile(springs.col[joins], 2)
        self._per_metre = np.tile(springs.data[joins], 2)  # the neighbour's acceleration, 1/s^2
        self._direction = np.repeat([1.0, -1.0], joins.sum())
        self._least = _LEAST_PULL * threshold[self._neighbour]
        self._largest_step = _LARGEST_STEP * threshold[self._neighbour]
        # Two samples: the one from which the pull has grown, and the latest.
        self._first, self._last = np.zeros((2, 4, len(self._cart)))
        self._confirmations = np.zeros(len(self._cart), dtype=int)
        self._is_watching = False

    def reset(self) -> None:
        """Drop the evidence, while the motors are off."""
        self._is_watching = False

    def find(self, balance: ForceBalance, standstill: Standstill) -> tuple[int, int, float] | None:
        """A cart that has moved unseen, the neighbour that feels it, and the distance, m."""
        cart, neighbour, direction = self._cart, self._neighbour, self._direction
        of_neighbour = np.vstack([balance.residuals, balance.acceleration])[:, neighbour]
        free_pull = self._per_metre * standstill.unseen[0, cart]
        sample = direction * np.vstack([of_neighbour, free_pull])
        slides = (standstill.direction * (standstill.unchanged_ticks == 0))[neighbour] == direction
        is_too_sudden = sample[0] - self._last[0] > self._largest_step
        restart = slides & (is_too_sudden | (sample[0] < self._first[0]))
        restart |= ~(standstill.still[cart] & self._is_watching)
        self._first = np.where(restart, sample, self._first)
        self._last = np.where(restart | slides, sample, self._last)
        self._is_watching = True

        felt, known_pull, acceleration, free_pull = self._last - self._first
        certain = felt - MODEL_ERROR * (np.abs(known_pull) + np.abs(acceleration))
        travel = np.minimum(felt, 2 * free_pull) / self._per_metre
        room = standstill.room(cart, direction)
        suspect = (certain > self._least) & (travel > _SHARE_OF_ROOM * room)
        self._confirmations = np.where(suspect, self._confirmations + slides, 0)
        confirmed = self._confirmations >= _CONFIRMING_SAMPLES
        if not confirmed.any():
            return None
        k = int(confirmed.argmax())
        return int(cart[k]), int(neighbour[k]), float(travel[k])
