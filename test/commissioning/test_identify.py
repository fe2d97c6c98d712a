"""Bring-up against the emulator on a virtual clock, and `identify` as a command."""

import numpy as np
import pytest
import yaml
from benches import Cable, bench, misjudged, with_cart
from graphs import cli
from rigs import shipped, simulate, system_of

from coalition_mpc.backends.serial.bridge import SerialBridge
from coalition_mpc.commissioning.identification import fit
from coalition_mpc.commissioning.programs import excitation, pulses, run_program
from coalition_mpc.commissioning.trial_bag import states_of, write_bag
from coalition_mpc.commissioning.windows import motion_of
from coalition_mpc.commissioning.wiring import check_wiring
from coalition_mpc.errors import InputError
from coalition_mpc.nodes.serialize import serialize
from coalition_mpc.rigfile.loader import load_rig

BAD = {"friction": 0.3, "delay": 0.02, "damage": 0.01}


def try_out(data, cable, program, until=np.inf):
    system = system_of(data)
    bridge = SerialBridge(system.rig, "the port", cable.open, cable.clock)
    bridge.stops_on_encoder_faults = program is not pulses
    rig = system.rig
    made = pulses(rig, None) if program is pulses else excitation(rig, None, None, serial=True)
    trial = run_program(bridge, system, made, lambda due: cable.wait_until(due) or due < until)
    assert not cable.emulator.enabled
    bridge.close()
    return system, trial


def findings(data, truth, **flaws):
    system, trial = try_out(data, Cable(truth, **flaws), pulses)
    assert not trial.stopped
    found = check_wiring(system, motion_of(system.rig, True, states_of(system, trial)))
    return {finding.cart: finding.text for finding in found if not finding.good}


def bag_of(folder, data, states, plant="serial"):
    write_bag(folder / "bag", yaml.safe_dump(data), plant, states, serialize)
    return folder


def assert_recovered(rig, name, within):
    true = load_rig(name)
    masses = [cart.mass * true.simulation.mass_scale for cart in true.carts]
    assert [cart.mass for cart in rig.carts] == pytest.approx(masses, rel=within)
    stiffnesses = [spring.stiffness for spring in true.springs]
    assert [spring.stiffness for spring in rig.springs] == pytest.approx(stiffnesses, rel=within)


@pytest.mark.parametrize("name", ["bench", "one_motor"])
@pytest.mark.parametrize("flaws", [{}, BAD], ids=["clean", "bad"])
def test_pulses_pass_a_rig_that_is_wired_right_though_its_file_is_wrong(name, flaws):
    assert findings(misjudged(name), shipped(name), **flaws) == {}


@pytest.mark.parametrize(
    ("name", "i", "mistake", "advice"),
    [
        (
            "bench",
            0,
            {"hardware": {"sign": -1}},
            "encoder is reversed. Set its hardware.sign to -1",
        ),
        (
            "bench",
            2,
            {"hardware": {"sign": -1}},
            "encoder is reversed. Set its hardware.sign to -1",
        ),
        ("bench", 1, {"force_gain": -1}, "motor is reversed. Set its force_gain to -1"),
        ("bench", 3, {"hardware": {"scale": 4e-5}}, "Check its hardware.scale"),
        ("bench", 3, {"hardware": {"scale": 1e3}}, "did not move"),
        ("bench", 3, {"motor": False}, "no clear answer"),
        ("one_motor", 2, {"hardware": {"sign": -1}}, "encoder is reversed"),
    ],
)
def test_pulses_name_the_one_cart_that_is_wrong(name, i, mistake, advice):
    found = findings(misjudged(name), with_cart(shipped(name), i, **mistake))
    assert list(found) == [f"cart{i + 1}"]
    assert advice in found[f"cart{i + 1}"]


def test_pulses_notice_a_cart_whose_encoder_and_motor_are_both_reversed():
    truth = with_cart(shipped("bench"), 0, hardware={"sign": -1}, force_gain=-1)
    assert "counts the other way than cart2" in findings(shipped("bench"), truth)["cart1"]


@pytest.mark.parametrize(
    ("flaws", "pause", "within"), [({}, 0.5, 0.005), (BAD, 0, 0.05)], ids=["clean", "bad"]
)
def test_the_guide_s_steps_mend_a_file_that_is_30_percent_wrong(tmp_path, flaws, pause, within):
    data, cable = misjudged(), Cable(shipped("bench"), **flaws)
    try_out(data, cable, pulses)
    cable.wait_until(cable.now + pause)
    system, trial = try_out(data, cable, excitation)
    assert not trial.stopped
    assert np.abs(list(trial.inputs.values())).max() <= 5
    result = cli("identify", bag_of(tmp_path, data, states_of(system, trial)))
    assert result.returncode == 0
    assert "which the fit did not use" in result.stdout
    rig = load_rig(tmp_path / "fitted.yaml")
    assert_recovered(rig, "bench", within)
    assert rig.hardware.delay == flaws.get("delay", 0)
    assert rig.simulation.mass_scale == 1

    loop = bench(rig.model_dump(), shipped("bench"), **flaws).run(500)
    assert loop.running
    assert np.abs(loop.cable.states[-50:, 0] - 0.05).max() < 1e-3
    surprised = {event.step for event in loop.log.events("disturbance")}
    assert flaws or surprised <= set(range(150, 200))  # all but the push and its wake


