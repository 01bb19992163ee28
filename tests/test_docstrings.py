"""The examples in public docstrings run, and print what they show."""

import doctest
import inspect

import pytest

import projection
import thistle_abm

MAIN_FUNCTIONS = [
    "equilibrium",
    "fit",
    "forecast",
    "ltre",
    "play",
    "project",
    "prospects",
    "rank",
    "read_matrix",
    "simulate_census",
    "stochastic_growth",
    "uncertainty",
    "wave_elasticity",
    "Simulation",
    "load_model",
    "open_results",
    "run",
    "sweep",
    "validate",
]
PUBLIC = [(package, name) for package in (thistle_abm, projection) for name in package.__all__]


def examples_of(package, name):
    """The docstrings of an object and its members that hold examples.

    They start with no names defined, so that each works when pasted into Python.
    """
    found = doctest.DocTestFinder().find(getattr(package, name), name, globs={})
    return [docstring for docstring in found if docstring.examples]


@pytest.mark.parametrize(
    ("package", "name"),
    [
        pytest.param(package, name, id=f"{package.__name__}.{name}")
        for package, name in PUBLIC
        if examples_of(package, name)
    ],
)
def test_the_example_prints_what_it_shows(package, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, report = doctest.DocTestRunner(verbose=False), []
    for docstring in examples_of(package, name):
        runner.run(docstring, out=report.append)
    assert not runner.failures, "".join(report)


@pytest.mark.parametrize("name", MAIN_FUNCTIONS)
def test_each_main_function_has_an_example_with_its_output(name):
    assert "\nExample:\n" in inspect.getdoc(getattr(thistle_abm, name))
    examples = [each for found in examples_of(thistle_abm, name) for each in found.examples]
    assert any(example.want for example in examples)
