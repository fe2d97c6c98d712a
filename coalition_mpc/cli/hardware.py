"""`emulate`, `pulse`, `excite` and `identify`."""

import argparse
import sys
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from coalition_mpc.cli.runs import RIG_HELP
from coalition_mpc.errors import BAD_INPUT, DONE, STOPPED, InputError
from coalition_mpc.launcher.lifetime import Lifetime, say
from coalition_mpc.launcher.options import Options, add_flags, read_options
from coalition_mpc.rigfile.values import parse_number

if TYPE_CHECKING:
    from coalition_mpc.model.system import System


def add_commands(commands: Any) -> None:
    """Add this module's commands to the command line."""

    def command(name: str, about: str, handler: Any) -> Any:
        parser = commands.add_parser(name, help=about, description=about)
        parser.set_defaults(handler=handler)
        return parser

    parser = command("emulate", "stand in for a serial rig, on a pseudo-terminal", _emulate)
    parser.add_argument("rig", metavar="RIG", help=RIG_HELP)
    parser.add_argument("--port", metavar="PATH", required=True, help="the link to make")
    parser.add_argument("--log", metavar="FILE", help="a new CSV file for true states and inputs")
    parser.add_argument(
        "--friction", metavar="N", default="0", help="Coulomb friction on each cart"
    )
    parser.add_argument("--delay", metavar="S", default="0", help="of the frames to the host")
    parser.add_argument(
        "--damage", metavar="SHARE", default="0", help="of the frames, such as 0.01"
    )
    parser.add_argument("--wrap", action="store_true", help="let the counters and the clock wrap")
    parser.add_argument("--reset", action="store_true", help="restart when the port is opened")

    pulse = command("pulse", "check each cart's signs and scale with small pulses", _pulse)
    excite = command("excite", "record a gentle motion of a real rig, for identify", _excite)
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
    excite.add_argument("--steps", metavar="N", help="default: 20 s, and at least 1000")
    add_flags(excite, "out")

    parser = command("identify", "fit a rig's parameters to a bag, and write a rig file", _identify)
    parser.add_argument("bag", metavar="BAG", type=Path, help="an output folder, or a bag")
    parser.add_argument(
        "--out", metavar="FILE", type=Path, help="default: a new fitted.yaml beside the bag"
    )


def _emulate(args: argparse.Namespace) -> int:
    lifetime = Lifetime()

    from coalition_mpc.emulator.log import EmulatorLog
    from coalition_mpc.emulator.pseudo_terminal import PseudoTerminal, serve
    from coalition_mpc.emulator.rig import Emulator, Imperfections
    from coalition_mpc.rigfile.loader import load_rig

    rig = load_rig(args.rig)
    friction, delay = (
        _parse_amount(args.friction, "friction", 1e6),
        _parse_amount(args.delay, "delay", 1.0),
    )
    flaws = Imperfections(
        friction, delay, _parse_amount(args.damage, "damage", 1.0), args.wrap, args.reset
    )
    log = EmulatorLog(rig)
    log.emulator = emulator = Emulator(rig, flaws, log.report, log.record)
    terminal = PseudoTerminal(Path(args.port).expanduser())
    try:
        if args.log:
            log.start_csv(_new_file(Path(args.log)))
        serve(emulator, terminal, rig.hardware.baud, log.report, lambda: lifetime.ending)
    finally:
        emulator.power_off("the emulator ends")
        terminal.unplug()
        log.close()
    return DONE


def _pulse(args: argparse.Namespace) -> int:
    from coalition_mpc.commissioning.programs import pulses, run_program
    from coalition_mpc.commissioning.trial_bag import states_of
    from coalition_mpc.commissioning.windows import motion_of
    from coalition_mpc.commissioning.wiring import check_wiring
    from coalition_mpc.nodes.commissioning import real_plant

    options, system, _ = _real_rig(args)
    program = pulses(system.rig, _force(args))
    if not options.arm:
        return _show_positions(system, options)
    with real_plant(system.rig, options) as (bridge, wait):
        # The pulses are there to find what is reversed, and their force is small.
        bridge.stops_on_encoder_faults = False
        trial = run_program(bridge, system, program, wait)
    if trial.stopped:
        say(f"stopped: {trial.stopped}")
        return STOPPED
    findings = check_wiring(system, motion_of(system.rig, True, states_of(system, trial)))
    for finding in findings:
        print(f"{finding.cart}: {'ok, ' if finding.good else ''}{finding.text}")
    return DONE if all(finding.good for finding in findings) else BAD_INPUT


