"""The folder of an experiment: writing its table, and reading it back."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from thistle_abm.errors import InputError
from thistle_abm.files.writing import writing_text
from thistle_abm.runs.experiments.design import COLUMNS
from thistle_abm.runs.results.folder import EXPERIMENT, REPORT, TABLE, read_versioned
from thistle_abm.runs.results.intervals import mean_interval, share_interval
from thistle_abm.runs.results.stored import Results
from thistle_abm.runs.results.summary import replicates_per_draw, summarise
from thistle_abm.text import guard_cell, unguard_cell

FORMAT = 1


class ExperimentResults:
    """The results of an experiment. Each part is read from the folder when first asked for.

    Attributes:
        folder: Where they are.
        record: experiment.json: the file as it was run, and each run's folder and levels.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder, path = Path(folder).absolute(), Path(folder, EXPERIMENT)
        self.record = read_versioned(path, FORMAT, {"name", "warnings", "runs", "experiment"})
        try:
            inside = all(re.fullmatch(r"[a-z0-9-]*", run["folder"]) for run in self.record["runs"])
        except (KeyError, TypeError):
            inside = False
        if not inside:  # Overwriting empties these folders, so they must be our own.
            raise InputError(f"{path}: the file is damaged, or is not ours.")

    def __repr__(self) -> str:
        return f"<ExperimentResults in {str(self.folder)!r}: {len(self.record['runs'])} runs>"

    @property
    def report(self) -> Path | None:
        """The path of report.html, if one was made."""
        return self.folder / REPORT if (self.folder / REPORT).exists() else None

    @cached_property
    def runs(self) -> dict[str, Results]:
        """Each run's own results, by its name in the `run` column."""
        return {run["name"]: Results(self.folder / run["folder"]) for run in self.record["runs"]}

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each run, replicate and year, with a column for each factor.

        The others are `plants`, `seeds`, `projected_plants`, `occupied_m2`, `distance_m`, and the
        `cost` of treatments up to that census. Each species other than the focal plant adds
        `NAME_count` and `NAME_occupied_m2`. Each trait adds `NAME_trait_mean` and `NAME_trait_sd`,
        which are NaN where no plant carries it.
        """
        levels = self.record["runs"][0]["levels"]
        worded = ["run", *(name for name, level in levels.items() if isinstance(level, str))]
        traits = [each for name in traits_of(self.runs.values()) for each in trait_columns(name)]
        try:
            table = pd.read_csv(
                self.folder / TABLE,
                dtype={guard_cell(name): str for name in worded},
                keep_default_na=False,
                na_values={name: [""] for name in ("projected_plants", *traits)},
            ).rename(columns=unguard_cell)
        except (OSError, ValueError) as error:
            raise InputError(f"{self.folder / TABLE}: cannot be read: {error}") from None
        return table.assign(**{name: table[name].map(unguard_cell) for name in worded})

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each run, at its last year: means over replicates, and the share `eradicated`.

        `NAME_low` and `NAME_high` bound a 95% interval. `change_m2` is the occupied area less that
        of the first run, replicate by replicate, since the runs share their random numbers.
        `spread_speed` is that of a patch's edge, in m/yr, and `lambda_on_ground` is λ where the
        founders stand. Either is NaN if it cannot be told. Each other species adds `NAME_count`,
        `NAME_occupied_m2`, and the share of replicates in which it is `NAME_present`. With
        `draw_from`, `share_parameters` is the share of the area's variance that the draws cause.
        Each trait adds `NAME_trait_mean` and `NAME_trait_sd`, over the replicates with plants.
        """
        rows, first = {}, None
        paired = max(map(replicates_per_draw, self.runs.values()))
        for name, table in self.table.groupby("run", sort=False):
            last = table[table["year"] == table["year"].max()].set_index("replicate")
            run = summarise(self.runs[str(name)])
            per_draw = run.per_draw
            first = last["occupied_m2"] if first is None else first
            rows[name] = {"year": last["year"].iloc[0], "replicates": len(last)}
            for column in ("plants", "occupied_m2", "distance_m", "cost"):
                rows[name] |= mean_interval(column, last[column], least=0, per_draw=per_draw)
            rows[name] |= mean_interval("change_m2", last["occupied_m2"] - first, per_draw=paired)
            rows[name] |= share_interval("eradicated", last["occupied_m2"] == 0, per_draw=per_draw)
            speed, margin = (run.spread.speed, run.spread.margin) if run.spread else (np.nan,) * 2
            rows[name] |= {
                "spread_speed": speed,
                "spread_speed_low": speed - margin,
                "spread_speed_high": speed + margin,
                "lambda_on_ground": run.ground.rate if run.ground else np.nan,
            }
            if paired > 1:
                area_split = run.variation.get("occupied_m2")
                rows[name]["share_parameters"] = (
                    area_split.share_parameters if area_split else np.nan
                )
            for species in other_species(self.runs.values()):
                count, area = species_columns(species)
                for column in (count, area):
                    rows[name] |= mean_interval(column, last[column], least=0, per_draw=per_draw)
                rows[name] |= share_interval(
                    f"{species}_present", last[area] > 0, per_draw=per_draw
                )
            for trait in traits_of(self.runs.values()):
                for column, least in zip(trait_columns(trait), (-np.inf, 0), strict=True):
                    if last[column].notna().any():
                        rows[name] |= mean_interval(column, last[column], least, per_draw=per_draw)
        return pd.DataFrame(rows.values(), pd.Index(list(rows), name="run"))


