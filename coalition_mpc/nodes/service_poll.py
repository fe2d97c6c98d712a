"""Asks a service again and again, and never waits for it."""

import time
from typing import Any

_LOST = 0.5  # s without a reply, after which the request is sent again
_OUTSTANDING = 10  # requests, whose late replies are still taken


class ServicePoll:
    """Sends `request` at most once in `interval` seconds. The node's executor brings the reply."""

    def __init__(self, node: Any, kind: Any, name: str, request: Any, interval: float) -> None:
        self._client = node.create_client(kind, name)
        self._request, self._interval = request, interval
        self._pending: list[Any] = []
        self._sent = -float("inf")

    @property
    def is_offered(self) -> bool:
        """Whether a server has been found."""
        return bool(self._client.service_is_ready())

    def poll(self) -> Any:
        """The newest reply since the last call, or None. Asks again when that is due."""
        replies = [future.result() for future in self._pending if future.done()]
        if replies:
            self.forget()
        now = time.monotonic()
        if now >= self._sent + (_LOST if self._pending else self._interval) and self.is_offered:
            if len(self._pending) == _OUTSTANDING:
                self._client.remove_pending_request(self._pending.pop(0))
            self._pending.append(self._client.call_async(self._request))
            self._sent = now
        return replies[-1] if replies else None

    def forget(self) -> None:
        """Ignore the replies to the requests so far."""
        for future in self._pending:
            self._client.remove_pending_request(future)
        self._pending = []
