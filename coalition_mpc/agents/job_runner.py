"""Where agents send slow work, so that they need no thread of their own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from coalition_mpc.control.progress import Interrupted, task

Result_co = TypeVar("Result_co", covariant=True)


class Job(Protocol[Result_co]):
    """The part of a `Future` that agents use."""

    def done(self) -> bool:
        """Whether the job has ended."""

    def result(self) -> Result_co:
        """What it returned. Raises what it raised."""


JobRunner = Callable[[Callable[[], Any]], Job[Any]]
"""Starts a job. The jobs of one runner run one at a time."""


@dataclass(frozen=True)
class _Ended:
    """Unlike a `Future`, it can be copied and pickled."""

    value: Any = None
    error: Exception | None = None

    def done(self) -> bool:
        return True

    def result(self) -> Any:
        if self.error is not None:
            raise self.error
        return self.value


class _Abandoned:
    """To its agent, it is a job that takes longer than the rest of the run."""

    def done(self) -> bool:
        return False

    def result(self) -> Any:
        raise Interrupted


def run_now(job: Callable[[], Any]) -> Job[Any]:
    """The job runner of deterministic runs: the job is done before this returns.

    Only if the run is ending is a design abandoned. Nothing is raised into the caller's loop.
    """
    try:
        with task(is_interruptible=True):
            return _Ended(job())
    except Interrupted:
        return _Abandoned()
    except Exception as error:  # noqa: BLE001 - it is raised again to whoever asks for the result
        return _Ended(error=error)
