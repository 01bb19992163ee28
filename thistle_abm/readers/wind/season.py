"""From a record's observations to the wind of the season in which seeds are released."""

import datetime
import hashlib
from pathlib import Path

import numpy as np
import pandas as pd

from thistle_abm.errors import InputError
from thistle_abm.numeric import Floats, Value
from thistle_abm.readers.wind.columns import USUAL_HEIGHT
from thistle_abm.readers.wind.files import MOST_BYTES, record_paths
from thistle_abm.readers.wind.observations import (
    as_numbers,
    has_clock,
    read_observations,
    time_weights,
)
from thistle_abm.readers.wind.record import WindRecord
from thistle_abm.readers.wind.rose import release_weights, rose_rows
from thistle_abm.readers.wind.stations import at_station, warn_of_pooling
from thistle_abm.readers.wind.table import Reading, WindTable
from thistle_abm.readers.wind.values import HIGHEST_USUAL_MEAN
from thistle_abm.text import read_bytes, split_worksheet

# When to warn. All are assumed.
_MANY = 0.1  # of the rows
_LOWEST_USUAL_MEAN = 0.5  # m/s
_HIGHEST_USUAL_SPEED = 35.0  # m/s: above a hurricane's 33
_FEW_ROWS = 24
_FEW_DAYS = 7
_MOST_REMEMBERED = 8

# Each run of an experiment asks for its record, and a long one takes seconds to read.
_remembered: dict[tuple[object, ...], tuple[WindRecord, list[str]]] = {}


def read_wind(table: WindTable, folder: Path, place: str, notes: list[str]) -> WindRecord:
    """Read the record that a [wind] table names.

    Args:
        table: What the user stated.
        folder: The folder to which `table.record` is relative.
        place: Where the table stands, for messages.
        notes: Warnings are added to it.

    Raises:
        InputError: If the record could be misread. It lists all the bad rows.
    """
    paths = record_paths(table.record, folder)
    contents = (read_bytes(split_worksheet(path)[0], MOST_BYTES) for path in paths)
    key = (repr(table), place, *paths, *(hashlib.sha256(raw).digest() for raw in contents))
    if key not in _remembered:
        if len(_remembered) >= _MOST_REMEMBERED:
            _remembered.clear()
        reading = Reading(table, place)
        _remembered[key] = _read(folder / table.record, paths, reading), reading.warnings
    record, warnings = _remembered[key]
    notes += warnings
    return record


def _read(path: Path, paths: list[Path], reading: Reading) -> WindRecord:
    table = reading.table
    rows = _usable_rows(path, paths, reading)
    speeds, directions, times = (rows[name].to_numpy() for name in ("speed", "direction", "weight"))
    mean = float(np.average(speeds, weights=times))
    vector = np.nansum(times * speeds * np.exp(1j * np.radians(directions))) / times.sum()
    _warn_of_odd_winds(speeds, directions, mean, path, reading)
    bearing = round(np.angle(vector, deg=True).item() % 360, 6) % 360
    height = _height(rows["height"], path, reading)
    rose = rose_rows(speeds, directions, release_weights(speeds, times, path, reading))
    return WindRecord(
        path=path,
        hours=len(rows),
        mean_speed=mean,
        from_degrees=bearing if abs(vector) > 1e-9 else None,
        calm_share=float(np.average(speeds == 0, weights=times)),
        height=height or USUAL_HEIGHT,
        rose=rose,
        reading=tuple(reading.sentences),
        height_assumed=height is None,
        release_weighted=bool(table.release_threshold or table.release_power),
    )


def _usable_rows(path: Path, paths: list[Path], reading: Reading) -> pd.DataFrame:
    """The station's observations in the season, each with the `weight` of its time."""
    season = reading.table.season
    every, left_out = read_observations(paths, reading)
    rows = at_station(every, path, reading)
    left_out["rows of other stations"] = len(every) - len(rows)
    if has_clock(rows):
        repeated = rows.duplicated(["station", "day", "seconds", "speed", "direction"])
        rows, left_out["repeated rows"] = rows[~repeated], int(repeated.sum())
    rows = rows.assign(weight=time_weights(rows))
    if season:
        inside = _in_season(as_numbers(rows["day"].to_numpy()) % 10_000, season)
        if not inside.any():
            raise InputError(
                f"{path}: no row lies in the season, {season[0]} to {season[1]} (month-day). "
                f"Its rows are {_span(rows)}."
            )
        rows, left_out["rows outside the season"] = rows[inside], int((~inside).sum())
    gaps = rows["speed"].isna()
    rows = rows[~gaps]
    if not (rows["speed"] > 0).any():
        raise InputError(f"{path}: no {'hour of the season' if season else 'hour'} has any wind.")
    span = f", {_span(rows)}" if rows["day"].notna().any() else ""
    reading.say(f"Rows used: {len(rows):,}{span}. Calms among them: {sum(rows['speed'] == 0):,}.")
    for what, count in (+left_out).items():
        reading.say(f"{what.capitalize()} were left out: {count:,}.")
    if gaps.any():
        sentence = f"Hours with no wind speed were left out: {gaps.sum():,}."
        reading.warn(path, sentence, when=gaps.mean() > _MANY)
    warn_of_pooling(rows, path, reading)
    _describe_spacing(rows, path, reading)
    _describe_season(rows, path, reading)
    return rows


