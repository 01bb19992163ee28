"""The files of a result folder, and the rules that keep earlier results safe."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import count, product
from pathlib import Path
from typing import Any

from thistle_abm.errors import InputError
from thistle_abm.files.scratch import SCRATCH_NAME, lock, move, scratch_beside
from thistle_abm.files.writing import check_folder, check_ours, remove, reporting_failure

FORMAT = 1
RECORD = "run.json"
CENSUS = "census.csv"
FRONT = "front.csv"
PATCH_EDGES = "patch_edges.csv"
PATCHES = "patch_summary.csv"
PROJECTION = "projection.csv"
MAPS = "maps.nc"
PLANTS = "plants.csv"
FLIGHTS = "flights.csv"
TREATMENTS = "treatments.csv"
SPECIES = "species.csv"
TRAITS = "traits.csv"
EACH_YEAR = "each_year.csv"
PARAMETERS = "parameters.csv"
GEOTIFFS = ("occupancy.tif", "reached.tif", "arrival_year.tif", "density.tif", "treated.tif")
SPECIES_LAYERS = ("occupancy", "reached", "arrival_year", "density")  # each in species_NAME.tif
DIFFERENCES = {"density": "density_difference.tif", "occupancy": "occupancy_difference.tif"}
EXPERIMENT = "experiment.json"
TABLE = "results.csv"
REPORT = "report.html"
UNFINISHED = "unfinished.thistle"  # a folder of work in progress, removed when the run ends
# All that a new run clears from its folder, as patterns. The records come last, since they vouch
# for the files of earlier releases. A test fails if a run writes a file that is missing here.
_OUTPUTS = (
    CENSUS,
    FRONT,
    PATCH_EDGES,
    PATCHES,
    PROJECTION,
    PARAMETERS,
    MAPS,
    PLANTS,
    FLIGHTS,
    TREATMENTS,
    SPECIES,
    TRAITS,
    EACH_YEAR,
    *GEOTIFFS,
    *(f"species_{layer}.tif" for layer in SPECIES_LAYERS),
    REPORT,
    RECORD,
)
_EXPERIMENT_OUTPUTS = (TABLE, *DIFFERENCES.values(), EXPERIMENT)
# Earlier releases kept their arrays as .npz.
_WORK_FILE = re.compile(r"(map|checkpoint|reach)(-\d+)+\.(arrays|npz)|progress\.json")
_RECORD_KEYS = {"status", "stopped", "settings", "versions", "warnings", "model"}


@contextmanager
def saving_work(path: Path) -> Iterator[Path]:
    """As `replacing`, for the many files in UNFINISHED. Their names show them to be ours."""
    with reporting_failure(path), scratch_beside(path) as scratch:
        yield scratch
        move(scratch, path)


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


def outputs_in(folder: Path, *, of_experiment: bool = False) -> list[Path]:
    """The files in a folder that bear the name of a run's output, whoever wrote them."""
    patterns = [*_OUTPUTS, *(_EXPERIMENT_OUTPUTS if of_experiment else ())]
    found = (sorted(folder.glob(name)) if "*" in name else [folder / name] for name in patterns)
    return [path for paths in found for path in paths if os.path.lexists(path)]


def holds_results(folder: Path) -> bool:
    """Whether a run or an experiment has begun in this folder."""
    return any(os.path.lexists(folder / name) for name in (RECORD, EXPERIMENT))


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make a result folder, and keep other runs from writing it."""
    check_folder(folder)
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(lock(folder, "run", 0))
        except TimeoutError:
            raise InputError(
                f"{folder}: another run is still writing here. Wait for it, or stop it first."
            ) from None
        except OSError as error:
            raise InputError(
                f"{folder}: cannot be used as a result folder: {error.strerror}. "
                "Choose another --out."
            ) from None
        yield


def check_only_ours(folders: Sequence[Path], *, of_experiment: bool = False) -> list[Path]:
    """Refuse folders in which someone else's file is in a run's way. Return the files of ours.

    The first folder holds the others, and with `of_experiment` an experiment's own files too.
    """
    top, *inner = folders
    found = [path for folder in inner for path in outputs_in(folder)]
    found += outputs_in(top, of_experiment=of_experiment)
    for folder in folders:
        work = folder / UNFINISHED
        used = os.path.lexists(work) and (work.is_symlink() or not work.is_dir())
        if used or (_work_files(work) and not os.path.lexists(folder / RECORD)):
            found.append(work)  # It is no file of ours, so it is refused.
    check_ours(found)
    return found


def check_outside_experiment(folder: Path) -> None:
    """Refuse the folder of one of an experiment's runs, whose record would then be wrong."""
    own = folder.resolve()
    try:
        runs = read_versioned(own.parent / EXPERIMENT, FORMAT, {"runs"})["runs"]
        listed = own.name in [run["folder"] for run in runs]
    except (InputError, KeyError, TypeError):
        return
    if listed:
        raise InputError(
            f"{folder}: belongs to the experiment in {own.parent}. Choose another --out."
        )


def claim(
    folders: Sequence[Path],
    overwrite: bool,
    inputs: Sequence[Path] = (),
    *,
    of_experiment: bool = False,
) -> None:
    """Clear what `check_only_ours` finds, if `overwrite` allows it and none of it is an input."""
    earlier = check_only_ours(folders, of_experiment=of_experiment)
    for path, needed in product(earlier, inputs):
        if path.samefile(needed):
            raise InputError(
                f"{needed}: is an input of this run, and one of the earlier results in "
                f"{folders[0]} that it would replace. Choose another --out."
            )
    if earlier and not overwrite:
        raise InputError(
            f"{folders[0]}: already holds results. Choose another --out, or add --overwrite to "
            "replace them or --resume to finish them."
        )
    for folder in folders:
        clear_work(folder)
    remove(earlier)


def clear_work(folder: Path) -> None:
    """Remove a run's work in progress. UNFINISHED stays if it holds anything else."""
    work = folder / UNFINISHED
    with reporting_failure(work):
        for path in _work_files(work):
            path.unlink(missing_ok=True)
    with suppress(OSError):
        work.rmdir()


def _work_files(work: Path) -> list[Path]:
    if work.is_symlink() or not work.is_dir():
        return []
    kinds = (_WORK_FILE, SCRATCH_NAME)
    return [path for path in work.iterdir() if any(kind.fullmatch(path.name) for kind in kinds)]


def unused_folder(wanted: Path) -> Path:
    """`wanted`, or if that exists the first of wanted-2, wanted-3, … that does not."""
    numbered = (wanted.with_name(f"{wanted.name}-{n}") if n > 1 else wanted for n in count(1))
    return next(path for path in numbered if not path.exists())
