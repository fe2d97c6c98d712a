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
_CATCH_UP_INTERVAL = 0.006  # s; in between, requests are heard only in the waits for the clock
_MOST_UNSENT = 20_000  # messages; events and other rare ones get as much room again
_LISTENERS_PATIENCE = 100_000_000  # ns
_RECORDERS_PAUSE = 1.5  # s at the end, after which it counts as stuck


@dataclass(slots=True, eq=False)
class _Topic:
    number: int
    handlers: list[Handler]
    plans_publisher: Any = None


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
        self._unsent: deque[tuple[_Topic, Any, int, m.Message, bool]] = deque()
        self._idle_time, self._longest_wait = IdleTime(), math.inf
        self._owed_rest, self._phase = 0.0, ""
        self._is_behind, self._caught_up_at = False, -math.inf
        self.lifetime.wake_punctually()

    def post(self, carrier: _Topic, publisher: Any, message: m.Message) -> None:
        """Queue a message of a topic, for this process's nodes and for the outside."""
        if carrier.handlers:
            self._undelivered.append((carrier, message))
        is_rare = type(message) not in FREQUENT
        if isinstance(message, m.State):  # those of a stop and of the end must not be missing
            is_rare = message.phase == m.BRAKING or message.phase != self._phase
            self._phase = message.phase
        if len(self._unsent) < _MOST_UNSENT * (1 + is_rare):
            self._unsent.append((carrier, publisher, time.time_ns(), message, is_rare))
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
        self._is_behind = time.monotonic() > self._caught_up_at + _CATCH_UP_INTERVAL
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
        # Below the loop. Above other programs, which could stop it while it holds Python's lock.
        self.lifetime.lower_by_one()
        return self._idle_time.run(job, is_plugin) if self.waits_for_clock else job()

    def finish_sending(self) -> None:
        """Also wait for the recorder, as long as it takes messages."""
        self._idle_time.begin(math.inf)
        self._deliver()
        self._longest_wait = self.poll()
        self._send_out(math.inf)
        if self.feed is not None:
            lifetime, began = self.lifetime, time.monotonic()
            # After a signal, the launcher waits only a few seconds for the summary.
            while not (lifetime.ending and time.monotonic() > began + _RECORDERS_PAUSE):
                lifetime.watchdog.feed(3 * _RECORDERS_PAUSE)
                if lifetime.urgent or not self.feed.send_rest(_RECORDERS_PAUSE):
                    break
            self.feed.close()
            self._count_unrecorded(self.feed)
        super().finish_sending()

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
        if self._is_behind:
            self._catch_up()
            return
        began = time.monotonic()
        self._send_out(began + self._share_for_sending(deadline - began) * (deadline - began))
        now = time.monotonic()
        until = min(deadline, now + self._longest_wait)
        self._idle_time.begin(until)
        try:
            super().spin_once(until - now)
        finally:
            self._idle_time.end()
        self._owed_rest = max(self._owed_rest - (time.monotonic() - began), 0.0)
        self._longest_wait = self.poll()

    def _share_for_sending(self, rest: float) -> float:
        """A switch is of use only if its design comes soon, and listeners can wait a little."""
        unsent = self._unsent
        if not (unsent and self._idle_time.is_wanted):
            return 0.8
        can_wait = time.time_ns() < unsent[0][2] + _LISTENERS_PATIENCE
        return 0.0 if can_wait and rest < _SHORTEST_REST else 0.5

    def _catch_up(self) -> None:
        """Handle all that has come from outside. A stop waits in one queue with every stream."""
        marker = self._executor.create_task(lambda: None)
        while not marker.done():
            super().spin_once(0)
        self._is_behind, self._caught_up_at = False, time.monotonic()

    def _send_out(self, deadline: float) -> None:
        unsent, feed = self._unsent, self.feed
        while unsent and time.monotonic() < deadline:
            carrier, publisher, time_ns, message, is_rare = unsent.popleft()
            data = serialize(message)
            publisher.publish(data)
            if feed is not None:
                feed.add(carrier.number, type(message), time_ns, data, is_rare)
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

    def _publisher(self, kind: type, name: str) -> Any:
        """A leader borrows its members'. To make one takes milliseconds, and can wait for DDS."""
        if kind is not m.Plan:
            return super()._publisher(kind, name)
        carrier = self._runtime.topics[name]
        carrier.plans_publisher = carrier.plans_publisher or super()._publisher(kind, name)
        return carrier.plans_publisher

    def _outlet(self, name: str, publisher: Any) -> Handler:
        return partial(self._runtime.post, self._runtime.topics[name], publisher)


def _unsubscribe(carrier: _Topic, handle: Handler) -> None:
    carrier.handlers = [other for other in carrier.handlers if other is not handle]
