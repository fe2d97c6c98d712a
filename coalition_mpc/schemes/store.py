"""Keeps factorized programs, so that a coalition that forms again need not wait for them."""

from coalition_mpc.control.cache import Cache
from coalition_mpc.control.design import Design
from coalition_mpc.control.law import CoalitionLaw
from coalition_mpc.control.programs import Programs
from coalition_mpc.model.system import System
from coalition_mpc.partition import Coalition
from coalition_mpc.schemes.selection import scheme_of


class ProgramStore:
    """The programs of the coalitions used most recently."""

    def __init__(self, system: System) -> None:
        self.system, self.scheme = system, scheme_of(system.rig)
        self._programs: Cache[tuple[Coalition, int], Programs] = Cache(32 + len(system.names))

    def programs(self, design: Design) -> Programs:
        """The programs that a design is used with."""
        key = (design.members, design.horizon)
        return self._programs.get(key, lambda: self.scheme.programs(self.system, *key))

    def law(self, design: Design) -> CoalitionLaw:
        """A new control law for a design."""
        return self.scheme.law(self.programs(design), design)
