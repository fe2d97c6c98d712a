"""Lets long designs say where they are, and be interrupted.

A design calls `stage` between its slow parts. That does nothing unless the program has called
`watch`, and the design runs within a `task`.
"""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

Result = TypeVar("Result")

_FIRST_LINE = 2.0  # s
_LATER_LINES = 5.0  # s between them
_POLL = 0.1  # s
_THREAD = "patient call"


class Interrupted(BaseException):
    """Ends an interruptible task. It is no failure, so `except Exception` lets it pass."""


class _Watcher(NamedTuple):
    say: Callable[[str], None]
    is_ending: Callable[[], bool]


@dataclass
class _Task:
    watcher: _Watcher
    is_interruptible: bool
    began: float
    next_line: float
    subject: str = ""
    doing: str = ""

    def look_up(self) -> None:
        if self.is_interruptible and self.watcher.is_ending():
            raise Interrupted
        if (now := time.monotonic()) >= self.next_line:
            self.next_line = now + _LATER_LINES
            self.watcher.say(f"designing {self.subject}: {self.doing} ({now - self.began:.0f} s)")


_watchers: list[_Watcher] = []
_task: ContextVar[_Task | None] = ContextVar("task", default=None)  # each thread has its own


@contextmanager
def watch(
    say: Callable[[str], None], is_ending: Callable[[], bool] = lambda: False
) -> Iterator[None]:
    """Within the block, the tasks of all threads give their lines to `say`."""
    _watchers.append(_Watcher(say, is_ending))
    try:
        yield
    finally:
        _watchers.pop()


@contextmanager
def task(is_interruptible: bool = False) -> Iterator[None]:
    """Work that may be long. If it `is_interruptible`, the end of a run raises `Interrupted`."""
    now = time.monotonic()
    new = _Task(_watchers[-1], is_interruptible, now, now + _FIRST_LINE) if _watchers else None
    token = _task.set(new)
    try:
        yield
    finally:
        _task.reset(token)


def stage(subject: str, doing: str) -> None:
    """Begin a part of the design of `subject`."""
    if current := _task.get():
        current.subject, current.doing = subject, doing
        current.look_up()


def proceed() -> None:
    """Go on with the present stage."""
    if (current := _task.get()) and current.subject:
        current.look_up()


def patiently(call: Callable[[], Result]) -> Result:
    """Make a call that stays long in compiled code, where Python would heed no signal.

    In a watched task of the main thread it gets its own, which an interruption leaves behind.
    """
    if _task.get() is None or threading.current_thread() is not threading.main_thread():
        return call()
    future: Future[Result] = Future()

    def work() -> None:
        try:
            future.set_result(call())
        except Exception as error:  # noqa: BLE001 - it is raised again below
            future.set_exception(error)

    threading.Thread(target=work, name=_THREAD, daemon=True).start()
    while not wait([future], _POLL).done:
        proceed()
    return future.result()


def has_call_under_way() -> bool:
    """Whether a call of `patiently` runs. It would crash if its libraries were now unloaded."""
    return any(thread.name == _THREAD for thread in threading.enumerate())