def _span(rows: pd.DataFrame) -> str:
    first, last = (datetime.date.fromordinal(int(day)) for day in rows["day"].agg(["min", "max"]))
    return f"from {first} to {last}" if first < last else f"on {first}"


def _in_season(month_days: Floats, season: list[str]) -> Value:
    """Whether each day, as 731 for 31 July, lies in the season. It may span the new year."""
    first, last = (100 * int(end.split("-")[0]) + int(end.split("-")[1]) for end in season)
    after, before = month_days >= first, month_days <= last
    return after & before if first <= last else after | before


def _describe_season(rows: pd.DataFrame, path: Path, reading: Reading) -> None:
    season = reading.table.season
    if not season:
        reading.say("No season is stated, so seeds leave at any time in the record.")
        return
    leap_year = datetime.date(2000, 1, 1).toordinal() + np.arange(366.0)
    length = int(_in_season(as_numbers(leap_year) % 10_000, season).sum())
    covered = np.unique(as_numbers(rows["day"].to_numpy()) % 10_000).size
    reading.warn(
        path,
        f"The record covers {covered} of the {length} days of the season, {season[0]} to "
        f"{season[1]} (stated).",
        "Those days stand for the whole season: use a longer record.",
        when=covered < length / 2,
    )


def _describe_spacing(rows: pd.DataFrame, path: Path, reading: Reading) -> None:
    """Say if the rows are unevenly spaced, or too far apart to show the strong winds of a day."""
    days = len(rows.dropna(subset="day").drop_duplicates(["station", "day"]))
    if rows["day"].nunique() > 1 and len(rows) <= 2 * days:
        daily = len(rows) == days
        reading.warn(
            path,
            f"The record has {'one row' if daily else 'at most two rows'} a day.",
            "Daily means hide the strong winds that carry seeds farthest, and fixed times miss "
            "the rest of the day. Use an hourly record if you can.",
            when=days >= _FEW_DAYS,
        )
    if np.ptp(rows["weight"].to_numpy()) > 1e-9:
        reading.say("Reports are unevenly spaced, so each counts for the time nearest to it.")
    if has_clock(rows) and (shared := rows.duplicated(["station", "day", "seconds"])).any():
        reading.warn(
            path,
            f"Rows that give another wind for the time of an earlier row: {shared.sum():,}.",
            "They share that time. If they are from several stations, add a column 'station'.",
            when=shared.mean() > _MANY,
        )


def _warn_of_odd_winds(
    speeds: Floats, directions: Floats, mean: float, path: Path, reading: Reading
) -> None:
    if mean > HIGHEST_USUAL_MEAN or (mean < _LOWEST_USUAL_MEAN and speeds.size >= _FEW_ROWS):
        reading.warn(
            path,
            f"The mean speed of {mean:.3g} m/s is implausible: most places have 2 to 8 m/s.",
            "Check 'units' in [wind] (some records are in \"0.1 m/s\"), and list any number "
            "that marks a gap in 'missing'.",
        )
    elif speeds.max() > _HIGHEST_USUAL_SPEED:
        reading.warn(
            path,
            f"The highest speed, {speeds.max():.3g} m/s, is that of a hurricane.",
            "It can set the speed of spread. If it is a fault or a code, list it in 'missing', "
            "as the file writes it.",
        )
    undirected = np.isnan(directions[speeds > 0])
    if undirected.all():
        reading.warn(
            path,
            "No wind has a direction, so seeds fly every way alike.",
            "If the file has directions, set 'direction' in [wind] to the name of their column.",
        )
    elif undirected.any():
        sentence = f"Windy hours with no direction blow every way: {undirected.sum():,}."
        reading.warn(path, sentence, when=undirected.mean() > _MANY)


def _height(in_file: "pd.Series[float]", path: Path, reading: Reading) -> float | None:
    """The anemometer's height as stated, or else as the file gives it for most rows."""
    stated, heights = reading.table.height, in_file.value_counts().index.tolist()
    listed = " and ".join(f"{height:g}" for height in heights)
    if stated:
        differs = bool(heights) and stated not in heights
        but = f", but the file says {listed} m" if differs else ""
        sentence = f"The wind was measured at {stated:g} m (stated){but}."
        reading.warn(path, sentence, "Check 'height' in [wind].", when=differs)
        return stated
    if not heights:
        reading.say(f"The wind was measured at {USUAL_HEIGHT:g} m (assumed: the usual height).")
        return None
    reading.say(f"The wind was measured at {heights[0]:g} m (from the file).")
    if len(heights) > 1:
        sentence = f"The anemometer has stood at {listed} m. The commonest is used for all rows."
        reading.warn(path, sentence)
    return float(heights[0])
