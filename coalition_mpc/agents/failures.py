"""Turns an exception in a controller or the arbiter into an event, for which the plant stops."""

from collections.abc import Callable, Iterator

from coalition_mpc.agents import messages as m
from coalition_mpc.errors import describe_exception


class FailureReporter:
    """`stamp` gives the agent's present run, step and epoch."""

    def __init__(self, name: str, stamp: Callable[[], tuple[int, int, int]]) -> None:
        self._name, self._stamp = name, stamp
        self._last: tuple[object, ...] = ()

    def guard(self, answers: Iterator[m.Message]) -> Iterator[m.Message]:
        """Pass an agent's answers on."""
        try:
            yield from answers
        except Exception as error:  # noqa: BLE001 - the plant stops the rig, and names it
            yield from self.report(error)

    def report(self, error: Exception) -> list[m.Event]:
        """A failure that repeats is reported once for each step."""
        stamp, text = self._stamp(), f"{self._name} failed: {describe_exception(error)}"
        last, self._last = self._last, (stamp, text)
        event = m.Event(*stamp, "error", m.FAILURE, self._name, 0.0, text)
        return [] if last == self._last else [event]
