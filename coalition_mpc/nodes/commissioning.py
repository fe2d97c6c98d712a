"""Holds a real plant in this process alone, for the bring-up commands."""

import time
from collections.abc import Callable

from coalition_mpc.backends.clocks import WallClock
from coalition_mpc.commissioning.programs import INTERRUPTED, Program, Trial, run_program
from coalition_mpc.errors import InputError
from coalition_mpc.launcher.options import Options
from coalition_mpc.model.system import System
from coalition_mpc.nodes.backends import open_bridge
from coalition_mpc.nodes.clock import uses_sim_time
from coalition_mpc.nodes.runtime import Runtime
from coalition_mpc.nodes.stop_button import PRESSED, StopButton
from coalition_mpc.output.log import say

_LONGEST_WAIT = 0.02  # s; a signal is noticed within this time
_HUNG = 5.0  # s without a wait, after which the watchdog ends the process


class HeldPlant:
    """A context that holds the bridge, and heeds signals and the stop button while it waits."""

    def __init__(self, runtime: Runtime, system: System, options: Options) -> None:
        self._runtime, self._system, self._is_pressed = runtime, system, False
        node = runtime.node("bringup")
        if uses_sim_time(node):
            raise InputError("pulse and excite run on wall time. Set use_sim_time to false")
        self._button = StopButton(runtime, node, self._on_press) if options.arm else None
        self.bridge = open_bridge(system.rig, options, node, WallClock())

    def __enter__(self) -> "HeldPlant":
        return self

    def __exit__(self, *_: object) -> None:
        self.bridge.close()
        self._runtime.lifetime.watchdog.cancel()
        for failure in self.bridge.failures:
            say(f"error: {failure}")

    def run(self, program: Program, brakes: bool) -> Trial:
        """Run a program, unless the stop button forbids it."""
        button, lifetime = self._button, self._runtime.lifetime
        assert button is not None
        while not (button.is_known or lifetime.ending):
            self._runtime.spin_once(_LONGEST_WAIT)
            button.update()
        if lifetime.ending or button.objection or self._is_pressed:
            return Trial(stopped=INTERRUPTED if lifetime.ending else button.objection or PRESSED)
        wait_braking = self._wait_braking if brakes else None
        trial = run_program(self.bridge, self._system, program, self.wait, wait_braking)
        if self._is_pressed and trial.stopped in ("", INTERRUPTED):
            trial.stopped = PRESSED
        return trial

    def wait(self, moment: float) -> bool:
        """Wait until a time. Return False at once if the work must end."""
        return self._wait(moment, lambda: self._is_pressed or self._runtime.lifetime.ending)

    def _wait_braking(self, moment: float) -> bool:
        cuts = self._system.rig.safety.emergency_stop == "cut"
        return self._wait(
            moment, lambda: (self._is_pressed and cuts) or self._runtime.lifetime.urgent
        )

    def _wait(self, moment: float, must_end: Callable[[], bool]) -> bool:
        while not must_end():
            self._runtime.lifetime.watchdog.feed(_HUNG)
            # At least once, so that a host that is always late still hears the button.
            self._runtime.spin_once(min(moment - time.monotonic(), _LONGEST_WAIT))
            if self._button is not None and self._button.needs_update:
                self._button.update()
            if time.monotonic() >= moment:
                break
        return not must_end()

    def _on_press(self) -> None:
        self._is_pressed = True
