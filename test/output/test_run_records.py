"""A `Run`'s plans, opinions, verdicts and events, and its report in a notebook."""

import copy
import dataclasses
import pickle
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from recordings import drawn, finished, recorded, save

from coalition_mpc import api
from coalition_mpc.agents import messages as m
from coalition_mpc.output.from_bag import read_recording
from coalition_mpc.output.history import plans
from coalition_mpc.output.report import write_report

FIXTURES = Path(__file__).parents[1] / "fixtures"
STEPS = 30
FIRST_FIELDS = "rig time states inputs state_labels input_labels partitions summary"


@pytest.fixture(scope="module")
def rig():
    pushes = [{"time": 1, "cart": "cart1", "velocity": 0.5}]
    return api.make_rig(api.load_rig("carts"), simulation={"pushes": pushes})


@pytest.fixture(scope="module")
def run(rig):
    return api.simulate(rig, steps=STEPS)


@pytest.fixture(scope="module")
def messages(rig):
    return finished(rig.model_dump(exclude_unset=True), STEPS).messages


def records(run):
    tables = {
        (name, step): (plan.step, plan.states.tolist(), plan.inputs.tolist())
        for name, own in run.plans.items()
        for step, plan in own.items()
    }
    return tables, run.opinions, run.verdicts, run.events


def test_the_records_are_what_was_published(run, messages):
    for x in messages:
        if isinstance(x, m.Plan):
            plan = run.plans[x.subsystem][x.step]
            assert (plan.step, plan.states.shape, plan.inputs.shape) == (x.step, (26, 2), (25, 1))
            assert (np.r_[plan.states.ravel(), plan.inputs.ravel()] == [*x.states, *x.inputs]).all()
        elif isinstance(x, m.Opinion):
            assert run.opinions[x.subsystem][x.step] == x.partners
    assert len({opinion for own in run.opinions.values() for opinion in own}) > 2
    decided = [(x.step, x.partition) for x in messages if isinstance(x, m.Decision)]
    assert [(verdict.step, verdict.partition) for verdict in run.verdicts] == decided
    assert run.verdicts[0].source == "start"
    assert [event.text for event in run.events] == [x.text for x in messages if type(x) is m.Event]
    assert "disturbance" in [event.kind for event in run.events]


def test_every_plan_is_kept_where_the_report_keeps_a_sample(rig, messages, monkeypatch):
    monkeypatch.setattr(plans, "_MAX_VALUES", 1)
    assert len(recorded(messages).plans) < STEPS / 2
    run = api.simulate(rig, partition="centralized", steps=STEPS)
    own = run.plans["cart2"]
    assert list(own) == list(range(1, STEPS + 1))
    assert not any(step in own for step in (0, -1, 1.5, STEPS + 1, "1", None))
    assert not own[np.int64(3)].states.flags.writeable
    assert run.opinions["cart2"] == (None,) * STEPS


def test_a_bag_gives_the_same_despite_repeats_and_strays_and_after_it_is_gone(
    run, messages, tmp_path
):
    plan = next(x for x in messages if isinstance(x, m.Plan))
    strays = [
        dataclasses.replace(plan, epoch=plan.epoch - 1, states=plan.states + 1),
        dataclasses.replace(plan, states=plan.states[1:]),
        dataclasses.replace(plan, step=99, inputs=plan.inputs[1:]),
    ]
    read = api.read_bag(save(tmp_path, [*messages, *strays, *messages[:100]]))
    shutil.rmtree(tmp_path / "bag")
    assert records(read) == records(run)
    assert "Malformed messages were left out: 2" in read._repr_html_()


def test_a_bag_without_plans_or_opinions_has_none(messages, tmp_path):
    read = api.read_bag(save(tmp_path, [x for x in messages if type(x) in (m.RunInfo, m.State)]))
    assert (dict(read.plans["cart1"]), set(read.opinions["cart1"])) == ({}, {None})


def test_a_bag_can_be_read_without_its_plans(run, messages, tmp_path):
    bag = save(tmp_path, messages)
    read = api.read_bag(bag, plans=False)
    assert (read.plans, read.opinions, read.events) == ({}, run.opinions, run.events)
    assert np.array_equal(read.states, run.states)
    with pytest.raises(api.InputError, match="plans: "):
        api.read_bag(bag, plans=["cart1"])


@pytest.mark.parametrize("name", ["format1", "format2", "format3", "format4"])
def test_a_bag_of_each_format_has_its_records_and_the_commands_report(tmp_path, name):
    read = api.read_bag(FIXTURES / name / "bag")
    assert all(len(own) >= len(read.time) - 1 for own in read.plans.values())
    assert read.verdicts
    read.save_report(tmp_path / "saved.html")
    write_report([read_recording(FIXTURES / name / "bag")], tmp_path / "written.html")
    assert (tmp_path / "saved.html").read_bytes() == (tmp_path / "written.html").read_bytes()
    with pytest.raises(api.InputError, match="already exists"):
        read.save_report(tmp_path / "saved.html")


def test_copies_and_pickles_keep_everything(run):
    pickled = pickle.dumps(run)
    for other in (pickle.loads(pickled), copy.copy(run), copy.deepcopy(run), api.Run(**vars(run))):
        assert records(other) == records(dataclasses.replace(run))
        assert other._repr_html_() == run._repr_html_()
    layers = set(re.findall(rb"coalition_mpc\.(api|rigfile|output|model|agents)\.\w+", pickled))
    assert layers == {b"api", b"rigfile"}
    assert len(pickled) < 1e6


def test_a_run_of_only_the_first_fields_still_works(run, tmp_path):
    first = {key: getattr(run, key) for key in FIRST_FIELDS.split()}
    earlier = object.__new__(api.Run)
    vars(earlier).update(first)
    for bare in (api.Run(*first.values()), pickle.loads(pickle.dumps(earlier))):
        assert (records(bare), bare._repr_html_()) == (({}, {}, (), ()), None)
        assert repr(bare) == "<Run of 'carts': steps=30, states=8, inputs=4>"
        with pytest.raises(api.InputError, match="has no report"):
            bare.save_report(tmp_path / "report.html")


@pytest.mark.slow
def test_two_reports_work_on_one_page_without_a_network(browser, tmp_path, run):
    name = '"></iframe><script></script> &amp; $x'
    other = api.simulate(api.make_rig(api.load_rig("three_scalars"), name=name), steps=10)
    path, trouble = tmp_path / "notebook.html", []
    path.write_text(f"<meta charset=utf-8>{run._repr_html_()}{other._repr_html_()}", "utf-8")
    with browser.new_context(offline=True, viewport={"width": 1100, "height": 1700}) as context:
        page = context.new_page()
        page.on("console", lambda line: line.type == "error" and trouble.append(line.text))
        page.on("pageerror", trouble.append)
        page.on("request", lambda sent: sent.url.startswith("http") and trouble.append(sent.url))
        page.goto(path.as_uri())
        first, second = (frame.content_frame() for frame in page.query_selector_all("iframe"))
        for frame, title in ((first, "carts"), (second, name)):
            drawn(frame)
            assert frame.inner_text("h1") == title
        first.fill("#slider", "1")
        assert "step 10" in first.inner_text("#clock")
        assert "step 0" in second.inner_text("#clock")
        assert page.evaluate("typeof Plotly") == "undefined"
    assert trouble == []
