"""`simulate` and `check`, as a user runs them."""

import json
from pathlib import Path

import pytest
from graphs import cli, trajectory
from rigs import robust_carts, shipped, simulate, write


def test_simulate_leaves_nothing_out_of_its_folder_and_never_overwrites_it(tmp_path):
    out = tmp_path / "out"
    assert cli("simulate", "paper", "--partition", "centralized", "--out", out).returncode == 0
    partitions, columns = trajectory(out)
    assert list(columns)[:5] == ["step", "time", "cart1.position", "cart1.velocity", "cart1.input"]
    assert set(partitions) == {"cart1+cart2+cart3+cart4"}
    assert (
        columns["cart4.velocity"] == simulate(shipped("paper"), "centralized").states[:, 7]
    ).all()
    summary = json.loads((out / "summary.json").read_text())
    expected = {"steps": 100, "limit_violations": 0, "switches": 0, "deadline_misses": 0}
    assert summary.items() >= (expected | {"stopped": None}).items()
    assert summary["cost"] == pytest.approx(176.858074)
    assert (out / "report.html").stat().st_size > 0

    before = (out / "trajectory.csv").read_bytes()
    again = cli("simulate", "bench", "--out", out)
    assert again.returncode == 2
    assert "already holds a run" in again.stderr
    assert (out / "trajectory.csv").read_bytes() == before


def test_a_hopeless_start_exits_with_3_and_names_the_cart_and_the_limit(tmp_path):
    data = robust_carts()
    data["carts"][3]["initial"] = {"position": 1.9, "velocity": 7.0}
    result = cli("simulate", write(tmp_path, data), "--out", tmp_path / "out")
    assert result.returncode == 3
    assert "cart4.position would reach" in result.stderr
    assert not list((tmp_path / "out").iterdir())


def test_a_broken_limit_does_not_exit_with_0(tmp_path):
    data = shipped("paper", simulation={"physics": "continuous", "mass_scale": 1.1})
    result = cli("simulate", write(tmp_path, data), "--partition", "centralized", cwd=tmp_path)
    assert result.returncode == 4
    assert "outside its limits" in result.stderr


@pytest.mark.parametrize(
    ("rig", "partition", "designed", "feasible", "cause"),
    [
        ("bench", "cart1/cart2+cart3/cart4", True, True, ""),
        ("bench", "decentralized", True, True, ""),
        ("one_motor", "decentralized", False, False, "cart2 has no design"),
        ("three_scalars", "centralized", True, False, "s3.u1"),
    ],
)
def test_check_tells_a_missing_design_from_an_infeasible_start(
    rig, partition, designed, feasible, cause
):
    result = cli("check", rig, "--partition", partition, "--json")
    found = json.loads(result.stdout)
    assert (found["designed"], found["feasible"]) == (designed, feasible)
    assert cause in found["reason"]
    assert result.returncode == (0 if feasible else 3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["simulate", "papr"], "paper"),
        (["simulate", "paper", "--partition", "cart1/cart2"], "cart3"),
        (["simulate", "paper", "--steps", "-3"], "steps"),
        (["run", "--namespace", "my rig"], "namespace"),
        (["run", "--plant", "serial"], "--port"),
        (["run", "--plant", "ros2_control", "--lockstep"], "lockstep"),
        (["run", "paper", "--plant", "ros2_control"], "must not drive a real plant"),
        (["run", "--nodes", "plant,cart9"], "cart9"),
    ],
)
def test_bad_arguments_are_named_before_anything_starts(tmp_path, arguments, cause):
    result = cli(*arguments, cwd=tmp_path)
    assert result.returncode == 2
    assert cause in result.stderr
    assert not list(tmp_path.iterdir())


def test_a_breach_of_a_near_limit_exits_with_4_however_far_the_other_limit_is(tmp_path):
    case = Path(__file__).parents[1] / "cases" / "hidden_breach_wide.yaml"
    assert cli("simulate", case, "--out", tmp_path).returncode == 4
    assert json.loads((tmp_path / "summary.json").read_text())["limit_violations"] == 4
