"""Calls a plug-in on a thread of its own, so that the caller outlives a call that hangs."""

import atexit
import ctypes
import math
import threading
import time
import traceback
import weakref
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from numbers import Real
from pathlib import Path
from queue import SimpleQueue
from typing import Any, TypeVar

from coalition_mpc.errors import CoalitionError
from coalition_mpc.phrases import quoted

TIME_LIMIT = 10.0
"""Seconds for one call, unless the plug-in has a `time_limit`."""
_PACKAGE = Path(__file__).resolve().parents[1]
_LAST_WAIT = 2.0  # s at the exit, for calls that hang
_LONGEST_TEXT = 300  # characters of an exception's

Result = TypeVar("Result")
_Jobs = SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None]
_QUEUES: weakref.WeakKeyDictionary[threading.Thread, _Jobs] = weakref.WeakKeyDictionary()


class PluginError(CoalitionError):
    """A plug-in has raised, hung or returned nonsense. The text names it."""


class NonsenseError(Exception):
    """What is wrong with a plug-in's answer. The text completes a sentence about the call."""


class Caller:
    """Makes the calls of the plug-in `title`, such as `the rule mine.py:Mine`, on one thread.

    A call that hangs keeps that thread, and later calls get another. Unless `after_hang` is given,
    the call is interrupted as far as Python can do that. If it is given, the call is left alone,
    and `after_hang` follows it on its thread.
    """

    def __init__(self, title: str, after_hang: Callable[[], Any] | None = None) -> None:
        self.title, self._after_hang = title, after_hang
        self._worker: _Worker | None = None
        self._hung: list[Future[Any]] = []
        self.perform: Callable[[Callable[[], Any]], Any] = lambda job: job()
        """Runs each call on its thread."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Caller, (self.title, self._after_hang)  # a copy starts its own thread

    @property
    def is_hung(self) -> bool:
        """Whether a call that was given up, or what follows it, is still running."""
        return not all(future.done() for future in self._hung)

    def wait_for_hung(self, seconds: float) -> None:
        """Give those calls some more time."""
        wait(self._hung, seconds)

    def call(self, action: str, job: Callable[[], Result], seconds: float) -> Result:
        """The result of `job`, or a `PluginError`. `action` says when, such as `in read()`."""
        worker = self._worker = self._worker or _Worker()
        future: Future[Result] = worker.submit(partial(self.perform, job))
        try:
            wait([future], None if seconds > threading.TIMEOUT_MAX else seconds)
        finally:  # also for Ctrl-C
            if is_hung := not future.done():
                self._give_up(worker, future)
        if is_hung:
            raise PluginError(f"{self.title} hung {action}: no answer within {seconds:g} s")
        if isinstance(error := future.exception(), NonsenseError):
            raise PluginError(f"{self.title} {error} {action}")
        if error is not None:
            raise PluginError(f"{self.title} failed {action}: {_describe(error)}") from error
        return future.result()

    def _give_up(self, worker: "_Worker", future: Future[Any]) -> None:
        self._worker = None
        if self._after_hang is None:
            worker.interrupt()
        else:
            future = worker.submit(self._after_hang)
        self._hung = [*(earlier for earlier in self._hung if not earlier.done()), future]


def time_limit_of(plugin: object, title: str) -> float:
    """The seconds that a plug-in may take for one call."""
    limit = getattr(plugin, "time_limit", TIME_LIMIT)
    if isinstance(limit, bool) or not isinstance(limit, Real) or not 0 < float(limit) <= math.inf:
        raise PluginError(f"{title} has a time_limit of {quoted(limit)}: give seconds, above 0")
    return float(limit)


class _Worker:
    """Its thread ends with it. Unlike an executor's, it does not keep the process from ending."""

    def __init__(self) -> None:
        self._jobs: _Jobs = SimpleQueue()
        self._thread = threading.Thread(target=_work, args=(self._jobs,), daemon=True)
        self._thread.start()
        _QUEUES[self._thread] = self._jobs
        weakref.finalize(self, self._jobs.put, None)

    def submit(self, job: Callable[[], Result]) -> Future[Result]:
        future: Future[Result] = Future()
        self._jobs.put((job, future))
        return future

    def interrupt(self) -> None:
        """Raise `SystemExit` in the thread, so that an endless loop does not keep a core."""
        thread = ctypes.c_ulong(self._thread.ident or 0)
        ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(SystemExit))


def _work(jobs: _Jobs) -> None:
    while entry := jobs.get():
        job, future = entry
        try:
            result = job()
        except BaseException as error:  # noqa: BLE001 - `call` names it; a plug-in may even exit
            future.set_exception(error)
        else:
            future.set_result(result)
        entry = job = future = result = None  # type: ignore[assignment]  # they keep it alive


@atexit.register
def _end_threads() -> None:
    """If Python has to clear up a thread that has used SciPy's `splu`, it exits with an error."""
    deadline = time.monotonic() + _LAST_WAIT
    for thread, jobs in list(_QUEUES.items()):
        jobs.put(None)
        thread.join(max(deadline - time.monotonic(), 0.0))


def _describe(error: BaseException) -> str:
    """One line, with the deepest place in the plug-in's own file."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if _PACKAGE not in Path(frame.filename).parents and "importlib" not in frame.filename
    ]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    text = " ".join(str(error).split())[:_LONGEST_TEXT]
    return f"{type(error).__name__}{': ' * bool(text)}{text}{place}"
