"""Makes recordings and bags of runs, and reads a report's page."""

import yaml
from rclpy.serialization import serialize_message
from rigs import start
from ros_messages import to_ros

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.loop import Loop
from coalition_mpc.agents.topics import topic_of
from coalition_mpc.bags.run_info import recorded_system
from coalition_mpc.bags.writer import BagWriter
from coalition_mpc.output.recording import Recording


def finished(data, steps, fixed="", loop=Loop):
    """A run's messages, with its `RunInfo` first."""
    loop, run = start(data, fixed, loop)
    run.messages.append(m.RunInfo(1, m.BAG_FORMAT, "0", yaml.safe_dump(data), "sim", True, fixed))
    loop.run(steps)
    loop.send(loop.plant.finish())
    return run


def recorded(messages):
    recording = Recording(next(x for x in messages if isinstance(x, m.RunInfo)))
    for message in messages:
        recording.add(message)
    return recording


def save(folder, messages):
    """Write a bag. The first message is the `RunInfo`."""
    names = recorded_system(messages[0]).names
    writer, channels = BagWriter(folder / "bag"), {}
    for k, message in enumerate(messages):
        topic = "/" + topic_of(message, names)
        if topic not in channels:
            type_name = f"coalition_mpc/msg/{type(message).__name__}"
            channels[topic] = writer.add_topic(topic, type_name, False)
        writer.write(channels[topic], k + 1, serialize_message(to_ros(message)))
    writer.close()
    return folder


def drawn(page):
    page.wait_for_selector("body[data-drawn]", timeout=120_000)


def traces(page, figure):
    return page.locator(f"#{figure} .js-plotly-plot").evaluate("plot => plot.data")
