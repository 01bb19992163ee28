"""Turning a census with one row for each plant and year into one row for each transition."""

import numpy as np
import pandas as pd

from thistle_abm.fitting.columns import Columns
from thistle_abm.fitting.notes import FitNotes, name_lines, plants

_TOO_MANY_TO_VANISH = 5


def pair_years(rows: pd.DataFrame, columns: Columns, notes: FitNotes) -> pd.DataFrame:
    """Give each row what became of its plant a year later, and add a row for each recruit."""
    nameless = rows["plant"].map(lambda parts: "" in parts).astype(bool) | rows["year"].isna()
    rows = notes.drop(rows, nameless, "its plant or its year is missing")
    _refuse_repeats(rows, notes)
    years = set(rows["year"])
    if not any(year + 1 in years for year in years):
        raise notes.error(
            f"column {columns['year']!r} holds no two years in a row, and a model is yearly."
        )
    rows = rows.assign(tag=pd.factorize(rows["plant"])[0]).sort_values(["tag", "year"])
    rows = _without_dead_zeros(rows, columns, notes)
    seen = rows["size"].notna() | (rows["stage"] != "")
    to_next_year = "survival" in columns and _survival_is_to_next_year(rows, seen, columns, notes)
    found_dead = (rows["survival"] == 0) & (not to_next_year)
    seen &= ~found_dead
    alive = seen | (rows["flowering"] == 1) | ((rows["survival"] == 1) & (not to_next_year))
    by_plant = rows.assign(stage=rows["stage"].where(seen, ""), size=rows["size"].where(seen))
    later = by_plant.groupby("tag")[["year", "size", "stage"]].shift(-1)
    next_year = later["year"] == rows["year"] + 1
    lifetime = rows["year"].where(alive).groupby(rows["tag"])
    lives_on = lifetime.transform("max") > rows["year"]
    followed, preceded = _neighbouring_censuses(rows, alive, notes)
    survival = lives_on.astype(float)
    if to_next_year:
        survival = rows["survival"].fillna(survival.where(lives_on))
    else:
        died = found_dead.groupby(rows["tag"]).shift(-1, fill_value=False) & next_year
        survival = survival.where(followed)
        if vanished := int((seen & followed & ~lives_on & ~died).sum()):
            notes.assumptions.append(
                f"The {plants(vanished)} that were never seen again died before the next census."
            )
    transitions = rows.assign(
        survival=survival,
        size_next=later["size"].where(next_year),
        fate=later["stage"].where(next_year, ""),
        recruit=False,
        followed=followed,
    )
    new = rows[seen & preceded & (rows["year"] == lifetime.transform("min"))]
    # A row that only says that a plant is dead, or not there yet, has been used and is not lost.
    return pd.concat([transitions[alive], as_recruits(new)], ignore_index=True).drop(columns="tag")


def as_recruits(new: pd.DataFrame) -> pd.DataFrame:
    """The rows of plants at their first census, as the transitions that brought them there."""
    unknown = dict.fromkeys(["size", "survival", "flowering", "seeds", "attack"], np.nan)
    arrived = new.assign(size_next=new["size"], fate=new["stage"], year=new["year"] - 1)
    return arrived.assign(stage="", recruit=True, followed=True, **unknown)


def _refuse_repeats(rows: pd.DataFrame, notes: FitNotes) -> None:
    repeated = rows[rows.duplicated(["plant", "year"])]
    if len(repeated):
        plant, year = repeated.iloc[0][["plant", "year"]]
        same = rows["plant"].map(lambda other: other == plant) & (rows["year"] == year)
        raise notes.error(
            f"{name_lines(rows['line'][same])}: plant {' '.join(plant)!r} has more than one row in "
            f"{year:.0f}. If tags repeat between plots, name both: --plant plot --plant tag."
        )


def _without_dead_zeros(rows: pd.DataFrame, columns: Columns, notes: FitNotes) -> pd.DataFrame:
    """Blank a dead plant's size of 0, and refuse sizes of 0 that may be unmarked deaths."""
    zero = rows["size"] == 0
    last_real = rows["year"].where(rows["size"].abs() > 0).groupby(rows["tag"]).transform("max")
    only_at_the_end = zero.any() and not (zero & (rows["year"] < last_real)).any()
    if only_at_the_end and "survival" not in columns and rows["size"].min() == 0:
        raise notes.error(
            f"{name_lines(rows['line'][zero])}: the size is 0, which may mean death. If so leave "
            "it blank; if not, add a survival column."
        )
    return rows.assign(size=rows["size"].mask(zero & (rows["survival"] == 0)))


def _survival_is_to_next_year(
    rows: pd.DataFrame, seen: "pd.Series[bool]", columns: Columns, notes: FitNotes
) -> bool:
    """Whether the survival column means "lived to the next year", and not "alive this year".

    It means the first if most plants that are marked dead still have a size or a stage.
    """
    dead, years = rows["survival"] == 0, rows["year"]
    found_dead_last = dead[years == years.max()].any() and not dead[years == years.min()].any()
    to_next_year = bool((dead & seen).sum() > dead.sum() / 2 and not found_dead_last)
    meaning = (
        "lived to the year after its row" if to_next_year else "was alive in the year of its row"
    )
    notes.assumptions.append(f"{columns['survival']!r} says whether a plant {meaning}.")
    return to_next_year


def _neighbouring_censuses(
    rows: pd.DataFrame, alive: "pd.Series[bool]", notes: FitNotes
) -> "tuple[pd.Series[bool], pd.Series[bool]]":
    """Whether each row's plot and treatment were visited a year later, and a year before."""
    levels = rows["treatment"].where(alive).groupby(rows["tag"]).transform(lambda t: t.ffill())
    places = [
        (*plant[:-1], *(level if isinstance(level, tuple) else own))
        for plant, level, own in zip(rows["plant"], levels, rows["treatment"], strict=True)
    ]
    followed, preceded = pd.Series(False, rows.index), pd.Series(False, rows.index)
    everywhere, abandoned = set(rows["year"]), []
    for _, years in rows["year"].groupby(pd.factorize(pd.Series(places))[0]):
        visits, last = set(years), years.max()
        left = int((alive[years.index] & (years == last)).sum())
        if last + 1 in everywhere and left < _TOO_MANY_TO_VANISH:
            visits.add(last + 1)
        elif last + 1 in everywhere:
            abandoned += rows.loc[years.index[years == last], "line"].tolist()
        followed[years.index] = (years + 1).isin(visits)
        preceded[years.index] = (years - 1).isin(visits)
    if abandoned:
        notes.warnings.append(
            f"Some plots or treatments end before the others ({name_lines(abandoned)}), and were "
            "taken as not visited again. If their plants all died, add rows that say so."
        )
    return followed, preceded
