"""What a user may ask of a run, declared once for the command line and for the launch file."""

import argparse
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from coalition_mpc.backends.labels import SHIPPED, gives_state
from coalition_mpc.errors import InputError
from coalition_mpc.rigfile.values import parse_count, parse_flag

DISCOVERY = ("localhost", "subnet")
_CHOICES = {"discovery": DISCOVERY}
_HIGHEST_PRIORITY = 99


def _option(default: Any, placeholder: str, meaning: str) -> Any:
    return field(default=default, metadata={"placeholder": placeholder, "meaning": meaning})


@dataclass(frozen=True)
class Options:
    """Each field is a flag of `coalition-mpc run` and an argument of `carts.launch.py`."""

    rig: str = _option("carts", "RIG", "a rig file, or the name of a shipped rig")
    partition: str = _option(
        "", "P", "hold this partition: cart1+cart2/cart3/cart4, centralized or decentralized"
    )
    rule: str = _option(
        "", "RULE", "how coalitions form: game (default), bargaining, service, or your own rule"
    )
    steps: int | None = _option(
        None, "N", "steps to take (default: the rig's simulation.steps); `run` takes 0 for no end"
    )
    lockstep: bool = _option(False, "", "wait for every node at each step, not for the clock")
    plant: str = _option(
        "sim", "PLANT", "what to control: sim, serial, ros2_control, or your own plant"
    )
    """Its label, once `read_options` has found it."""
    port: str = _option("", "PATH", "the serial port")
    arm: bool = _option(False, "", "arm a real plant at once; a stop then ends the run")
    out: str = _option("", "DIR", "the output folder (default: a new one under runs/)")
    namespace: str = _option("", "NAME", "the ROS namespace of every node and topic")
    nodes: str = _option(
        "", "LIST", "start only these: plant, consensus, recorder, viewer, controllers, cart names"
    )
    per_process: int | None = _option(
        None,
        "N",
        "controller nodes in each process (default: 1; beyond eight carts, a process per core)",
    )
    composed: bool = _option(
        False, "", "run plant, controllers and arbiter in one process, for high rates"
    )
    discovery: str = _option("", "|".join(DISCOVERY), "how far nodes look for each other")
    priority: int | None = _option(None, "1..99", "real-time priority of plant and controllers")
    cpus: str = _option("", "LIST", "pin plant and controllers to these CPUs, such as 2,3")

    @property
    def cpu_set(self) -> set[int]:
        """The CPUs to pin to; empty for any."""
        return {int(cpu) for cpu in self.cpus.split(",") if cpu.strip()}


def add_flags(parser: argparse.ArgumentParser, *names: str) -> None:
    """Give a parser the flags of these options."""
    for option in fields(Options):
        if option.name in names:
            flag, meaning = f"--{option.name.replace('_', '-')}", option.metadata["meaning"]
            if option.type is bool:
                parser.add_argument(flag, action="store_const", const="true", help=meaning)
            else:
                parser.add_argument(flag, metavar=option.metadata["placeholder"], help=meaning)


def read_options(texts: Mapping[str, Any], endless: bool = False) -> Options:
    """Check options given as text. One that is missing or blank takes its default.

    `endless` allows 0 steps, for a run that goes on until it is stopped.
    """
    values: dict[str, Any] = {}
    for option in fields(Options):
        text = (texts.get(option.name) or "").strip().lstrip("\ufeff")
        if text and option.type is bool:
            values[option.name] = parse_flag(text, option.name)
        elif text and option.name == "plant":
            values[option.name] = _parse_plant(text)
        elif text and option.name in _CHOICES:
            values[option.name] = _parse_choice(text, option.name)
        elif text and option.type is str:
            values[option.name] = text
        elif text:
            least = 0 if endless and option.name == "steps" else 1
            values[option.name] = parse_count(text, option.name, least)
    options = Options(**values)
    _check(options)
    return options


def in_launch_syntax(text: str) -> str:
    """A message with `port:=/dev/ttyACM0` in place of `--port /dev/ttyACM0`, and so on."""
    names = "|".join(option.name.replace("_", "-") for option in fields(Options))
    values = "|".join((r"/\S+", *SHIPPED, *DISCOVERY))
    switches = {option.name for option in fields(Options) if option.type is bool}

    def reword(match: re.Match[str]) -> str:
        name = match[1].replace("-", "_")
        return f"{name}:={match[2] or ('true' if name in switches else '...')}"

    return re.sub(rf"(?<![^\s(`])--({names})(?: ({values}))?(?![\w-])", reword, text)


def _parse_plant(text: str) -> str:
    """A user's plant is imported, to learn its kind, but not opened."""
    if text.lower() in SHIPPED:
        return text.lower()
    from coalition_mpc.backends.plugin.driver import find_plant

    return find_plant(text).label


def _parse_choice(text: str, name: str) -> str:
    """A choice may be written in any letter case."""
    if text.lower() not in _CHOICES[name]:
        raise InputError(f"{name} must be {' or '.join(_CHOICES[name])}, not {text!r}")
    return text.lower()


def _check(options: Options) -> None:
    if options.lockstep and not gives_state(options.plant):
        raise InputError("a real plant does not wait: lockstep needs a simulation of the state")
    if options.composed and options.per_process:
        raise InputError("--composed puts all controllers in one process: leave out --per-process")
    if options.port and options.plant != "serial":
        raise InputError("a port was given, but the plant is not serial: add --plant serial")
    token = r"[A-Za-z_](?:[A-Za-z0-9_]{0,63})"
    if "__" in options.namespace or not re.fullmatch(
        rf"/?({token}(/{token}){{0,2}}/?)?", options.namespace
    ):
        raise InputError(
            f"ROS cannot use the namespace {options.namespace!r}: use letters, digits and single "
            "underscores, starting with a letter"
        )
    if (options.priority or 0) > _HIGHEST_PRIORITY:
        raise InputError(f"priority must be from 1 to {_HIGHEST_PRIORITY}, not {options.priority}")
    if not re.fullmatch(r"(\d{1,4}(, ?\d{1,4})*)?", options.cpus):
        raise InputError(f"cpus must be a list of numbers such as 2,3, not {options.cpus!r}")
