"""Results as text in a terminal."""

import shutil
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from projection import growth_rate
from thistle_abm.display import wording
from thistle_abm.numeric import Floats
from thistle_abm.theory.focal import focal_cycle
from thistle_abm.theory.labels import NOT_ASKED, by_stage
from thistle_abm.theory.matrices import build_matrices

if TYPE_CHECKING:
    import pandas as pd

    from thistle_abm.runs.results.stored import Results
    from thistle_abm.runs.results.summary import Summary
    from thistle_abm.theory.invasion import SpeciesInvasion
    from thistle_abm.theory.project import Projection


_MOST_COLUMNS = 24


def say(text: str = "", indent: int = 0) -> None:
    """Print a paragraph, wrapped to the terminal."""
    width = min(shutil.get_terminal_size((100, 0)).columns, 100)
    margin = " " * indent
    print(
        textwrap.fill(
            _printable(text),
            max(width, 40),
            initial_indent=margin,
            subsequent_indent=margin,
            break_on_hyphens=False,
            break_long_words=False,
        )
    )


def table(header: Sequence[str], rows: Iterable[Sequence[object]], digits: int = 4) -> None:
    """Print columns: text to the left, numbers to the right, and a dash for what is missing."""
    body = [list(row) for row in rows]
    numeric = [any(isinstance(row[n], int | float) for row in body) for n in range(len(header))]
    lines = [[_cell(value, digits) for value in row] for row in (header, *body)]
    widths = [max(len(line[n]) for line in lines) for n in range(len(header))]
    lines.insert(1, ["─" * width for width in widths])
    print()
    for line in lines:
        cells = zip(line, widths, numeric, strict=True)
        print("  ".join(c.rjust(w) if right else c.ljust(w) for c, w, right in cells).rstrip())


def _cell(value: object, digits: int) -> str:
    if value is None or value != value:
        return "–"
    if not isinstance(value, float):
        return _printable(str(value))
    return f"{round(value, digits) + 0.0:.{digits}f}" if abs(value) < 1e9 else f"{value:.{digits}g}"


def _printable(text: str) -> str:
    """A name from a file must not send escape codes to the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def title(name: str, scenarios: Sequence[str]) -> None:
    """Print a model's name and its scenarios."""
    say(f"{name} ({', '.join(scenarios)})" if scenarios else name)


def show_models(models: "pd.DataFrame") -> None:
    """Print the list of built-in models."""
    for name, model in models.iterrows():
        say(f"{name}: {model['species']}")
        say(model["description"], indent=4)
        say(f"Source: {model['source']}", indent=4)
        say(f"Scenarios: {', '.join(model['scenarios'])}", indent=4)
        say()
    say("To print one as a file to edit: thistle models NAME > my-model.toml")


def show_projection(result: "Projection") -> None:
    """Print a matrix projection."""
    from thistle_abm.theory.project import GENERATION_TIMES

    cycle, wave = result.model, result.wave_speed
    title(cycle.name, cycle.scenarios)
    weather = " in constant weather" if cycle.inputs & cycle.drivers.keys() else ""
    say(f"{wording.verdict(result)}{weather}. {wording.growth_in_words(result.growth_rate)}")
    if others := list(result.species)[1:]:
        say(f"That is for the focal plant without {' or '.join(others)}, and so are these tables.")
    yearly = result.step == 1
    lifetime = "censuses" if yearly else "years"
    figures = [
        ("λ", result.growth_rate, "a year"),
        *([] if yearly else [("λ", result.growth_per_step, f"a step of {result.step:.4g} years")]),
        ("R0", result.r0, "a generation"),
        *(
            ("Generation time", getattr(result, name), f"years: {definition}")
            for name, definition in GENERATION_TIMES.items()
        ),
        ("Wave speed c*", wave and wave.speed, "m a year"),
        ("Life expectancy", result.life_expectancy, f"{lifetime}, of a newborn"),
        ("Chance of flowering", result.chance_of_flowering, ""),
        ("Age at flowering", result.age_at_flowering, "years"),
        ("Damping ratio", result.damping_ratio, "" if yearly else "a year"),
        ("Reactivity, at most", result.reactivity and result.reactivity[1], "× a stable start"),
        ("Inertia, at most", result.inertia and result.inertia[1], "× a stable start"),
    ]
    table(["Quantity", "Value", "Unit"], figures)
    if wave:
        say(f"c* is {wording.wave_method(wave)}.")
    if not yearly:
        say("Reactivity and the elasticities are for one step.")
    columns = [result.stable_structure, result.reproductive_value]
    table(
        ["Stage", "Stable share", "Reproductive value"],
        [(s, *(None if c is None else c[s] for c in columns)) for s in cycle.census_stages],
    )
    if result.elasticity is not None and len(cycle.census_stages) > 1:
        _show_elasticities(cycle.census_stages, by_stage(cycle, result.elasticity.to_numpy()))
    if result.parameter_elasticity is not None and result.parameter_elasticity.any():
        ranked = result.parameter_elasticity.sort_values(key=abs, ascending=False)
        values = cycle.conditions()
        table(
            ["Parameter", "Elasticity of λ", "Value"],
            [(n, e, f"{values[str(n)]:g}") for n, e in ranked.items() if abs(e) >= 5e-5],
        )
    own = {n: why for n, why in result.undefined.items() if not n.startswith("species.")}
    show_undefined({n: why for n, why in own.items() if why != NOT_ASKED})
    if len(result.species) > 1:
        _show_invasions(result.species)


