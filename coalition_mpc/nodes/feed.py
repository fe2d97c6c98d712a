"""Carries a composed run's messages to its recorder, in batches over a local socket.

Unlike DDS, a socket says exactly what it has taken, and costs nothing for each message.
"""

import os
import select
import socket
import struct
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress

from coalition_mpc.agents.topics import LATCHED

_HEADER = struct.Struct("<IIQ")  # the topic's number, the message's bytes, the time in ns
_CREDENTIALS = struct.Struct("3i")  # process, user, group
_BATCH_PERIOD = 0.02  # s
_BUFFER = 2**20  # bytes; the system may grant less
BACKLOG = 2**25
"""The bytes that can wait for the recorder. Events and other rare messages get as much again."""


def _address(run: int) -> str:
    return f"\0coalition_mpc run {run}"


class FeedSender:
    """Never waits. A recorder that connects gets the latched messages, and then the backlog."""

    def __init__(self, run: int, backlog: int = BACKLOG) -> None:
        self._listener = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
        self._listener.bind(_address(run))
        self._listener.listen()
        self._recorder: socket.socket | None = None
        self._backlog, self._size, self._has_begun = backlog, 0, False
        self._frames: list[bytes] = []
        self._batches: deque[tuple[bytes, int]] = deque()  # each with its count of messages
        self._sent = 0  # bytes of the first batch
        self._next_batch = 0.0
        self._latched: dict[int, deque[bytes]] = {}
        self.lost = 0
        """The messages for which there was no room."""

    def add(self, topic: int, kind: type, time_ns: int, data: bytes, is_rare: bool) -> None:
        """Queue a serialized message. `topic` is its place in `all_topics`."""
        frame = _HEADER.pack(topic, len(data), time_ns) + data
        if kind in LATCHED and is_rare:
            self._latched.setdefault(topic, deque(maxlen=LATCHED[kind])).append(frame)
        if self._size > self._backlog * (1 + is_rare):
            self.lost += 1
            return
        self._frames.append(frame)
        self._size += len(frame)

    def pump(self) -> None:
        """Hand over what the socket takes now, if a batch is due."""
        if (now := time.monotonic()) >= self._next_batch:
            self._next_batch = now + _BATCH_PERIOD
            self._close_batch()
            self._accept()
        self._send()

    def send_rest(self, patience: float) -> bool:
        """Wait for the recorder to take more. Return False if all is sent, or it has taken none."""
        self._close_batch()
        self._accept()
        if not self._batches or self._recorder is None:
            return False
        is_ready = select.select([], [self._recorder], [], patience)[1]
        self._send()
        return bool(is_ready)

    def close(self) -> None:
        """What has not been sent is lost."""
        self._close_batch()
        if self._batches:
            whole = sum(1 for _ in _frames_of(self._batches[0][0][: self._sent]))
            self.lost += sum(count for _, count in self._batches) - whole
        self._batches.clear()
        self._listener.close()
        if self._recorder is not None:
            self._recorder.close()

    def _close_batch(self) -> None:
        if self._frames:
            self._batches.append((b"".join(self._frames), len(self._frames)))
            self._frames = []

    def _accept(self) -> None:
        if self._recorder is not None:
            return
        try:
            peer, _ = self._listener.accept()
        except BlockingIOError:
            return
        known = peer.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
        if _CREDENTIALS.unpack(known)[1] != os.geteuid():
            peer.close()
            return
        peer.setblocking(False)
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER)
        self._recorder, self._sent = peer, 0
        if self._has_begun:
            frames = [frame for history in self._latched.values() for frame in history]
            frames.sort(key=lambda frame: _HEADER.unpack_from(frame)[2])
            self._batches.appendleft((b"".join(frames), len(frames)))
            self._size += sum(map(len, frames))
        self._has_begun = True

    def _send(self) -> None:
        while self._batches and self._recorder is not None:
            batch, _ = self._batches[0]
            try:
                rest = memoryview(batch)[self._sent :]
                self._sent += self._recorder.send(rest, socket.MSG_NOSIGNAL)
            except BlockingIOError:
                return
            except ConnectionError:  # it has died; the plant reports its silence
                self._recorder.close()
                self._recorder, self._sent = None, 0
            if self._sent == len(batch):
                self._batches.popleft()
                self._size, self._sent = self._size - len(batch), 0


class FeedReceiver:
    """Connects once the run is there."""

    def __init__(self, run: int) -> None:
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
        self._address, self._is_connected = _address(run), False
        self._unread = bytearray()

    def read(self) -> list[tuple[int, int, bytes]]:
        """The topic's number, the time and the bytes of each message that has come."""
        self._is_connected = self._is_connected or not self._socket.connect_ex(self._address)
        if not self._is_connected:
            return []
        with suppress(BlockingIOError, ConnectionResetError):  # nothing new, or the run has gone
            self._unread += self._socket.recv(_BUFFER)
        messages = list(_frames_of(self._unread))
        del self._unread[: sum(_HEADER.size + len(data) for _, _, data in messages)]
        return messages

    def close(self) -> None:
        """Disconnect."""
        self._socket.close()


def _frames_of(stream: bytes | bytearray) -> Iterator[tuple[int, int, bytes]]:
    """Those that are whole."""
    start = _HEADER.size
    while start <= len(stream):
        topic, size, time_ns = _HEADER.unpack_from(stream, start - _HEADER.size)
        if start + size > len(stream):
            return
        yield topic, time_ns, bytes(stream[start : start + size])
        start += size + _HEADER.size
