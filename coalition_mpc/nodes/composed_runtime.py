"""A process whose nodes hand each other their messages in memory."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from rclpy.qos import QoSProfile

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.topics import FREQUENT, all_topics, topic
from coalition_mpc.nodes.agent_node import AgentNode, Handler
from coalition_mpc.nodes.feed import FeedSender
from coalition_mpc.nodes.idle_time import IdleTime
from coalition_mpc.nodes.runtime import IDLE, UNPUBLISHED, UNRECORDED, Runtime
from coalition_mpc.nodes.serialize import serialize

_LEAST_REST = 0.25  # of the processor time of a step
_SHORTEST_REST = 0.002  # s; in shorter ones, a thread that is woken gets little done
_MOST_UNSENT = 20_000  # messages; events and other rare ones get as much room again
_RECORDERS_PAUSE = 2.0  # s at the end, after which it counts as stuck


@dataclass(slots=True, eq=False)
class _Topic:
    number: int
    handlers: list[Handler]


class ComposedRuntime(Runtime):
    """Messages between its nodes come first. All else waits until they have been handled.

    That is recording, publishing for other processes, their requests, and the other threads.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.feed: FeedSender | None = None
        self.waits_for_clock = True
        """If not, there is no idle time, and each message is sent out at once."""
        self.poll: Callable[[], float] = lambda: math.inf
        """Called after each wait. It returns the longest time until it must be called again."""
        self.topics: dict[str, _Topic] = {}
        self._undelivered: deque[tuple[_Topic, m.Message]] = deque()
        self._unsent: deque[tuple[_Topic, Any, int, m.Message]] = deque()
        self._idle_time, self._longest_wait = IdleTime(), math.inf
        self._owed_rest = 0.0
        self.lifetime.wake_punctually()

    def post(self, carrier: _Topic, publisher: Any, message: m.Message) -> None:
        """Queue a message of a topic, for this process's nodes and for the outside."""
        if carrier.handlers:
            self._undelivered.append((carrier, message))
        count = len(self._unsent)
        if count < _MOST_UNSENT or (count < 2 * _MOST_UNSENT and type(message) not in FREQUENT):
            self._unsent.append((carrier, publisher, time.time_ns(), message))
            return
        self.losses[UNPUBLISHED] += 1
        if self.feed is not None:
            self.feed.lost += 1

    def spin_once(self, timeout: float = IDLE) -> None:
        """Deliver all messages between the nodes. If there are none, use the time for the rest."""
        deadline = time.monotonic() + timeout
        if not self._undelivered:
            self._rest(deadline)
            return
        began = time.thread_time()
        if not self.waits_for_clock:  # designs are then made on this thread, however long they take
            self.lifetime.watchdog.cancel()
        self._deliver()
        if not self.waits_for_clock:
            self._send_out(math.inf)
        # However slow the steps are, a stop must be heard and a design must go on.
        self._owed_rest += _LEAST_REST * (time.thread_time() - began)
        until = time.monotonic() + self._owed_rest
        if self._owed_rest > _SHORTEST_REST and (until > deadline or not self.waits_for_clock):
            while time.monotonic() < until:
                self._rest(until)

    def in_background(self, job: Callable[[], Any], is_plugin: bool = False) -> Any:
        """Do it only while the main thread waits for the clock."""
        return self._idle_time.run(job, is_plugin) if self.waits_for_clock else job()

    def finish_sending(self) -> None:
        """Also wait for the recorder, as long as it takes messages."""
        self._idle_time.begin(math.inf)
        self._deliver()
        self._longest_wait = self.poll()
        self._send_out(math.inf)
        if self.feed is not None:
            while self.feed.send_rest(_RECORDERS_PAUSE) and not self.lifetime.urgent:
                self.lifetime.watchdog.feed(3 * _RECORDERS_PAUSE)
            self.feed.close()
            self._count_unrecorded(self.feed)
        super().finish_sending()

    def _schedule_worker(self) -> None:
        """Another program must not interrupt it while it holds the interpreter's lock."""
        self.lifetime.lower_by_one()

    def _wrap(self, node: Any, subsystems: tuple[str, ...]) -> AgentNode:
        if not self.topics:
            self.topics = {name: _Topic(k, []) for k, name in enumerate(all_topics(subsystems))}
        return _ComposedNode(node, subsystems, self)

    def _deliver(self) -> None:
        undelivered = self._undelivered
        while undelivered:
            carrier, message = undelivered.popleft()
            for handle in carrier.handlers:
                handle(message)

    def _rest(self, deadline: float) -> None:
        """Send messages out, and then wait for one from outside while the other threads work."""
        began = time.monotonic()
        share = 1.0
        if self._idle_time.is_wanted:
            share = 0.5 if len(self._unsent) < _MOST_UNSENT / 2 else 0.8
        self._send_out(began + share * (deadline - began))
        now = time.monotonic()
        until = min(deadline, now + self._longest_wait)
        self._idle_time.begin(until)
        try:
            super().spin_once(until - now)
        finally:
            self._idle_time.end()
        self._owed_rest = max(self._owed_rest - (time.monotonic() - began), 0.0)
        self._longest_wait = self.poll()

    def _send_out(self, deadline: float) -> None:
        unsent, feed = self._unsent, self.feed
        while unsent and time.monotonic() < deadline:
            carrier, publisher, time_ns, message = unsent.popleft()
            data = serialize(message)
            publisher.publish(data)
            if feed is not None:
                feed.add(carrier.number, type(message), time_ns, data)
        if feed is not None:
            feed.pump()
            self._count_unrecorded(feed)

    def _count_unrecorded(self, feed: FeedSender) -> None:
        if feed.lost:
            self.losses[UNRECORDED] = feed.lost


class _ComposedNode(AgentNode):
    """It still has its publishers, and hears through DDS what only others can send."""

    def __init__(self, node: Any, subsystems: tuple[str, ...], runtime: ComposedRuntime) -> None:
        super().__init__(node, subsystems, runtime.call)
        self._runtime = runtime

    def subscribe(
        self, kind: type, handle: Handler, qos: QoSProfile, subsystem: str = ""
    ) -> Callable[[], object]:
        if not issubclass(kind, m.Stamped):
            return super().subscribe(kind, handle, qos, subsystem)
        carrier = self._runtime.topics[topic(kind, subsystem)]
        carrier.handlers = [*carrier.handlers, handle]  # the old list may be in use
        return partial(_unsubscribe, carrier, handle)

    def _outlet(self, name: str, publisher: Any) -> Handler:
        return partial(self._runtime.post, self._runtime.topics[name], publisher)


def _unsubscribe(carrier: _Topic, handle: Handler) -> None:
    carrier.handlers = [other for other in carrier.handlers if other is not handle]
