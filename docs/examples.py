"""Runs the examples on a page of the manual, and compares what they print with what it shows.

A page's fenced blocks are run in order, in the current folder:

- `console`: each `$ thistle ...` line is run. The lines under it are its output.
- `python`: it is run. A `text` block right after it is its output.
- A block whose first line is `# NAME.EXT`, or `# NAME.EXT, continued`, is written to that file.
- The second column of a table headed "In R | Here" is run as Python.

In output, `...` stands for anything, and line breaks do not matter. Each number in a comment such
as `# λ = 2.68` must be printed too. Other blocks, such as `sh`, are not run.
"""

import contextlib
import io
import re
import shlex
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from thistle_abm.cli import main

_BLOCK = re.compile(r"(?ms)^```(\w+)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?")
_NUMBER = r"-?\d+(?:[.,]\d+)*"


@dataclass(frozen=True)
class Example:
    """A `command`, some `python` or a `file`, with the output that the page shows, if any."""

    kind: str
    code: str
    shown: str = ""


def examples_in(page: str) -> Iterator[Example]:
    """The examples in a page's text, in order."""
    for kind, code, shown in _BLOCK.findall(page):
        if kind == "python":
            yield Example("python", code, shown)
        elif kind == "console":
            for entry in re.split(r"(?m)^\$ ", code.replace("\\\n", ""))[1:]:
                line, _, output = entry.partition("\n")
                yield Example("command", line, output)
        elif re.match(r"# [\w-]+\.\w+(, continued)?\n", code):
            yield Example("file", code)
    for table in re.findall(r"(?ms)^\| In R \| Here .*?(?:\n\n|\Z)", page):
        for call in re.findall(r"(?m)^\|[^|]*\| `([^`]*)` \|", table):
            yield Example("python", call)


def run_page(path: Path) -> Iterator[tuple[Example, str]]:
    """Run each example, with the CSV files that the page links to, and give what it prints."""
    page = path.read_text(encoding="utf-8")
    for linked in re.findall(r"\]\(([^):]+\.csv)\)", page):
        shutil.copy(path.parent / linked, ".")
    names: dict[str, Any] = {"__name__": "example"}
    for example in examples_in(page):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            if example.kind == "python":
                exec(compile(example.code, f"an example in {path.name}", "exec"), names)
            elif example.kind == "command":
                _run_command(example.code)
            else:
                _write_file(example.code)
        yield example, printed.getvalue()


def is_stale(example: Example, printed: str) -> bool:
    """Whether the page shows or claims something that the example does not print."""
    pieces = [re.escape(" ".join(piece.split())) for piece in example.shown.split("...")]
    # A piece must not begin or end inside a number, or 1.2 would pass for 1.25.
    whole = [rf"(?<![\d-])(?<!\d[.,]){piece}(?![.,]?\d)" if piece else "" for piece in pieces]
    if example.shown.strip() and not re.fullmatch(".*".join(whole), " ".join(printed.split())):
        return True
    comments = "" if example.kind == "file" else " ".join(re.findall(r"# .*", example.code))
    claimed = re.findall(rf"= ({_NUMBER})", comments)
    return not set(claimed) <= set(re.findall(_NUMBER, printed))


def _run_command(line: str) -> None:
    program, *words = shlex.split(line, comments=True)
    if program != "thistle":
        raise ValueError(f"{line}: only thistle can be run. Put other commands in an sh block.")
    with contextlib.ExitStack() as stack:
        if words[-2:-1] == [">"]:
            file = stack.enter_context(Path(words[-1]).open("w", encoding="utf-8"))
            stack.enter_context(contextlib.redirect_stdout(file))
            words = words[:-2]
        try:
            main(words)
        except SystemExit as stop:
            if stop.code:
                raise RuntimeError(f"{line}: exited with {stop.code}") from None


def _write_file(block: str) -> None:
    heading, _, text = block.partition("\n")
    name, _, continued = heading.removeprefix("# ").partition(",")
    with Path(name).open("a" if continued else "w", encoding="utf-8") as file:
        file.write(text)
