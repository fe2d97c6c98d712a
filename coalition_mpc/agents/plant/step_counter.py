"""The number of the plant's present step."""


class StepCounter:
    """The number goes up with each step taken, and with each tick recorded during a stop."""

    def __init__(self) -> None:
        self.step = 0
        self.is_open = False
        self.last_opened = (-1, 0)
        """The number and the epoch of the last step that the controllers were asked to take."""
        self._is_used_up = self._is_late = False
        self._last_sampled = -1

    def begin_tick(self, is_late: bool) -> None:
        """Move on from a number that is used up. `is_late` says that ticks were skipped."""
        if self._is_used_up:
            self.step, self._is_used_up = self.step + 1, False
        self._is_late = self._is_late or is_late

    def take_lateness(self) -> bool:
        """Whether a tick was late since the last call."""
        is_late, self._is_late = self._is_late, False
        return is_late

    def open(self, epoch: int) -> None:
        """Begin a step."""
        self.is_open, self.last_opened = True, (self.step, epoch)

    def settle(self) -> None:
        """End the open step."""
        self.step, self.is_open = self.step + 1, False

    def abandon(self, skip_number: bool) -> None:
        """Drop the open step, if any. Controllers never take the same number twice."""
        if self.is_open and skip_number:
            self.step += 1
        self.is_open = False

    def sample_without_step(self, needs_own_number: bool) -> None:
        """Note a state outside control. The record takes only the first state of each number.

        A used number stays until the next tick, so that the answers to this one still fit.
        """
        if needs_own_number and self._last_sampled == self.step:
            self.step += 1
        self._last_sampled, self._is_used_up = self.step, needs_own_number
