"""The files of a result folder, and the rules that keep earlier results safe."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, TextIO
from zipfile import BadZipFile

import numpy as np

from thistle_abm.errors import InputError

FORMAT = 1
RECORD = "run.json"
CENSUS = "census.csv"
FRONT = "front.csv"
PATCH_EDGES = "patch_edges.csv"
PROJECTION = "projection.csv"
MAPS = "maps.nc"
PLANTS = "plants.csv"
FLIGHTS = "flights.csv"
TREATMENTS = "treatments.csv"
EACH_YEAR = "each_year.csv"
GEOTIFFS = ("occupancy.tif", "reached.tif", "arrival_year.tif")
EXPERIMENT = "experiment.json"
TABLE = "results.csv"
REPORT = "report.html"
UNFINISHED = "unfinished.thistle"  # a folder of work in progress, removed when the run ends
_OURS: tuple[str, ...] = (
    CENSUS,
    FRONT,
    PATCH_EDGES,
    PROJECTION,
    MAPS,
    PLANTS,
    FLIGHTS,
    TREATMENTS,
    EACH_YEAR,
    *GEOTIFFS,
    REPORT,
)
_OURS += (UNFINISHED, RECORD)
_RECORD_KEYS = {"status", "stopped", "settings", "versions", "warnings", "model"}


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of `path` only once it is written in full."""
    scratch = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def writing_text(path: Path) -> Iterator[TextIO]:
    """Yield a text file, which takes the place of `path` only once it is written in full."""
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        yield file


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write strict JSON, all or nothing."""
    with replacing(path) as scratch:
        text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
        scratch.write_text(text + "\n", encoding="utf-8")


def read_arrays(path: Path) -> dict[str, Any] | None:
    """The arrays of an .npz file, or None if it is missing or a power cut has damaged it."""
    try:
        with path.open("rb") as file, np.load(file) as saved:
            return dict(saved)
    except (FileNotFoundError, EOFError, ValueError, BadZipFile):
        return None


def read_versioned(path: Path, known: int, keys: set[str]) -> dict[str, Any]:
    """One of our JSON files, which must be of the `known` format and have these keys."""
    try:
        record: dict[str, Any] = json.loads(path.read_text(encoding="utf-8-sig"))
        version = record["format"]
        if version == known and not record.keys() >= keys:
            raise KeyError
    except OSError as error:
        raise InputError(
            f"{path.parent}: not a result folder: {path.name}: {error.strerror}."
        ) from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: the file is damaged, or is not ours.") from None
    if version != known:
        raise InputError(
            f"{path}: this release reads format {known}, not {version!r}. "
            "Upgrade thistle-abm if the results come from a newer one."
        )
    return record


def read_record(folder: Path) -> dict[str, Any]:
    """The run.json of a result folder."""
    if not os.path.lexists(folder / RECORD) and os.path.lexists(folder / EXPERIMENT):
        runs = sorted(path.parent for path in folder.glob(f"*/{RECORD}"))
        if runs:
            raise InputError(f"{folder}: holds several runs. Choose one, such as {runs[0]}.")
    return read_versioned(folder / RECORD, FORMAT, _RECORD_KEYS)


def holds_results(folder: Path) -> bool:
    """Whether a run into this folder would replace any file."""
    return any(os.path.lexists(folder / name) for name in _OURS)


@contextmanager
def locked(folder: Path, name: str = "run") -> Iterator[None]:
    """Keep other processes from writing the same folder. The system frees it if we are killed."""
    import filelock

    path = folder / f".{name}.lock"
    lock = filelock.FileLock(path, blocking=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"{folder}: another run is still writing here. Wait for it, or stop it first."
        ) from None
    except NotImplementedError:  # Some network disks have no locks.
        pass
    except OSError as error:
        raise _unusable(folder, error) from None
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()
        lock.release()


def _unusable(folder: Path, error: OSError) -> InputError:
    return InputError(
        f"{folder}: cannot be used as a result folder: {error.strerror}. Choose another --out."
    )


def claim(folder: Path, overwrite: bool) -> None:
    """Make a folder ready for a new run. `overwrite` removes a run's own files and no other."""
    if holds_results(folder) and not overwrite:
        raise InputError(
            f"{folder}: already holds results. Choose another --out, or add --overwrite to "
            "replace them or --resume to finish them."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if overwrite:
            shutil.rmtree(folder / UNFINISHED, ignore_errors=True)
            of_experiment = (TABLE, EXPERIMENT) if (folder / EXPERIMENT).exists() else ()
            for name in (*_OURS, *of_experiment):
                (folder / name).unlink(missing_ok=True)
        (folder / UNFINISHED).mkdir()  # Of two runs that start at once, one fails here.
    except OSError as error:
        raise _unusable(folder, error) from None


def unused_folder(wanted: Path) -> Path:
    """`wanted`, or if that exists the first of wanted-2, wanted-3, … that does not."""
    numbered = (wanted.with_name(f"{wanted.name}-{n}") if n > 1 else wanted for n in count(1))
    return next(path for path in numbered if not path.exists())
