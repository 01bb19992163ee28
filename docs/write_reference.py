"""Writes docs/reference/api.md from the public names' docstrings. `make reference` runs it."""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import projection
import thistle_abm

PAGE = Path(__file__).parent / "reference" / "api.md"
HEAD = """# API reference

Every public name, with its arguments, units and ranges. Begin with the
[Python overview](python.md). `make reference` writes this page from the docstrings.

<!-- fmt:off -->
"""
# These classes have more members, which are not promised.
ONLY = {
    "LifeCycle": ["name", "scenarios", "parameters", "census_stages"],
    "InvasionModel": ["step", "plants", "count", "sizes", "add_plant"],
    "BranchingProcess": ["from_matrices", "mean", "variance", "extinction_probability"],
}
# These are returned by functions, and never made by hand.
RETURNED = {"ExperimentResults", "LifeCycle", "MatrixModel", "Results"}
TABLES = {"Args": "Argument", "Attributes": "Attribute"}


def signature(name: str, thing: Any) -> str:
    """A call with its defaults, and without its types."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(thing).parameters.values()
        if parameter.name not in ("self", "cls")
    ]
    return f"{name}{inspect.Signature(parameters)}"


def prose(text: str) -> str:
    """Text in which Markdown does not take the star of c* for emphasis."""
    return re.sub(r"\bc\*", r"c\\*", text)


def cell(text: str) -> str:
    """Text on one line, fit for a table."""
    return prose(" ".join(text.split())).replace("|", "\\|")


def described(thing: Any) -> Iterator[str]:
    """A docstring as paragraphs and tables."""
    for block in re.split(r"\n\n(?! )", inspect.getdoc(thing) or ""):
        title, _, body = block.partition(":\n")
        if title in TABLES:
            entries = re.findall(r"(?ms)^    (\S+): (.*?)(?=^    \S|\Z)", body)
            rows = [f"| `{name}` | {cell(meaning)} |" for name, meaning in entries]
            yield "\n".join([f"| {TABLES[title]} | Meaning |", "|---|---|", *rows])
        elif title in ("Returns", "Raises"):
            yield prose(f"{title}: {' '.join(body.split())}")
        elif title == "Example":
            yield from example(textwrap.dedent(body))
        else:
            yield prose(re.sub(r"(?m)^( +)[a-z]\. ", r"\1- ", block))  # Markdown has no a. b. c.


def example(text: str) -> Iterator[str]:
    """A docstring's example, with its Python sessions as code blocks."""
    yield "**Example**"
    for part in text.split("\n\n"):
        yield f"```pycon\n{part}\n```" if part.startswith(">>>") else prose(part)


def members(kind: type) -> Iterator[str]:
    """A table of a class's own properties and methods, then the methods that need more room."""
    rows, sections = [], []
    for name in ONLY.get(kind.__name__, [name for name in vars(kind) if name[0] != "_"]):
        member = vars(kind)[name]
        if isinstance(member, property | cached_property):
            rows.append(f"| `{name}` | {cell(inspect.getdoc(member) or '')} |")
        elif inspect.isroutine(member):
            method = getattr(kind, name)
            call, text = f"`{signature(name, method)}`", inspect.getdoc(method) or ""
            if re.search(r"(?m)^(Args|Raises|Example):$", text):
                sections += [f"#### `{kind.__name__}.{name}`", call, *described(method)]
            else:
                rows.append(f"| {call} | {cell(text)} |")
    if rows:
        yield "\n".join(["| Member | Meaning |", "|---|---|", *rows])
    yield from sections


def is_called(name: str, thing: Any, package: ModuleType) -> bool:
    """Whether users call it, or only meet it as a result, a base class or an error."""
    if not inspect.isclass(thing):
        return True
    if dataclasses.is_dataclass(thing):
        return package is projection and name not in ("StochasticGrowth", "WaveSpeed")
    return name not in RETURNED and not issubclass(thing, Exception | thistle_abm.Plant)


def reference() -> str:
    """The whole page."""
    blocks = [HEAD.strip()]
    for package in (thistle_abm, projection):
        blocks.append(f"## {package.__name__}")
        for name in sorted(package.__all__, key=lambda name: (name[0].isupper(), name)):
            thing = getattr(package, name)
            blocks.append(f"### `{package.__name__}.{name}`")
            if is_called(name, thing, package):
                blocks.append(f"`{signature(name, thing)}`")
            blocks += described(thing)
            blocks += members(thing) if inspect.isclass(thing) else []
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8", newline="\n")
