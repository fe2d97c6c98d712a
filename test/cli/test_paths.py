"""Output folders that cannot be written, and paths that begin with a tilde."""

import os
import shutil
from pathlib import Path

import pytest
from graphs import cli

from coalition_mpc import api
from coalition_mpc.cli.main import main

BAG = Path(__file__).parents[1] / "fixtures" / "format1" / "bag"
NOBODY = "~no-such-user"


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A home folder that holds a bag, and an empty working folder."""
    shutil.copytree(BAG, tmp_path / "home" / "bag")
    (tmp_path / "work").mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path / "work")
    yield tmp_path / "home"
    assert not list((tmp_path / "work").iterdir())


def assert_refuses_a_locked_folder(lab, *arguments):
    out = lab.folder / "locked"
    out.mkdir(mode=0o555)
    unprivileged = ("setpriv", "--bounding-set=-all", "--inh-caps=-all") if os.getuid() == 0 else ()
    command = lab.start(*arguments, "--steps", 2, "--out", out, prefix=unprivileged)
    assert command.finish() == 2
    assert command.output.startswith(f"error: cannot write to the output folder {out}: Permission")


@pytest.mark.parametrize("command", ["simulate", "run"])
def test_a_folder_without_permission_is_refused_before_the_first_step(lab, command):
    assert_refuses_a_locked_folder(lab, command, "paper")


def test_excite_moves_nothing_that_it_cannot_record(lab):
    port = lab.folder / "port"
    emulator = lab.start("emulate", "bench", "--port", port)
    emulator.wait_for_output("listening")
    flags = ("--plant", "serial", "--port", port, "--arm")
    assert_refuses_a_locked_folder(lab, "excite", "bench", *flags)
    assert "motors enabled" not in emulator.output


def test_simulate_expands_the_tilde(home):
    assert cli("simulate", "paper", "--steps", 2, "--out=~/x").returncode == 0
    assert {path.name for path in (home / "x").iterdir()} == {
        *("trajectory.csv", "summary.json", "report.html")
    }


def test_the_commands_for_bags_expand_the_tilde(home):
    assert main(["report", "~/bag", "--out=~/page.html"]) == 0
    assert main(["export", "~/bag", "--out=~/tables"]) == 0
    assert main(["replay", "~/bag"]) == 0
    assert (home / "page.html").exists()
    assert (home / "tables" / "trajectory.csv").exists()
    assert len(api.read_bag("~/bag").time) == 30


def test_paper_expands_the_tilde(home, capsys):
    (home / "paper.html").touch()
    assert main(["paper", "--out=~/paper.html"]) == 2
    assert f"{home}/paper.html already exists" in capsys.readouterr().err


@pytest.mark.usefixtures("home")
@pytest.mark.parametrize(
    "arguments",
    [
        ["simulate", "paper", f"--out={NOBODY}/x"],
        ["report", f"{NOBODY}/bag"],
        ["report", str(BAG), f"--out={NOBODY}/x"],
        ["export", str(BAG), f"--out={NOBODY}/x"],
        ["replay", f"{NOBODY}/bag"],
        ["paper", f"--out={NOBODY}/x"],
    ],
)
def test_an_unknown_user_is_named(arguments, capsys):
    assert main(arguments) == 2
    assert f"'{NOBODY}' names no user's home folder" in capsys.readouterr().err


def test_read_bag_names_an_unknown_user():
    with pytest.raises(api.InputError, match="names no user's home folder"):
        api.read_bag(f"{NOBODY}/bag")
