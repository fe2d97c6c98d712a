"""The commands `pulse` and `excite`."""

import argparse
import sys
from typing import TYPE_CHECKING, Any

from coalition_mpc.backends.labels import DEVICE, kind_of
from coalition_mpc.cli.arguments import RIG_HELP, add_command, add_ros_args, parse_amount
from coalition_mpc.errors import BAD_INPUT, DONE, STOPPED, InputError
from coalition_mpc.launcher.options import Options, add_flags, read_options
from coalition_mpc.launcher.ros_check import require_ros
from coalition_mpc.output.log import say

if TYPE_CHECKING:
    from coalition_mpc.model.system import System
    from coalition_mpc.nodes.commissioning import HeldPlant
    from coalition_mpc.nodes.runtime import Runtime


def add_commands(commands: Any) -> None:
    """Add this module's commands to the command line."""
    pulse = add_command(
        commands, "pulse", "check each cart's signs and scale with small pulses", _pulse
    )
    excite = add_command(
        commands, "excite", "record a gentle motion of a real rig, for identify", _excite
    )
    for parser, share, unarmed in (
        (pulse, "a fifth", "; without it, only show the positions"),
        (excite, "a third", ""),
    ):
        parser.add_argument("rig", metavar="RIG", help=RIG_HELP)
        parser.add_argument("--plant", metavar="serial|ros2_control", required=True)
        add_flags(parser, "port", "namespace", "discovery")
        moves = f"let the motors move{unarmed}"
        parser.add_argument("--arm", action="store_const", const="true", help=moves)
        largest = f"the largest force (default: {share} of each motor's)"
        parser.add_argument("--force", metavar="N", help=largest)
        add_ros_args(parser)
    excite.add_argument("--steps", metavar="N", help="default: 20 s, and at least 1000")
    add_flags(excite, "out")


def _pulse(args: argparse.Namespace) -> int:
    require_ros("pulse")

    from coalition_mpc.commissioning.programs import pulses
    from coalition_mpc.commissioning.trial_bag import states_of
    from coalition_mpc.commissioning.windows import motion_of
    from coalition_mpc.commissioning.wiring import check_wiring
    from coalition_mpc.nodes.standalone import with_ros

    options, system, _ = _real_rig(args)
    program = pulses(system.rig, _force(args))

    def work(runtime: "Runtime") -> int:
        from coalition_mpc.nodes.commissioning import HeldPlant

        with HeldPlant(runtime, system, options) as plant:
            # The pulses are there to find what is reversed, and a reversed cart cannot be braked.
            plant.bridge.stops_on_encoder_faults = not options.arm
            trial = plant.run(program, brakes=False) if options.arm else None
            status = DONE if trial else _show_positions(system, plant)
        status = STOPPED if plant.bridge.failures else status
        if trial is None:
            return status
        motion = motion_of(system.rig, True, states_of(system, trial))
        if trial.stopped:
            say(f"stopped: {trial.stopped}")
            if trial.readings and motion.gaps:  # a pulse that is cut short leaves its cart moving
                say(f"Before that, {motion.gaps}")
            return STOPPED
        findings = check_wiring(system, motion)
        for finding in findings:
            print(f"{finding.cart}: {'ok, ' if finding.good else ''}{finding.text}")
        return status or (DONE if all(finding.good for finding in findings) else BAD_INPUT)

    return with_ros(options, args.ros_args, work)


def _show_positions(system: "System", plant: "HeldPlant") -> int:
    from coalition_mpc.commissioning.programs import first_reading, next_reading

    live, bridge = sys.stdout.isatty(), plant.bridge
    hint = " Move the carts by hand; Ctrl-C ends." if live else ""
    say(f"The motors stay off without --arm.{hint}")
    reading, due = first_reading(bridge, plant.wait), 0
    while reading is not None and not reading.fault:
        pairs = zip(system.names, reading.measurement.tolist(), strict=True)
        line = "  ".join(f"{name} {position:+.5f} m" for name, position in pairs)
        if bridge.tick >= due and "nan m" not in line:
            print(f"\r{line}" if live else line, end="", flush=True)
            due = bridge.tick + system.rig.step_at(0.1)
            if not live:
                break
        reading = next_reading(bridge, plant.wait)
    print()
    if reading is not None and reading.fault:
        say(f"stopped: {reading.fault}")
        return STOPPED
    return DONE


def _excite(args: argparse.Namespace) -> int:
    require_ros("excite")

    from coalition_mpc.commissioning.programs import excitation
    from coalition_mpc.commissioning.trial_bag import states_of, write_bag
    from coalition_mpc.nodes.standalone import with_ros
    from coalition_mpc.output.folder import create_output_folder

    options, system, text = _real_rig(args)
    rig = system.rig
    program = excitation(rig, _force(args), options.steps, serial=options.plant == "serial")
    plan = f"{program.steps * rig.period:g} s with up to {program.bounds.max():.3g} N"
    if not options.arm:
        raise InputError(f"this moves the carts for {plan}: add --arm when they are clear")

    def work(runtime: "Runtime") -> int:
        from coalition_mpc.nodes.commissioning import HeldPlant
        from coalition_mpc.nodes.serialize import serialize

        with HeldPlant(runtime, system, options) as plant:
            out = create_output_folder(options.out, rig.name)
            say(f"Moving the carts for {plan}. Ctrl-C stops them.")
            trial = plant.run(program, brakes=True)
        if trial.readings:
            write_bag(out / "bag", text, options.plant, states_of(system, trial), serialize)
            print(out)
        if trial.is_left_moving:
            say("warning: the carts were not at rest when the motors were cut")
        if trial.stopped:
            say(f"stopped: {trial.stopped}")
        return STOPPED if trial.stopped or plant.bridge.failures else DONE

    return with_ros(options, args.ros_args, work)


def _real_rig(args: argparse.Namespace) -> "tuple[Options, System, str]":
    """The options, the system as declared, and the rig file's text."""
    from coalition_mpc.rigfile.loader import find_rig, parse_rig, read_rig_text
    from coalition_mpc.schemes.selection import build_system

    options = read_options(vars(args))
    if kind_of(options.plant) not in ("serial", "ros2_control", DEVICE):
        raise InputError("this is for a real plant: serial, ros2_control or your own")
    if options.plant == "serial" and not options.port:
        raise InputError("a serial plant needs its port, such as --port /dev/ttyACM0")
    path = find_rig(options.rig)
    text = read_rig_text(path)
    rig = parse_rig(text, str(path))
    if not rig.carts:
        raise InputError(f"{path}: only a rig of carts can be a real plant")
    return options, build_system(rig), text


def _force(args: argparse.Namespace) -> float | None:
    return None if args.force is None else parse_amount(args.force, "force")
