"""Writes the plant's files and terminal on a thread, so that neither can hold up a step."""

import threading
from collections import deque
from collections.abc import Callable

from coalition_mpc.agents import messages as m
from coalition_mpc.errors import describe_exception
from coalition_mpc.output.run_log import RunLog

_BATCH_INTERVAL = 0.05  # s between batches, which are then short enough not to delay a tick
_MAX_QUEUED = 200_000  # messages kept for a terminal or a disk that has stalled


class WriterThread:
    """Writes to a `RunLog` in the background. The summary is counted at once, and never lags."""

    def __init__(
        self, run_log: RunLog, perform: Callable[[Callable[[], None]], None] = lambda job: job()
    ) -> None:
        """`perform` runs each batch on the thread."""
        self.run_log, self._perform = run_log, perform
        self.failure = ""
        """The first exception on the thread, in words. Later messages are still written."""
        self._queue: deque[tuple[m.Message, bool]] = deque()
        self._lost = 0
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def add(self, message: m.Message) -> None:
        """Count a message, and queue it. This never waits."""
        is_sample = self.run_log.summary.add(message)
        if len(self._queue) < _MAX_QUEUED:
            self._queue.append((message, is_sample))
        else:
            self._lost += 1

    def finish(self) -> None:
        """Write out what is queued."""
        self._done.set()
        self._thread.join()
        if self._lost:
            text = f"error: the disk or the terminal stalled, and {self._lost} lines are missing"
            self.run_log.console.print_line(text)

    def _work(self) -> None:
        done = False
        while self._queue or not done:
            done = self._done.wait(_BATCH_INTERVAL)
            try:
                self._perform(self._write_batch)
            except Exception as error:  # noqa: BLE001 - the plant stops the rig, and names it
                cause = describe_exception(error)
                self.failure = self.failure or f"writing the output failed: {cause}"

    def _write_batch(self) -> None:
        while self._queue:
            self.run_log.write(*self._queue.popleft())
        self.run_log.flush()
