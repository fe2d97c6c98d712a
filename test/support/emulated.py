"""A serial rig in another process, on a pseudo-terminal, and what its own log says."""

from benches import gentle_pair
from graphs import wait_until
from rigs import write

FEW_PROCESSES = ("--nodes", "plant,consensus,controllers", "--per-process", 2)


class Emulated:
    def __init__(self, lab, data=None, *flags):
        self._lab, self.port, self._log = lab, lab.folder / "port", lab.folder / "motors.csv"
        self.rig = write(lab.folder, data or gentle_pair())
        self.emulator = lab.start(
            "emulate", self.rig, "--port", self.port, "--log", self._log, *flags
        )
        self.emulator.wait_for_output("listening")
        self.flags = ("--plant", "serial", "--port", self.port)

    def run(self, *flags):
        return self._lab.run(self.rig, *self.flags, *FEW_PROCESSES, *flags)

    def rows(self):
        """Time, enabled, and then each cart's position, velocity and input."""
        lines = self._log.read_text().split("\n")[1:-1]
        return [[float(cell) for cell in line.split(",")] for line in lines]

    def wait_for_force(self):
        wait_until(lambda: any(self.rows()[-1][4::3]), "the motors to work")

    def wait_for_zero(self, cause):
        self.emulator.wait_for_output(f"motors at zero: {cause}")
        wait_until(lambda: not any(self.rows()[-1][1::3]), "zeros in the log")

    def is_on(self):
        return bool(self.rows()[-1][1])

    def armings(self):
        return self.emulator.output.count("motors enabled")
