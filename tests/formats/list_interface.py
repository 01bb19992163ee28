"""List the public interface of a release, and say what a later one breaks.

To list a release, run this script from the root of a checkout of it:

    python PATH/list_interface.py PATH/interface-RELEASE.json

The listing maps each name, command, flag, JSON key and output file to what is promised of it.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import sys
import tempfile
from functools import cached_property
from pathlib import Path

HERE = Path(__file__).resolve().parent
PACKAGES = ("thistle_abm", "projection")
# The manual promises only these members of their classes.
ONLY = {"LifeCycle": {"name", "scenarios", "parameters", "census_stages", "warnings"}}
# The manual does not mention these, and the source marks them as the engine's own.
INTERNAL = {
    "InvasionModel": {
        *("cell_at", "census", "check_room", "conditions_of", "kernel", "locations"),
        *("move_to_stage", "release", "show_shedding", "suitability", "treated", "witness"),
    }
}

MODEL = """format = 1
name = "Annual"
parameters.fecundity = { value = 4, range = [3, 5], se = 0.2 }
parameters.effort = { value = 0.5, range = [0.4, 0.6], se = 0.02 }
drivers.rain = { distribution = "uniform", low = 0.9, high = 1.1 }
densities.neighbours = { stages = ["plant"] }
dispersal.wind = { kernel = "gaussian", sd = 2 }
stages.plant.seeds = { mean = "fecundity * rain * effort", dispersal = "wind" }
stages.plant.fates.plant = "0.8 * (1 - effort ** 2)"
stages.seed = { within_year = true, fates.plant = "0.5 / (1 + neighbours)" }
scenarios.spray = { management = true, scale.fecundity = 0.8 }
scenarios.mow = { management = true, scale.effort = 0.9 }
run = { years = 3, replicates = 3, grid = [15, 15], cell_size = 2, start = { plant = 20 } }
"""
EXPERIMENT = """format = 1
model = "annual.toml"
treatments.spray = { cost = 5 }
factors.treatments = ["none", "spray"]
"""
MATRIX = "stage,young,old\nyoung,0.1,3\nold,0.4,0.5\n"
# Each is run with --json. Between them they ask for every part of every command's answer.
COMMAND_LINES = [
    "models",
    "models spotted-knapweed",
    "fit staged.csv --samples 40",
    "fit sized.csv --samples 40",
    "project annual.toml --scenario spray --wave-elasticity --equilibrium --stochastic"
    " --ess effort=0.1:0.9 --versus default",
    "project nodding-thistle --repeats 3",
    "project platte-thistle --no-spread",
    "project 2001.csv 2002.csv --fertile old --newborn young --dispersal 2",
    "run annual.toml --workers 1 --out run",
    "run experiment.toml --workers 1 --no-report --out experiment",
    "play run --out run.html",
    "validate annual.toml --check 1 --engine array",
    "uncertainty annual.toml --samples 50",
    "uncertainty annual.toml --samples 64 --method sobol",
    "uncertainty annual.toml --samples 50 --method bootstrap",
    "sweep annual.toml --vary fecundity=0:4:3 --outcome speed --outcome plants --workers 1",
    "rank annual.toml --workers 1 --out ranking",
]


def parameters(function):
    """Each parameter as [name, kind], followed by its default if it has one."""
    return [
        [p.name, p.kind.name.lower(), *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def instances():
    """An object of each class that sets attributes in its constructor."""
    import thistle_abm as thistle

    model = thistle.InvasionModel("nodding-thistle", grid=(3, 3), start={"large": 1}, rng=1)
    stages = {"Seed": "seed_bank", "Rosette": "small", "FloweringPlant": "flowering_large"}
    agents = {kind: model.add_plant(stage, model.grid[1, 1]) for kind, stage in stages.items()}
    return agents | {
        "Plant": agents["Rosette"],
        "InvasionModel": model,
        "Results": thistle.open_results(HERE / "results-format-1"),
        "ExperimentResults": thistle.open_experiment(HERE / "experiment-results-format-1"),
    }


def members(kind, instance):
    """A class's public members. Those that it inherits from other libraries are theirs to keep."""
    import mesa

    ours = [base for base in kind.__mro__ if base.__module__.startswith(PACKAGES)]
    names = {name for base in ours for name in vars(base)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    if instance is not None:
        inherited = {*vars(mesa.Model()), *vars(mesa.Agent(mesa.Model()))}
        names |= set(vars(instance)) - inherited
    names = ONLY.get(kind.__name__, names) & names - INTERNAL.get(kind.__name__, set())
    for name in sorted(name for name in names if not name.startswith("_")):
        member = inspect.getattr_static(kind, name, None)
        if inspect.isroutine(member) and not isinstance(member, cached_property):
            yield name, {"is": "method", "parameters": parameters(getattr(kind, name))}
        else:
            yield name, {"is": "attribute"}


def python_interface():
    """Every public name of both packages, and the members of those that are classes."""
    examples, listing = instances(), {}
    for package in map(__import__, PACKAGES):
        for name in package.__all__:
            thing, path = getattr(package, name), f"{package.__name__}.{name}"
            if not inspect.isclass(thing):
                listing[path] = {"is": "function", "parameters": parameters(thing)}
                continue
            bases = [
                base.__name__
                for base in thing.__mro__[1:-1]
                if not base.__module__.startswith(PACKAGES) or base.__name__ in package.__all__
            ]
            wanted = {"Model", "CellAgent", "Plant"}
            kept = [base for base in bases if base in wanted or issubclass(thing, Exception)]
            listing[path] = {"is": "class", "bases": kept}
            # The records of thistle_abm are made by its functions, and only read by users.
            is_record = dataclasses.is_dataclass(thing) and package.__name__ == "thistle_abm"
            if not is_record and not issubclass(thing, Exception):
                listing[path]["parameters"] = parameters(thing)
            for member, promise in members(thing, examples.get(name)):
                listing[f"{path}.{member}"] = promise
    model, plant = examples["InvasionModel"], examples["Plant"]
    reached = {
        "__version__": (sys.modules["thistle_abm"], ["__version__"]),
        "Plant": (plant, ["cell", "model", "remove", "rng"]),
        "Plant.stage": (plant.stage, ["name"]),
        "LifeCycle.parameters[...]": (
            model.life_cycle.parameters["seed_escape"],
            ["value", "unit", "source", "assumed"],
        ),
    }
    for path, (thing, names) in reached.items():
        for name in filter(lambda name: hasattr(thing, name), names):
            full = name if path == name else f"{path}.{name}"
            listing.setdefault(f"thistle_abm.{full}", {"is": "attribute"})
    return listing


def command_interface():
    """Every command, with its arguments in order, and every flag."""
    import typer.main

    from thistle_abm.cli import app

    group, listing = typer.main.get_command(app), {}
    commands = {"thistle": group} | {f"thistle {n}": c for n, c in group.commands.items()}
    for path, command in commands.items():
        arguments = [
            [p.name, "many" if p.nargs < 0 else "one", *([] if p.required else [repr(p.default)])]
            for p in command.params
            if p.param_type_name == "argument"
        ]
        listing[path] = {"is": "command", "parameters": arguments}
        for flag in group.context_settings["help_option_names"]:
            listing[f"{path} {flag}"] = {"is": "switch"}
        for option in (p for p in command.params if p.param_type_name == "option"):
            promise = {"is": "switch" if option.is_flag else "option"}
            promise |= {"default": repr(option.default), "required": option.required}
            if not option.is_flag:
                promise["repeatable"] = option.multiple
            if re.fullmatch(r"[a-z-]+(\|[a-z-]+)+", option.metavar or ""):
                promise["choices"] = option.metavar.split("|")
            for flag in (*option.opts, *option.secondary_opts):
                listing[f"{path} {flag}"] = promise
    return listing


def key_paths(value, path=""):
    """The place of every key in some JSON. `[]` stands for any item of a list."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from key_paths(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from key_paths(item, f"{path}[]")


def output_interface():
    """The keys that each command prints with --json, and the files and columns that it writes."""
    import thistle_abm as thistle
    from thistle_abm.cli import main

    listing = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        inputs = {"annual.toml": MODEL, "experiment.toml": EXPERIMENT}
        for name, text in (inputs | {"2001.csv": MATRIX, "2002.csv": MATRIX}).items():
            Path(name).write_text(text, encoding="utf-8")
        for name, model in (("staged", "annual.toml"), ("sized", "platte-thistle")):
            thistle.simulate_census(model, plants=1000).to_csv(f"{name}.csv", index=False)
        for line in COMMAND_LINES:
            with (
                contextlib.redirect_stdout(io.StringIO()) as printed,
                contextlib.suppress(SystemExit),
            ):
                main([*line.split(), "--json"])
            keys = sorted(set(key_paths(json.loads(printed.getvalue() or "{}"))))
            listing[f"thistle {line} --json"] = {"is": "output", "keys": keys}
        for path in sorted(Path().glob("*/**/*.*")):
            promise = {"is": "file"}
            if path.suffix == ".csv":
                header = path.read_text(encoding="utf-8").partition("\n")[0]
                promise["columns"] = header.split(",")
            listing[path.as_posix()] = promise
    return listing


def in_order(old, new):
    """Whether `new` holds all of `old` in the same order, perhaps with others between."""
    remaining = iter(new)
    return all(item in remaining for item in old)


def keeps_parameters(old, new):
    """Whether every call that fitted the old parameters means the same under the new ones."""
    positional = [p for p in old if p[1] not in ("keyword_only", "var_keyword")]
    added = [p for p in new if p not in old]
    return (
        new[: len(positional)] == positional
        and in_order(old, new)
        and all(len(p) == 3 or p[1].startswith("var_") for p in added)
    )


def breaks(old, new):
    """What the new listing breaks of the old one, a line for each. Additions break nothing."""
    found = []
    for name, promises in old.items():
        if name not in new:
            found.append(f"{name} is gone")
            continue
        for aspect, was in promises.items():
            now = new[name].get(aspect)
            if aspect in ("bases", "choices", "keys"):
                found += [f"{name} has lost {item}" for item in was if item not in (now or ())]
                continue
            keeps = {"parameters": keeps_parameters, "columns": in_order}.get(aspect)
            if now is None or not (keeps(was, now) if keeps else was == now):
                found.append(f"{name}: {aspect} changed from {was} to {now}")
    return found


if __name__ == "__main__":
    sys.path.insert(0, str(Path.cwd()))
    parts = {
        "python": python_interface(),
        "commands": command_interface(),
        "output": output_interface(),
    }
    blocks = [
        f'"{part}": {{\n'
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in listing.items())
        + "\n}"
        for part, listing in parts.items()
    ]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(blocks) + "\n}\n", encoding="utf-8")
    print(f"Listed {Path(sys.modules['thistle_abm'].__file__).parent}")