def test_one_motor_a_push_and_a_dead_time_do_not_spoil_the_fit():
    pushes = [{"time": 4, "cart": "cart2", "velocity": 0.2}]
    truth = shipped("one_motor", hardware={"delay": 0.007}, simulation={"pushes": pushes})
    system, trial = try_out(misjudged("one_motor"), Cable(truth), excitation)
    found = fit(motion_of(system.rig, True, states_of(system, trial)))
    new = {key: [e.new for e in found.estimates if e.key == key] for key in ("mass", "stiffness")}
    assert new["mass"] == pytest.approx(1.01 * np.array([1.39, 1.07, 1.07]), rel=0.01)
    assert new["stiffness"] == pytest.approx([175, 800, 450], rel=0.01)
    assert (found.delay, found.outliers > 0) == (0.007, True)
    assert (found.checked[2] < found.checked[1] / 10).all()


def test_an_ordinary_run_gives_what_it_can_and_says_what_it_cannot(tmp_path):
    data = shipped("bench", setpoints=[{"time": 0.5, "cart": "cart1", "position": 0.05}])
    data["simulation"]["pushes"] = []
    for i in range(4):
        with_cart(data, i, initial={})
    folder = bag_of(tmp_path, data, bench(data).run(200).log.steps)
    lines = cli("identify", folder).stdout.splitlines()
    assert "not determined" in next(line for line in lines if line.startswith("cart4 mass"))
    rig = load_rig(folder / "fitted.yaml")
    assert rig.carts[0].mass == pytest.approx(1.03, rel=0.01)
    assert rig.carts[3] == system_of(data).rig.carts[3]

    before = (folder / "fitted.yaml").read_text()
    assert "fitted-2.yaml" in cli("identify", folder / "bag").stdout
    assert cli("identify", folder, "--out", folder / "fitted.yaml").returncode == 2
    assert (folder / "fitted.yaml").read_text() == before


def test_a_simulated_run_is_fitted_from_its_true_positions():
    run = simulate(shipped("bench"))
    found = fit(motion_of(run.system.rig, False, run.steps))
    masses = [e.new for e in found.estimates if e.key == "mass"]
    assert masses == pytest.approx(1.03 * np.array([1, 0.8, 0.8, 1.2]), rel=0.01)


@pytest.mark.parametrize("plant", ["sim", "serial"])
def test_carts_at_rest_determine_nothing(plant):
    data = shipped("bench", setpoints=[], simulation={"pushes": []})
    for i in range(4):
        with_cart(data, i, initial={"position": 2e-5})
    run = simulate(data, steps=150) if plant == "sim" else bench(data).run(150).log
    found = fit(motion_of(run.system.rig, plant != "sim", run.steps[60:]))
    assert not [e for e in found.estimates if e.determined and e.key in ("mass", "stiffness")]


def test_a_run_too_short_to_fit_is_refused():
    run = simulate(shipped("bench"), steps=8)
    with pytest.raises(InputError, match="too little to fit"):
        fit(motion_of(run.system.rig, False, run.steps))


@pytest.mark.parametrize("data", [shipped("bench"), misjudged()], ids=["right", "30% off"])
def test_the_default_excitation_stays_within_what_an_uno_can_count(data):
    cable = Cable(shipped("bench", simulation={"pushes": []}), reset=True)
    assert not try_out(data, cable, excitation)[1].stopped
    assert 0.25 < np.abs(cable.states[:, 1::2]).sum(axis=1).max() < 0.45


def test_a_gentle_excitation_at_a_long_period_still_finds_the_stiff_spring():
    slow = {"period": 0.04}
    system, trial = try_out(misjudged() | slow, Cable(shipped("bench") | slow), excitation)
    found = fit(motion_of(system.rig, True, states_of(system, trial)))
    stiffnesses = [e.new for e in found.estimates if e.key == "stiffness"]
    assert stiffnesses == pytest.approx([20, 150, 20], rel=0.002)


def test_excitation_stops_short_of_a_limit():
    truth = shipped("bench", simulation={"forces": [{"time": 1, "cart": "cart1", "force": 6.0}]})
    cable = Cable(truth)
    _, trial = try_out(shipped("bench"), cable, excitation)
    assert "cart1.position" in trial.stopped
    assert cable.states[:, 0].max() < 0.1


def test_excitation_names_a_reversed_cart_and_heeds_an_interruption():
    cable = Cable(with_cart(shipped("bench"), 3, force_gain=-1))
    assert "cart4 moves against" in try_out(shipped("bench"), cable, excitation)[1].stopped
    cable = Cable(shipped("bench"))
    assert try_out(shipped("bench"), cable, excitation, until=2)[1].stopped == "interrupted"
