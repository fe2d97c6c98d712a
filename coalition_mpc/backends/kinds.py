"""The kinds of plant, and which rigs each can run."""

from coalition_mpc.errors import InputError
from coalition_mpc.rigfile.schema import Rig


def check_plant(rig: Rig, plant: str) -> None:
    """Refuse a rig that must not be put on real motors."""
    if plant != "sim" and not rig.carts:
        raise InputError(f"{rig.name}: only a rig of carts can be a real plant")
    if plant != "sim" and rig.controller.scheme == "paper":
        raise InputError(
            f"{rig.name}: `scheme: paper` must not drive a real plant, since a coalition without "
            "neighbours never uses a measurement under it. Use `scheme: robust`"
        )
