"""Where agents send slow work, so that they need no thread of their own."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

JobRunner = Callable[[Callable[[], Any]], Future[Any]]
"""Starts a job. The jobs of one runner run one at a time."""


def run_now(job: Callable[[], Any]) -> Future[Any]:
    """The job runner of deterministic runs: the job is done before this returns."""
    future: Future[Any] = Future()
    try:
        future.set_result(job())
    except Exception as error:  # noqa: BLE001 - it is raised again to whoever asks for the result
        future.set_exception(error)
    return future
