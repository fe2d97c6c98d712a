"""The simulation behind `coalition-mpc simulate`, `api.simulate` and the paper's experiments."""

from collections.abc import Callable

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.loop import Loop
from coalition_mpc.backends.bridge import Bridge
from coalition_mpc.backends.interface import Backend
from coalition_mpc.backends.labels import DEVICE, SHIPPED
from coalition_mpc.backends.plugin.backends import open_plugin
from coalition_mpc.backends.plugin.driver import PlantPlugin, find_plant
from coalition_mpc.backends.simulator import Simulator
from coalition_mpc.errors import InputError
from coalition_mpc.model.system import System
from coalition_mpc.output.recording import Recording
from coalition_mpc.resources import version
from coalition_mpc.rigfile.sizes import check_sizes
from coalition_mpc.rules.selection import GAME, NamedRule


def simulated_plant(plant: object) -> PlantPlugin | None:
    """Load a user's simulation. None stands for our simulator."""
    shipped = plant.lower() if isinstance(plant, str) and plant.lower() in SHIPPED else ""
    if plant is None or shipped == "sim":
        return None
    found = None if shipped else find_plant(plant)
    if found is None or found.kind == DEVICE:
        name = found.name if found else shipped
        raise InputError(f"the plant {name} is real, and needs the clock of `coalition-mpc run`")
    return found


def simulate(
    system: System,
    fixed: str = "",
    steps: int | None = None,
    observer: Callable[[m.Message], None] = lambda _: None,
    interrupted: Callable[[], bool] = lambda: False,
    rule: NamedRule = GAME,
    plant: PlantPlugin | None = None,
) -> Recording:
    """Take `steps` steps, by default the rig's. `fixed` is a partition to hold, or empty.

    `observer` sees every message. Raises `InfeasibleError` if the run cannot start, and
    `InputError` if the plant cannot.
    """
    check_sizes(system.rig, fixed)
    label = plant.label if plant else "sim"
    recording = Recording(m.RunInfo(1, m.BAG_FORMAT, version(), "", label, True, fixed), system)

    def record(message: m.Message) -> None:
        recording.add(message)
        observer(message)

    backend: Backend = open_plugin(plant, system) if plant else Simulator(system)
    if isinstance(backend, Bridge):
        backend.has_startup_timeout = True
    try:
        loop = Loop(system, fixed, record, backend, rule=rule)
        loop.plant.interlock.arm_when_able()
        loop.run(steps or system.rig.simulation.steps, interrupted)
        loop.finish()
    finally:
        backend.close()
    if loop.plant.interlock.first_stop and not recording.summary.steps and plant:
        raise InputError(loop.plant.interlock.first_stop)
    return recording
