"""The socket between a composed run and its recorder."""

import os
from contextlib import closing

import pytest

from coalition_mpc.agents import messages as m
from coalition_mpc.nodes.feed import FeedReceiver, FeedSender

RUN = os.getpid()


def drain(sender, receiver):
    heard = receiver.read()
    while sender.send_rest(0) | bool(fresh := receiver.read()):
        heard += fresh
    return heard


@pytest.fixture
def sender():
    with closing(FeedSender(RUN, backlog=3_000_000)) as made:
        yield made


def test_every_message_arrives_whole_and_in_order_or_is_counted(sender):
    sent = [(k % 7, k, bytes([k % 256]) * (k * 37 % 9000)) for k in range(2000)]
    with closing(FeedReceiver(RUN)) as receiver:
        assert receiver.read() == []
        for topic, time, data in sent:
            sender.add(topic, m.State, time, data, False)
            sender.pump()
        sender.add(9, m.Event, 2000, b"stopped", True)
        heard = drain(sender, receiver)
    assert 0 < sender.lost < 2000
    assert heard[-1] == (9, 2000, b"stopped")
    assert len(heard) - 1 + sender.lost == 2000
    assert heard[:-1] == [sent[time] for _, time, _ in heard[:-1]] == sorted(heard[:-1], key=_time)


def test_what_a_stuck_recorder_has_not_taken_at_the_end_is_counted(sender):
    with closing(FeedReceiver(RUN)) as receiver:
        receiver.read()
        for k in range(2900):
            sender.add(0, m.State, k, bytes(1000), False)
        while sender.send_rest(0):
            pass
        sender.close()
        heard = []
        while fresh := receiver.read():
            heard += fresh
    assert 0 < sender.lost == 2900 - len(heard)


def test_a_second_recorder_gets_the_latched_messages_and_the_backlog(sender):
    with closing(FeedReceiver(RUN)) as first:
        for time, kind in enumerate((m.RunInfo, m.Partition, m.Partition, m.State)):
            sender.add(len(kind.__name__), kind, time, b"", kind is not m.State)
        assert len(drain(sender, first)) == 4
    sender.add(5, m.State, 4, b"", False)
    sender.send_rest(0)
    with closing(FeedReceiver(RUN)) as second:
        assert [*map(_time, drain(sender, second))] == [0, 2, 4]


def _time(message):
    return message[1]