def _show_invasions(species: Mapping[str, "SpeciesInvasion"]) -> None:
    say()
    say(
        "Each species when rare, with the others settled at their equilibrium. Its invasion growth "
        "is the factor by which it multiplies each year, so above 1 it can invade. Its invasion "
        "speed is that of its front through them; a front of whole individuals is slower."
    )
    rows = []
    for name, each in species.items():
        among = None if each.residents is None else ", ".join(each.among) or "no other species"
        rows.append((name, among, each.invasion_growth, each.invasion_speed))
    table(["Species", "Among", "Invasion growth", "Invasion speed, m a year"], rows)
    show_undefined(
        {
            f"{quantity.replace('_', ' ')} of {name}": why
            for name, each in species.items()
            for quantity, why in each.undefined.items()
            if why != NOT_ASKED
        }
    )


def _show_elasticities(stages: Sequence[str], values: Floats) -> None:
    if len(stages) > _MOST_COLUMNS:
        say()
        say(f"The elasticities of {len(stages)} stages do not fit here. For them, add --json.")
        return
    columns = list(stages)
    if sum(map(len, stages)) > 70:
        columns = [str(number) for number in range(1, len(stages) + 1)]
        stages = [f"{number}: {stage[:30]}" for number, stage in zip(columns, stages, strict=True)]
    rows = [(f"to {stage}", *row) for stage, row in zip(stages, values, strict=True)]
    table(["Elasticity of λ, from", *columns], rows)


def show_undefined(undefined: Mapping[str, str]) -> None:
    """Print why quantities are missing, once for each reason."""
    # A key with spaces is in words already, and its underscores belong to a name of the user's.
    for reason in dict.fromkeys(undefined.values()):
        names = [
            name if " " in name else name.replace("_", " ")
            for name, why in undefined.items()
            if why == reason
        ]
        say()
        say(f"Undefined ({', '.join(names)}): {reason}.")


def show_draws(results: "Results", summary: "Summary | None" = None) -> None:
    """Print what the replicates drew, if anything, and how much of their range is due to it."""
    if draws := results.record["settings"].get("draws"):
        from thistle_abm.display import draw_words
        from thistle_abm.runs.results.summary import summarise

        summary = summary or summarise(results)
        say(f"{draw_words.draws_in_words(draws)} {draw_words.growth_in_words(results, summary)}")
        if summary.variation:
            table(draw_words.VARIATION_HEADER, draw_words.variation_rows(summary))
        say(draw_words.variation_in_words(summary))


def show_run(results: "Results", summary: "Summary") -> None:
    """Print what a run came to, and where its files are."""
    from thistle_abm.display.species_words import species_in_words
    from thistle_abm.display.trait_words import trait_in_words

    title(summary.cycle.name, list(results.record["scenarios"]))
    sentences = (
        wording.numbers_in_words(summary),
        wording.reach_in_words(summary, results.record["settings"]),
        wording.speed_in_words(summary),
    )
    say(" ".join(filter(None, sentences)))
    for name in summary.species:
        say(f"{name}: {species_in_words(summary, name)}")
    for name in summary.traits:
        say(f"{name}: {trait_in_words(summary, name)}")
    perfect = growth_rate(build_matrices(focal_cycle(summary.cycle)).total)
    notes = (
        wording.ground_in_words(summary, perfect),
        wording.grain_in_words(results.record["settings"]),
    )
    say(" ".join(filter(None, notes)))
    show_draws(results, summary)
    print(f"Results: {results.folder}")
    if results.report:
        print(f"Report:  {results.report}")