def _show_positions(system: "System", options: Options) -> int:
    from coalition_mpc.commissioning.programs import first_reading, next_reading
    from coalition_mpc.nodes.commissioning import real_plant

    live = sys.stdout.isatty()
    hint = " Move the carts by hand; Ctrl-C ends." if live else ""
    say(f"The motors stay off without --arm.{hint}")
    with real_plant(system.rig, options) as (bridge, wait):
        reading, due = first_reading(bridge, wait), 0
        while reading is not None and not reading.fault:
            pairs = zip(system.names, reading.measurement.tolist(), strict=True)
            line = "  ".join(f"{name} {position:+.5f} m" for name, position in pairs)
            if bridge.tick >= due and "nan m" not in line:
                print(f"\r{line}" if live else line, end="", flush=True)
                due = bridge.tick + system.rig.step_at(0.1)
                if not live:
                    break
            reading = next_reading(bridge, wait)
    print()
    if reading is not None and reading.fault:
        say(f"stopped: {reading.fault}")
        return STOPPED
    return DONE


def _excite(args: argparse.Namespace) -> int:
    from coalition_mpc.commissioning.programs import excitation, run_program
    from coalition_mpc.commissioning.trial_bag import states_of, write_bag
    from coalition_mpc.nodes.commissioning import real_plant, serialize
    from coalition_mpc.output.folder import claim_folder

    options, system, text = _real_rig(args)
    rig = system.rig
    program = excitation(rig, _force(args), options.steps)
    plan = f"{program.steps * rig.period:g} s with up to {program.bounds.max():.3g} N"
    if not options.arm:
        raise InputError(f"this moves the carts for {plan}: add --arm when they are clear")
    with real_plant(rig, options) as (bridge, wait):
        out = claim_folder(Path(options.out) if options.out else None, rig.name)
        say(f"Moving the carts for {plan}. Ctrl-C stops them.")
        trial = run_program(bridge, system, program, wait)
    if trial.readings:
        write_bag(out / "bag", text, options.plant, states_of(system, trial), serialize)
        print(out)
    if trial.stopped:
        say(f"stopped: {trial.stopped}")
    return STOPPED if trial.stopped else DONE


def _identify(args: argparse.Namespace) -> int:
    from coalition_mpc.agents import messages as m
    from coalition_mpc.bags.reader import open_bag
    from coalition_mpc.commissioning.fitted_rig import describe, rig_text
    from coalition_mpc.commissioning.identification import fit
    from coalition_mpc.commissioning.windows import motion_of
    from coalition_mpc.rigfile.loader import parse_rig

    if args.out is not None and args.out.exists():
        raise InputError(f"{args.out} already exists: name a new file")
    bag = open_bag(args.bag)
    rig = parse_rig(bag.info.rig, "the recorded rig file")
    if not rig.carts:
        raise InputError(f"{args.bag} is a run of subsystems: only carts can be identified")
    found = fit(motion_of(rig, bag.info.plant != "sim", bag.messages(m.State)))
    print("\n".join(describe(rig, found)))
    folder = bag.files[0].parent
    folder = folder.parent if folder.name == "bag" else folder
    names = (folder / (f"fitted-{n}.yaml" if n > 1 else "fitted.yaml") for n in count(1))
    path = args.out or next(name for name in names if not name.exists())
    with _new_file(path) as file:
        file.write(rig_text(rig, found))
    print(f"\nWrote {path}")
    return DONE


def _real_rig(args: argparse.Namespace) -> "tuple[Options, System, str]":
    """The options, the system as declared, and the rig file's text."""
    from coalition_mpc.rigfile.loader import find_rig, parse_rig, read_rig_text
    from coalition_mpc.schemes.selection import build_system

    options = read_options(vars(args))
    if options.plant == "sim":
        raise InputError("this is for a real plant: serial or ros2_control")
    if options.plant == "serial" and not options.port:
        raise InputError("a serial plant needs its port, such as --port /dev/ttyACM0")
    path = find_rig(options.rig)
    text = read_rig_text(path)
    rig = parse_rig(text, str(path))
    if not rig.carts:
        raise InputError(f"{path}: only a rig of carts can be a real plant")
    return options, build_system(rig), text


def _force(args: argparse.Namespace) -> float | None:
    return None if args.force is None else _parse_amount(args.force, "force")


def _parse_amount(text: str, name: str, most: float = 1e30) -> float:
    value = parse_number(text, name)
    if not 0 <= value <= most:
        raise InputError(f"{name} must be from 0 to {most:g}, not {value:g}")
    return value


def _new_file(path: Path) -> TextIO:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return path.open("x", encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; name a new file") from None
