"""Scripts written for release f0e9d02 keep working. Never edit its listing: see list_interface."""

import json
from pathlib import Path

import pytest

import projection
import thistle_abm
from tests.formats import list_interface
from tests.formats.list_interface import breaks, parameters
from thistle_abm.cli import app

RELEASED = json.loads(Path(__file__).with_name("interface-f0e9d02.json").read_text("utf-8"))


def test_every_name_member_and_argument_is_kept():
    assert breaks(RELEASED["python"], list_interface.python_interface()) == []


def test_every_command_argument_and_flag_is_kept():
    assert breaks(RELEASED["commands"], list_interface.command_interface()) == []


@pytest.mark.slow
def test_every_json_key_file_and_column_is_kept():
    assert all(promise.get("keys", True) for promise in RELEASED["output"].values())
    assert breaks(RELEASED["output"], list_interface.output_interface()) == []


def broken_by(changed):
    def released(model, years=1, *, seed=2, out=None): ...

    return breaks(*({"f": {"parameters": parameters(f)}} for f in (released, changed)))


@pytest.mark.parametrize(
    "changed",
    [
        lambda model, years=1, *, seed=2, out=None: 0,
        lambda model, years=1, grid=3, *, seed=2, out=None: 0,
        lambda model, years=1, *, seed=2, hooks=(), out=None, **more: 0,
    ],
    ids=["unchanged", "a last positional", "more keywords"],
)
def test_an_added_optional_argument_breaks_nothing(changed):
    assert broken_by(changed) == []


@pytest.mark.parametrize(
    "changed",
    [
        pytest.param(lambda model, years=1, *, seed=2: 0, id="removed"),
        pytest.param(lambda name, years=1, *, seed=2, out=None: 0, id="renamed"),
        pytest.param(lambda model, years=1, *, out=None, seed=2: 0, id="reordered"),
        pytest.param(lambda model, grid=3, years=1, *, seed=2, out=None: 0, id="pushed along"),
        pytest.param(lambda model, years=1, *, seed=3, out=None: 0, id="another default"),
        pytest.param(lambda model, years, *, seed=2, out=None: 0, id="no default"),
        pytest.param(lambda model, *, years=1, seed=2, out=None: 0, id="made a keyword"),
        pytest.param(lambda model, years=1, *, seed=2, out=None, grid: 0, id="newly required"),
    ],
)
def test_any_other_change_of_arguments_is_a_break(changed):
    assert len(broken_by(changed)) == 1


def test_faults_planted_in_the_packages_are_found(monkeypatch):
    monkeypatch.setattr(projection, "__all__", [n for n in projection.__all__ if n != "prcc"])
    monkeypatch.delattr(thistle_abm.Fit, "to_dict")
    monkeypatch.setitem(thistle_abm.project.__kwdefaults__, "seed", 2)
    monkeypatch.setattr(thistle_abm.Fit, "added", 1, raising=False)
    found = breaks(RELEASED["python"], list_interface.python_interface())
    assert {line.split()[0] for line in found} == {
        "projection.prcc",
        "thistle_abm.Fit.to_dict",
        "thistle_abm.project:",
    }


def test_a_removed_command_is_found_with_its_flags(monkeypatch):
    monkeypatch.setattr(app, "registered_commands", app.registered_commands[1:])
    found = breaks(RELEASED["commands"], list_interface.command_interface())
    assert {"thistle models is gone", "thistle models --json is gone"} <= set(found)


@pytest.mark.parametrize(
    ("part", "name", "change"),
    [
        ("commands", "thistle run --report", {"default": "False"}),
        ("commands", "thistle run --scenario", {"repeatable": False}),
        ("commands", "thistle run --engine", {"choices": ["array"]}),
        ("output", "thistle play run --out run.html --json", {"keys": [".file"]}),
        ("output", "run/census.csv", {"columns": ["year", "replicate", "stage", "count"]}),
    ],
)
def test_a_changed_flag_key_or_column_is_a_break(part, name, change):
    old = RELEASED[part]
    (found,) = breaks(old, old | {name: old[name] | change})
    assert found.startswith(name)
