"""The one place where `controller.scheme` chooses a scheme."""

from coalition_mpc.model.assembly import assemble
from coalition_mpc.model.system import System
from coalition_mpc.rigfile.schema import Rig
from coalition_mpc.schemes.interface import Scheme
from coalition_mpc.schemes.paper.scheme import PaperScheme
from coalition_mpc.schemes.robust.scheme import RobustScheme

_SCHEMES: dict[str, Scheme] = {"robust": RobustScheme(), "paper": PaperScheme()}


def scheme_of(rig: Rig) -> Scheme:
    """The scheme that a rig names."""
    return _SCHEMES[rig.controller.scheme]


def build_system(rig: Rig) -> System:
    """The system of a checked rig, as its scheme models it."""
    return assemble(rig, scheme_of(rig).discretize)