def other_species(runs: Iterable[Results]) -> list[str]:
    """The species, other than the focal plant, that any of some runs has."""
    names = (name for run in runs for name in run.record["settings"].get("species", ()))
    return list(dict.fromkeys(names))


def species_columns(name: str) -> tuple[str, str]:
    """The columns that another species adds to results.csv."""
    return f"{name}_count", f"{name}_occupied_m2"


def traits_of(runs: Iterable[Results]) -> list[str]:
    """The traits that any of some runs has."""
    return list(dict.fromkeys(n for run in runs for n in run.record["model"].get("traits", ())))


def trait_columns(name: str) -> tuple[str, str]:
    """The columns that a trait adds to results.csv."""
    return f"{name}_trait_mean", f"{name}_trait_sd"


def write_table(folder: Path, runs: Sequence[Mapping[str, Any]]) -> None:
    """Write results.csv from the folders of finished runs, one at a time."""
    stored = [Results(folder / run["folder"]) for run in runs]
    species, traits = other_species(stored), traits_of(stored)
    with writing_text(folder / TABLE) as file:
        for number, run in enumerate(runs):
            labels = {"run": run["name"], **run["levels"]}
            table = _by_year(Results(folder / run["folder"]), species, traits)
            for place, (name, level) in enumerate(labels.items()):
                table.insert(
                    place, guard_cell(name), guard_cell(level) if isinstance(level, str) else level
                )
            table.to_csv(
                file, header=not number, index=False, float_format="%.12g", lineterminator="\n"
            )


def _by_year(results: Results, species: Sequence[str], traits: Sequence[str]) -> pd.DataFrame:
    summary, keys = summarise(results), ["replicate", "year"]
    stages, projected = summary.cycle.plant_stages, results.projection
    table = results.front[results.front["year"] <= summary.year].set_index(keys)
    rows = table.index.get_level_values("year"), table.index.get_level_values("replicate")
    seeds = [name for name in summary.cycle.focal_stages if name not in stages]
    table["plants"], table["seeds"] = (summary.numbers(each)[rows] for each in (stages, seeds))
    added: dict[str, Any] = {}
    for name in species:  # A run whose model lacks one has none of it.
        own = summary.species.get(name)
        values = (own.numbers[rows], own.area[rows]) if own else (0, 0)
        added |= dict(zip(map(guard_cell, species_columns(name)), values, strict=True))
    for name in traits:
        trait = summary.traits.get(name)
        moments = (trait.mean[rows], trait.sd[rows]) if trait else (np.nan, np.nan)
        added |= dict(zip(trait_columns(name), moments, strict=True))
    table = table.assign(**added)
    table["cost"] = 0.0
    if (spent := results.treatments) is not None:
        yearly = spent.assign(year=spent["year"] + 1).groupby(keys)["cost"].sum()
        table["cost"] = yearly.reindex(table.index, fill_value=0).groupby("replicate").cumsum()
    table = table.reset_index()
    expected = projected[projected["stage"].isin(stages)].groupby("year")["expected"].sum()
    return table.assign(projected_plants=table["year"].map(expected))[[*COLUMNS[1:], *added]]


def open_experiment(folder: str | os.PathLike[str]) -> ExperimentResults:
    """Open the folder of an earlier experiment. Nothing in it is changed."""
    return ExperimentResults(folder)
