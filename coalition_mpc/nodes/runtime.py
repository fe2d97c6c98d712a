"""One process's ROS context, executor and threads for slow work."""

import gc
import secrets
import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter

from coalition_mpc.agents.job_runner import JobRunner
from coalition_mpc.control.progress import task
from coalition_mpc.errors import CoalitionError
from coalition_mpc.launcher.lifetime import Lifetime
from coalition_mpc.launcher.processes import BY_RUN
from coalition_mpc.launcher.ros_arguments import nest_namespace, remappings
from coalition_mpc.launcher.watchdog import ExitGuard
from coalition_mpc.nodes.agent_node import AgentNode
from coalition_mpc.nodes.context import start_ros
from coalition_mpc.nodes.convert import from_ros
from coalition_mpc.nodes.executor import fastest_executor
from coalition_mpc.nodes.ros_log import RosLog
from coalition_mpc.output.log import say, use_log

IDLE = 0.05
"""The longest wait for a message, s. Python handles a signal only once the wait is over."""

UNRECORDED, UNPUBLISHED = "unrecorded", "unpublished"
"""The causes under which a composed run counts the messages that did not leave its process."""

_LEAVING = 2  # s
_DELIVERY = 1.0  # s


def new_instance() -> int:
    """A number by which a process is told from an earlier or a second copy of itself."""
    return secrets.randbits(62) + 1


class Runtime:
    """Spins the nodes of one process on the main thread."""

    def __init__(
        self,
        lifetime: Lifetime,
        namespace: str,
        ros_args: Sequence[str] = (),
        started_by: str = BY_RUN,
    ) -> None:
        """Raises an `InputError` if ROS refuses `ros_args`.

        They can move and rename a node, so ask the node itself for its namespace and its name.
        """
        self.lifetime, self._namespace = lifetime, "/" + namespace.strip("/")
        self.remappings = remappings(ros_args)
        start_ros(nest_namespace(ros_args, namespace))
        self._log = RosLog(ros_args, started_by)
        use_log(self._log)
        self._failure: Exception | None = None
        self._executor = fastest_executor()
        self._other_executors: list[Any] = []
        self._workers: list[ThreadPoolExecutor] = []
        self._agent_nodes: dict[str, AgentNode] = {}
        self.losses = Counter[str]()
        """The messages that did not leave this process, by what became of them."""
        # While a worker runs Python, the main thread gets its turn this soon.
        sys.setswitchinterval(2e-4)

    def node(self, name: str, has_clock: bool = True) -> Any:
        """A new node, spun from now on. With a leading `_` it is hidden, and offers nothing.

        Without `has_clock`, it goes by the plant's steps.
        """
        is_visible = not name.startswith("_")
        # Under use_sim_time, rclpy has a node handle every message of /clock.
        on_wall_time = [Parameter("use_sim_time", value=False)]
        node = Node(
            name,
            namespace=self._namespace,
            enable_rosout=is_visible,
            start_parameter_services=is_visible,
            automatically_declare_parameters_from_overrides=is_visible,
            parameter_overrides=[] if is_visible and has_clock else on_wall_time,
        )
        self._log.add_node(name, node)
        self._executor.add_node(node)
        return node

    def agent_node(
        self, name: str, subsystems: tuple[str, ...], has_clock: bool = True
    ) -> AgentNode:
        """The node of this name that carries the agents' messages. The first call makes it."""
        if name not in self._agent_nodes:
            self._agent_nodes[name] = self._wrap(self.node(name, has_clock), subsystems)
        return self._agent_nodes[name]

    def job_runner(self) -> JobRunner:
        """Does slow work on a new thread."""
        worker = ThreadPoolExecutor(max_workers=1, initializer=self.lifetime.yield_priority)
        self._workers.append(worker)
        return lambda job: worker.submit(self.in_background, task()(job))

    def in_background(self, job: Callable[[], Any], is_plugin: bool = False) -> Any:
        """Do a job of another thread in such a way that the main thread keeps its rate."""
        return job()

    def finish_sending(self) -> None:
        """Give the last messages time to arrive."""
        deadline = time.monotonic() + _DELIVERY
        for node in self._agent_nodes.values():
            node.wait_for_readers(deadline)

    def spin_once(self, timeout: float = IDLE) -> None:
        """Handle at most one message, waiting up to `timeout` seconds for it."""
        self._executor.spin_once(timeout_sec=max(timeout, 0.0))
        if self._failure is not None:
            failure, self._failure = self._failure, None
            raise failure

    def call(self, kind: type, handle: Callable[[Any], None], message: Any) -> None:
        """Run a subscription's callback. The executor would print a stack for an error in it."""
        try:
            handle(from_ros(kind, message))
        except Exception as error:  # noqa: BLE001 - `spin_once` raises it again
            self._failure = error

    def end_start_up(self) -> None:
        """Call this once the nodes exist, and the middleware has started its threads."""
        gc.collect()
        gc.freeze()  # which keeps later collections short
        self.lifetime.lower_spinning_threads()

    def polled_node(self, name: str, namespace: str) -> tuple[Any, Any]:
        """A new hidden node with an executor of its own, which the caller spins.

        Unlike the fast executor, this one can tell a callback who published a message. ROS's
        arguments do not apply to the node, so give it names that are already resolved.
        """
        node = Node(
            name,
            namespace=namespace,
            use_global_arguments=False,
            enable_rosout=False,
            start_parameter_services=False,
        )
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        self._other_executors.append(executor)
        return node, executor

    def serve(self, work: Callable[[], int]) -> int:
        """Do a process's work, and then leave the graph in bounded time. Return the exit status."""
        status = CoalitionError.status
        try:
            status = work()
        except CoalitionError as error:
            say(f"error: {error}")
            status = error.status
        finally:
            self.lifetime.watchdog.cancel()
            use_log(None)
            self._log.finish()
            with suppress(OSError):
                sys.stdout.flush()
            # Fast DDS 3.2 can spin for ever if it leaves the graph just as another process does,
            # and crash if one was killed a moment ago, holding a lock in their shared memory.
            with ExitGuard(_LEAVING, status):
                self.close()
        return status

    def close(self) -> None:
        """Leave the graph, so that others see it at once."""
        self._log.wait_for_readers()
        for worker in self._workers:
            worker.shutdown(wait=False, cancel_futures=True)
        for executor in (*self._other_executors, self._executor):
            for node in executor.get_nodes():
                executor.remove_node(node)
                node.destroy_node()
            executor.shutdown(timeout_sec=0)
        rclpy.try_shutdown()

    def _wrap(self, node: Any, subsystems: tuple[str, ...]) -> AgentNode:
        return AgentNode(node, subsystems, self.call)
