"""Plain rclpy nodes that pass our messages around and compute nothing.

    python benchmarks/bare.py ROLE ...

They use the same executor and the same quality of service as the package's nodes.
"""

import sys
import tempfile
import time
from typing import Any

import rclpy
from rclpy.experimental.events_executor import EventsExecutor
from rclpy.qos import QoSProfile, ReliabilityPolicy

from coalition_mpc.msg import Command, Plan, State, Step

CARTS = 4
BEST_EFFORT = QoSProfile(depth=4, reliability=ReliabilityPolicy.BEST_EFFORT)
NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)


def controller(node: Any, index: int, with_plans: bool) -> None:
    """Answer each step with a command, and perhaps a plan, of the size of a lone cart's."""
    commands = node.create_publisher(Command, f"bare{index}/command", 100)
    plans = node.create_publisher(Plan, f"bare{index}/plan", 50)
    command = Command(sender=index, holds=[1], inputs=[0.0] * 21, terms=[0.0] * 3)
    command.activity = command.shortfall = [0.0]
    plan = Plan(subsystem="cart1", states=[0.0] * 52, inputs=[0.0] * 25)

    def answer(step: Any) -> None:
        command.step = step.step
        commands.publish(command)
        if with_plans:
            plans.publish(plan)

    node.create_subscription(Step, f"bare{index}/step", answer, NEWEST)
    for other in {index - 1, index + 1} & set(range(CARTS)) if with_plans else ():
        node.create_subscription(Plan, f"bare{other}/plan", lambda _: None, BEST_EFFORT)


def recorder(node: Any) -> None:
    """Write every message's bytes to a file."""
    file = tempfile.TemporaryFile()  # noqa: SIM115 - it lasts as long as the process
    node.create_subscription(State, "state", lambda data: file.write(data), 2000, raw=True)  # noqa: PLW0108
    for i in range(CARTS):
        for kind in (Step, Command, Plan):
            topic = f"bare{i}/{kind.__name__.lower()}"
            node.create_subscription(kind, topic, lambda data: file.write(data), 2000, raw=True)  # noqa: PLW0108


def plant(node: Any, executor: Any, rate: int, steps: int) -> None:
    """Tick on a grid, and print how many ticks were skipped, or missed a command."""
    askers = [node.create_publisher(Step, f"bare{i}/step", 100) for i in range(CARTS)]
    states, heard = node.create_publisher(State, "state", 100), set()
    step = Step(state=[0.0] * 2, neighbour_state=[0.0] * 4, activity=[0.0] * 3, setpoint=[0.0])
    state = State(state=[0.0] * 8, prediction=[0.0] * 8, disturbance=[0.0] * 8, load=[0.0] * 8)

    def hear(command: Any) -> None:
        if command.step == step.step:
            heard.add(command.sender)
            if len(heard) == CARTS:
                states.publish(state)

    for i in range(CARTS):
        node.create_subscription(Command, f"bare{i}/command", hear, BEST_EFFORT)
    taken, missed, due = 0, 0, time.monotonic()
    while taken < steps:
        now, step.step = time.monotonic(), step.step + 1
        heard.clear()
        for asker in askers:
            asker.publish(step)
        skipped = int((now - due) * rate + 0.5)
        due += (1 + skipped) / rate
        while (left := due - time.monotonic()) > 0:
            executor.spin_once(left)
        for _ in range(2 * CARTS):
            if len(heard) < CARTS:
                executor.spin_once(0)
        if taken or (len(heard) == CARTS and states.get_subscription_count() == 2):
            taken += 1
            missed += max(skipped, len(heard) < CARTS)  # as the summary counts them
    print(missed)


def main(role: str, *numbers: str) -> None:
    """Run one node."""
    rclpy.init()
    node, executor = rclpy.create_node(f"bare_{role}"), EventsExecutor()
    executor.add_node(node)
    if role == "plant":
        plant(node, executor, *map(int, numbers))
        return
    if role == "recorder":
        recorder(node)
    elif role == "consensus":
        node.create_subscription(State, "state", lambda _: None, NEWEST)
    else:
        controller(node, int(numbers[0]), with_plans=role == "controller")
    while rclpy.ok():
        executor.spin_once(0.05)


if __name__ == "__main__":
    main(*sys.argv[1:])
