"""The plant, the controllers and the arbiter in one process. The plant's loop drives them all."""

from coalition_mpc.backends.kinds import system_for
from coalition_mpc.launcher.options import Options
from coalition_mpc.launcher.processes import PLANT, RECORDER
from coalition_mpc.nodes import consensus, controllers, plant
from coalition_mpc.nodes.composed_runtime import ComposedRuntime
from coalition_mpc.nodes.feed import FeedSender
from coalition_mpc.rigfile.loader import load_rig


def serve(runtime: ComposedRuntime, options: Options, run: int) -> int:
    """Run them until the plant has finished."""
    system = system_for(load_rig(options.rig), options.plant)
    runtime.waits_for_clock = not options.lockstep
    if RECORDER in options.nodes:
        runtime.feed = FeedSender(run)
    runtime.agent_node(PLANT, system.names)  # the first node speaks for the process
    arbiter = consensus.open_node(runtime, system, options, run)
    carts = controllers.ControllerNodes(runtime, system, options, run, system.names)
    runtime.poll = lambda: min(arbiter.poll(), carts.poll())
    try:
        return plant.serve(runtime, options, run)
    finally:
        arbiter.report_drops()
        carts.report_drops()
