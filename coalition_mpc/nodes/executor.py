"""Chooses the executor that spins the nodes of a process."""

from typing import Any

from rclpy.executors import SingleThreadedExecutor

_USED = ("add_node", "create_task", "get_nodes", "remove_node", "shutdown", "spin_once")


def fastest_executor(context: Any = None) -> Any:
    """The experimental `EventsExecutor` if it has all that we use, or else the standard one."""
    try:
        from rclpy.experimental.events_executor import EventsExecutor
    except ImportError:  # before Jazzy's later releases
        return SingleThreadedExecutor(context=context)
    executor = EventsExecutor(context=context)
    if all(hasattr(executor, name) for name in _USED):
        return executor
    return SingleThreadedExecutor(context=context)
