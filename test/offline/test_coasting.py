"""What `check --plant` says of a cut."""

import json

import pytest
from graphs import cli
from rigs import shipped, system_of, write

from coalition_mpc.offline.coasting import coasting_range


def test_a_lone_cart_coasts_its_momentum_over_its_friction():
    cart = shipped("template")["carts"][0] | {"mass": 2.0, "friction": 4.0}
    cart["limits"] = {"position": [-0.1, 0.3], "velocity": [-1, 2], "input": [-15, 15]}
    system = system_of(shipped("template", carts=[cart], springs=[]))
    assert coasting_range(system).ravel() == pytest.approx([-0.1 - 0.5, 0.3 + 1.0])


def test_a_cart_on_a_wall_spring_swings_as_far_as_its_energy_allows():
    cart = shipped("template")["carts"][0] | {"friction": 0}
    springs = [{"between": ["cart1", "wall"], "stiffness": 100}]
    system = system_of(shipped("template", carts=[cart], springs=springs))
    assert coasting_range(system)[1] == pytest.approx([0.02**0.5], rel=1e-3)


def test_check_prints_the_range_and_the_moves_and_says_when_nothing_stops_the_carts(tmp_path):
    printed = cli("check", "bench", "--plant", "serial").stdout
    assert "cart1: [-1.05, 1.05] m" in printed
    assert "6 s later, cart1 goes to 0.05 m" in printed
    data = shipped("template")
    data["carts"] = [cart | {"friction": 0} for cart in data["carts"]]
    found = json.loads(cli("check", write(tmp_path, data), "--plant", "serial", "--json").stdout)
    assert set(found["coasting"].values()) == {None}
