"""What differs between distributions of ROS, and the public ways beside the private ones."""

import os
import subprocess
import sys
from dataclasses import fields
from importlib.metadata import version
from pathlib import Path

import pytest
import rclpy
from graphs import wait_until
from rclpy.executors import SingleThreadedExecutor
from rclpy.serialization import deserialize_message
from rclpy.signals import SignalHandlerOptions
from rigs import shipped, start

from coalition_mpc import msg
from coalition_mpc.agents.topics import all_topics
from coalition_mpc.nodes import convert
from coalition_mpc.nodes.deferred import create_deferred_service
from coalition_mpc.nodes.executor import fastest_executor
from coalition_mpc.nodes.serialize import serialize
from coalition_mpc.srv import ProposePartition

pytestmark = pytest.mark.jazzy

RCLPY = {"kilted": "9.1.2", "jazzy": "7.1.6"}


def test_a_process_gets_the_distribution_asked_for_with_its_messages_and_this_source(tmp_path):
    asked = os.environ.get("COALITION_MPC_ROS", "")  # `make test` names one
    assert version("ros-rclpy") in ([RCLPY[asked]] if asked in RCLPY else RCLPY.values())
    code = "import rclpy; from coalition_mpc import errors, msg; "
    code += "print(rclpy.__file__, msg.__file__, errors.__file__, sep='\\n')"
    output = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    library, generated, source = map(Path, output.splitlines())
    assert library.is_relative_to(sys.prefix)
    assert generated.is_relative_to(sys.prefix)
    assert generated == Path(msg.__file__)
    assert source.resolve().parents[1] == Path(__file__).resolve().parents[2]


@pytest.fixture
def context(lab):
    made = rclpy.Context()
    rclpy.init(context=made, domain_id=lab.domain, signal_handler_options=SignalHandlerOptions.NO)
    yield made
    rclpy.shutdown(context=made)


@pytest.mark.parametrize(
    ("make", "awaited"),
    [(fastest_executor, False), (SingleThreadedExecutor, False), (SingleThreadedExecutor, True)],
)
def test_deferred_answers_reach_their_callers_in_any_order(context, monkeypatch, make, awaited):
    if awaited:
        monkeypatch.setattr("coalition_mpc.nodes.deferred._can_intercept", lambda: False)
    executor, node = make(context=context), rclpy.create_node("both", context=context)
    executor.add_node(node)
    waiting, answers = {}, []

    def spin_until(condition):
        wait_until(condition, pause=lambda: executor.spin_once(timeout_sec=0.01))

    def handle(request, respond):
        waiting[request.partition] = lambda: respond(
            ProposePartition.Response(reason=request.partition)
        )
        if request.partition == "at once":
            waiting["at once"]()

    create_deferred_service(node, ProposePartition, "later", handle)
    client = node.create_client(ProposePartition, "later")
    spin_until(client.service_is_ready)
    for name in ("first", "second", "at once"):
        call = client.call_async(ProposePartition.Request(partition=name))
        call.add_done_callback(lambda done, name=name: answers.append((name, done.result().reason)))
    spin_until(lambda: len(waiting) == 3 and answers)
    waiting["second"]()
    spin_until(lambda: len(answers) == 2)
    waiting["first"]()
    spin_until(lambda: len(answers) == 3)
    assert answers == [(name, name) for name in ("at once", "second", "first")]
    executor.remove_node(node)
    node.destroy_node()
    executor.shutdown(timeout_sec=0)


def test_the_standard_executor_stands_in_for_the_experimental_one(context, monkeypatch):
    assert type(fastest_executor(context)).__name__ == "EventsExecutor"
    with monkeypatch.context() as patch:
        patch.setattr("coalition_mpc.nodes.executor._USED", ("a_method_that_it_lacks",))
        assert isinstance(fastest_executor(context), SingleThreadedExecutor)
    monkeypatch.setitem(sys.modules, "rclpy.experimental.events_executor", None)
    assert isinstance(fastest_executor(context), SingleThreadedExecutor)


def test_slots_are_used_only_where_they_are_plain():
    class WithMore(msg.State):
        __slots__ = ("_more",)

    class WithAnotherMeaning(msg.State):
        __slots__ = ()
        step = property(lambda self: [self._step])

    assert all(convert.has_plain_slots(convert.ros_type(k)) for k in all_topics(["a"]).values())
    assert not convert.has_plain_slots(WithMore)
    assert not convert.has_plain_slots(WithAnotherMeaning)


def test_the_public_getters_carry_a_run_as_the_slots_do(monkeypatch):
    loop, run = start(shipped("bench"))
    loop.run(30)
    assert len({type(message) for message in run.messages}) >= 7

    def carried():
        convert._inward.cache_clear()
        for message in run.messages:
            kind, sent = type(message), serialize(message)
            received = deserialize_message(sent, convert.ros_type(kind))
            back = convert.from_ros(kind, received)
            yield repr(received), [repr(getattr(back, field.name)) for field in fields(kind)]

    with monkeypatch.context() as patch:
        patch.setattr(convert, "has_plain_slots", lambda _: False)
        public = list(carried())
    assert public == list(carried())
