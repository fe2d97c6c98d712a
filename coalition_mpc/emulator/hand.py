"""The lines of text with which a user moves the emulator's carts by hand."""

from coalition_mpc.emulator.rig import Emulator
from coalition_mpc.errors import InputError
from coalition_mpc.rigfile.values import parse_number

USAGE = "type 'move CART METRES', 'push CART METRES_PER_SECOND' or 'rest'"
_LARGEST = 100.0  # m or m/s


def obey(emulator: Emulator, line: str) -> None:
    """Do what a line says. Raises `InputError` if that cannot be done."""
    match line.split():
        case []:
            pass
        case ["move", cart, position]:
            emulator.move({_cart(emulator, cart): _number(position, "the position")})
        case ["push", cart, velocity]:
            emulator.push(_cart(emulator, cart), _number(velocity, "the velocity"))
        case ["rest"]:
            emulator.move(dict.fromkeys(emulator.names, 0.0))
        case _:
            raise InputError(f"cannot understand {line.strip()[:60]!r}: {USAGE}")


def _cart(emulator: Emulator, name: str) -> str:
    if name not in emulator.names:
        raise InputError(f"there is no cart {name!r}: the carts are {', '.join(emulator.names)}")
    return name


def _number(text: str, name: str) -> float:
    value = parse_number(text, name)
    if not abs(value) <= _LARGEST:
        raise InputError(f"{name} must be from {-_LARGEST:g} to {_LARGEST:g}, not {value:g}")
    return value
