"""Speed and memory, as ratios within one run. Give names to run only some groups of rows."""

import argparse
import shutil
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import commands
import parts
from measure import Row, warm_up

# Each yields rows, or a sentence that says what was skipped.
Group = Callable[[], Iterator[Row | str]]


def groups(slim: Path | None, range_shifter: Path | None) -> dict[str, Group]:
    """Every group of rows by name, with whole commands first."""
    others = (
        *(commands.overhead, commands.demo, commands.two_cores, commands.dense_matrix),
        *(parts.field, parts.full_ground, parts.region, parts.colony, parts.sized, parts.engines),
        *(parts.species, parts.layers, parts.priority, parts.traits, parts.replicates),
        *(parts.small_run, parts.calibration, parts.optimise, parts.analyses),
    )
    return {
        "slim": partial(commands.against_slim, slim),
        "range_shifter": partial(commands.against_range_shifter, range_shifter),
        **{group.__name__: group for group in others},
    }


def program(path: str) -> Path:
    """A peer's program, checked before anything is timed."""
    if not (found := shutil.which(path) or shutil.which(Path(path).resolve())):
        raise argparse.ArgumentTypeError(f"{path} is not a program that can be run")
    return Path(found).resolve()


def main() -> None:
    """Print a Markdown table."""
    known = list(groups(None, None))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(known))
    parser.add_argument("--slim", type=program, help="a SLiM 5 program")
    parser.add_argument("--rangeshifter", type=program, help="a RangeShifter 3.0 batch program")
    parser.add_argument("--save", type=Path, help="a file for the table without its targets")
    given = parser.parse_args()
    if strays := [name for name in given.names if name not in known]:
        parser.error(f"there is no group {strays[0]!r}. Choose from: {', '.join(known)}")
    if given.save:
        given.save.parent.mkdir(parents=True, exist_ok=True)
    warm_up()
    print("| Measure | Found | Target | Met | Note |\n|---|--:|--:|---|---|")
    plain, skipped = ["| Measure | Found | Note |\n|---|--:|---|\n"], []
    for name in given.names or known:
        for row in groups(given.slim, given.rangeshifter)[name]():
            if isinstance(row, str):
                skipped.append(row)
                continue
            what, value, sign, target, note = row
            met = "yes" if (value <= target if sign == "≤" else value >= target) else "**no**"
            verdict = f"{sign} {target} | {met}" if sign else " | "
            found = f"{value:,.{3 if value < 0.2 else 2 if value < 100 else 0}f}"
            print(f"| {what} | {found} | {verdict} | {note} |", flush=True)
            plain.append(f"| {what} | {found} | {note} |\n")
            if given.save:
                given.save.write_text("".join(plain), "utf-8")
    for sentence in skipped:
        print(f"\n{sentence}")


if __name__ == "__main__":
    main()
