"""Moving the emulator's carts by hand, and every kind of standard input."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest
from benches import Cable, bench
from graphs import PROGRAM, cli, wait_until
from rigs import shipped

from coalition_mpc.emulator.hand import obey
from coalition_mpc.errors import InputError

# A shell in small: it owns a terminal with a line waiting, and runs a job in the background.
# SIGUSR1 brings the job to the foreground.
BACKGROUND = """
import fcntl, os, signal, subprocess, sys, termios
keys, terminal = os.openpty()
fcntl.ioctl(terminal, termios.TIOCSCTTY, 0)
os.write(keys, b"move cart1 0.03\\n")
job = subprocess.Popen(sys.argv[1:], stdin=terminal, preexec_fn=os.setpgrp)
signal.signal(signal.SIGTERM, lambda *_: (job.terminate(), job.send_signal(signal.SIGCONT)))
signal.signal(signal.SIGUSR1, lambda *_: os.tcsetpgrp(terminal, job.pid))
sys.exit(job.wait())
"""


@contextmanager
def emulate(home, prefix=(), **more):
    """The process, and a function that waits for a text in its output."""
    output = home / "output"
    command = [*prefix, PROGRAM, "emulate", "bench", "--port=~/port", "--log=~/log.csv"]
    with output.open("w") as file:
        process = subprocess.Popen(
            command,
            env=os.environ | {"HOME": str(home)},
            cwd=home,
            stdout=file,
            stderr=file,
            start_new_session=True,
            **more,
        )

    def expect(text):
        return wait_until(lambda: text in output.read_text() and output.read_text(), text)

    with process:
        try:
            expect("listening")
            yield process, expect
        finally:
            process.terminate()
    assert process.returncode == 0, output.read_text()


def assert_serves(home, expect):
    port = os.open(home / "port", os.O_RDWR | os.O_NOCTTY)
    try:
        return expect("the port is opened")
    finally:
        os.close(port)


def test_carts_that_stopped_outside_their_limits_are_put_back_and_armed_again():
    data = shipped("bench", setpoints=[], simulation={"pushes": []})
    loop = bench(data, fixed="cart1+cart2+cart3+cart4", wrap=True).run(20)
    emulator = loop.cable.emulator
    with pytest.raises(InputError, match="the motors are on"):
        obey(emulator, "rest")
    obey(emulator, "push cart1 8")
    loop.idle(200)
    loop.interlock.reset()
    assert "outside its limits" in loop.interlock.arm()
    obey(emulator, "rest")
    loop.idle(500)
    assert not any(emulator.state)
    assert loop.interlock.arm() == ""
    assert loop.run(loop.plant.step + 30).running
    assert emulator.state == pytest.approx([0] * 8, abs=1e-3)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("move cart9 0", "no cart 'cart9': the carts are cart1, "),
        ("move cart1 3cm", "the position"),
        ("push cart1 nan", "the velocity"),
        ("push cart1 1e20", "from -100 to 100"),
        ("move cart1", "cannot understand 'move cart1': type"),
    ],
)
def test_a_bad_line_is_named(line, cause):
    with pytest.raises(InputError, match=cause):
        obey(Cable(shipped("bench")).emulator, line)


def test_typed_lines_move_a_cart_along_the_ruler(tmp_path):
    with emulate(tmp_path, stdin=subprocess.PIPE) as (process, expect):
        process.stdin.write(b"\xff\nrest\nmove cart1 0.03")
        process.stdin.close()
        assert "error: cannot understand" in expect("held at +0.03000 +0.00000 +0.00000 +0.00000")
        shown = cli("pulse", "bench", "--plant", "serial", "--port", tmp_path / "port").stdout
    assert shown.startswith("cart1 +0.03000 m  cart2 +0.00000 m")
    assert (tmp_path / "log.csv").exists()


@pytest.mark.parametrize("redirection", ["<&-", "</dev/null", "0>/dev/null"])
def test_it_serves_without_standard_input(tmp_path, redirection):
    with emulate(tmp_path, ("sh", "-c", f'exec "$@" {redirection}', "sh")) as (_, expect):
        assert_serves(tmp_path, expect)


def test_a_background_job_serves_and_leaves_the_terminal_s_lines_alone(tmp_path):
    with emulate(tmp_path, (sys.executable, "-c", BACKGROUND)) as (shell, expect):
        assert "held at" not in assert_serves(tmp_path, expect)
        shell.send_signal(signal.SIGUSR1)
        expect("held at +0.03000")


def test_identify_expands_the_tilde(tmp_path):
    (tmp_path / "old.yaml").touch()
    environment = os.environ | {"HOME": str(tmp_path)}
    assert str(tmp_path / "none") in cli("identify", "~/none", env=environment).stderr
    assert "already exists" in cli("identify", "x", "--out=~/old.yaml", env=environment).stderr
