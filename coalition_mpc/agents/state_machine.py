"""Named states, and the only transitions between them that may happen."""

from collections.abc import Collection, Mapping
from enum import Enum
from typing import Generic, TypeVar

State = TypeVar("State", bound=Enum)


class StateMachine(Generic[State]):
    """Its owner keeps it private, and shows only `state`."""

    def __init__(self, transitions: Mapping[State, Collection[State]], first: State) -> None:
        self._transitions, self.state = transitions, first

    def move_to(self, state: State) -> None:
        """Make a transition. One that is not in the table is a bug."""
        if state not in self._transitions[self.state]:
            raise RuntimeError(f"there is no transition from {self.state.name} to {state.name}")
        self.state = state
