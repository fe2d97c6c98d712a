"""Writes the plant's files and terminal on a thread, so that neither can hold up a step."""

import threading
from collections import deque

from coalition_mpc.agents import messages as m
from coalition_mpc.output.run_log import RunLog

_BATCH_INTERVAL = 0.05  # s between batches, which are then short enough not to delay a tick
_MAX_QUEUED = 200_000  # messages kept for a terminal or a disk that has stalled


class WriterThread:
    """Passes messages to a `RunLog` in the background."""

    def __init__(self, run_log: RunLog) -> None:
        self.run_log = run_log
        self._queue: deque[m.Message] = deque(maxlen=_MAX_QUEUED)
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def add(self, message: m.Message) -> None:
        """Queue a message. This never waits."""
        self._queue.append(message)

    def finish(self) -> None:
        """Write out what is queued."""
        self._done.set()
        self._thread.join()

    def _work(self) -> None:
        done = False
        while not done:
            done = self._done.wait(_BATCH_INTERVAL)
            while self._queue:
                self.run_log.add(self._queue.popleft())
            self.run_log.flush()
