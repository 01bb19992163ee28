"""The Python calls that join running to display."""

import logging
import os
import shutil
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from thistle_abm import copies
from thistle_abm.engines.base.setup import make_setup
from thistle_abm.errors import InputError, RunError, check_number
from thistle_abm.files.scratch import temporary_folder
from thistle_abm.limits import MOST_REPLICATES
from thistle_abm.model.model_file import ModelLike, built_in_names, load_model, read_document
from thistle_abm.model.settings import RunSettings
from thistle_abm.progress import progress_bars, progress_lines
from thistle_abm.runs.batch import BatchRunner, check_can_be_sent
from thistle_abm.runs.execute import execute
from thistle_abm.runs.in_memory import run_in_memory
from thistle_abm.runs.job import Job, make_job
from thistle_abm.runs.pools import count_workers
from thistle_abm.runs.record import recorded_model
from thistle_abm.runs.results.stored import Results
from thistle_abm.runs.simulation import Simulation

if TYPE_CHECKING:
    import pandas as pd

    from thistle_abm.calibration.folder import CalibrationFolder
    from thistle_abm.calibration.hindcast import Hindcast
    from thistle_abm.calibration.result import Calibration
    from thistle_abm.engines.base.surveys import Observations
    from thistle_abm.management.planning.result import Optimisation
    from thistle_abm.runs.experiments.design import Design
    from thistle_abm.runs.experiments.stored import ExperimentResults
    from thistle_abm.theory.project import Projection


def list_models() -> "pd.DataFrame":
    """The built-in models by name: `title`, `species`, `description`, `source` and `scenarios`."""
    import pandas as pd

    rows = {}
    for name in built_in_names():
        document = read_document(name)[0]
        about = {key: document.get(key, "") for key in ("species", "description", "source")}
        rows[name] = {"title": document["name"], **about, "scenarios": [*document["scenarios"]]}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("name")


def run(
    model: ModelLike,
    scenarios: str | Sequence[str] = (),
    set: Mapping[str, float] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    engine: str | type = "array",
    years: int | None = None,
    replicates: int | None = None,
    seed: int = 1,
    grid: Sequence[int] | None = None,
    cell_size: float | None = None,
    grain: str | float | None = None,
    edges: str | None = None,
    start: Mapping[str, int] | None = None,
    start_density: Mapping[str, float] | None = None,
    landscape: str | os.PathLike[str] | None = None,
    crowding: bool = True,
    draw_from: str | os.PathLike[str] | None = None,
    maps: int = 1,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    resume: bool = False,
    report: bool | None = None,
    progress: bool = True,
    each_year: Callable[[Simulation], object] | None = None,
) -> Results:
    """Simulate an invasion beside its spatial projection. Settings left out are the model's.

    A run that outgrows its engine returns the years done, and says why in `Results.stopped`.

    Args:
        model: A built-in name, the path of a model file, or the result of `load_model`.
        scenarios: Scenarios to apply.
        set: Parameter values to apply last.
        out: The result folder. Without one, the results are held in memory and nothing is written.
        engine: "array", "mesa", or your own subclass of `InvasionModel`.
        years: From 0 to 100,000.
        replicates: From 1 to 1,000,000.
        seed: The random seed, a whole number from 0.
        grid: (width, height) in cells.
        cell_size: The side of a cell, from 0.001 to 1,000,000 metres.
        grain: How finely the array engine keeps positions. "auto", the default, chooses it from
            the flights and the crowding. A number is metres, from 0.001. "cell" gives a classic
            grid model on either engine, in which a plant has no place within its cell.
        edges: "absorb" loses seeds that leave the grid; "wrap" brings them back opposite.
        start: Individuals at the middle of the centre cell, by stage.
        start_density: Individuals per m² everywhere, by stage.
        landscape: A raster of the chance, 0 to 1, that a landed seed lives. Its `crs`, `band`,
            `scale` or `nodata` may follow a colon, as in "map.tif:band=2,scale=0.01".
        crowding: If False, every density reads zero.
        draw_from: Give each pair of replicates its own parameter values. This is the folder of a
            calibration; or a table with a column for each parameter, and perhaps a `weight`; or
            "model", for the model's own ranges and standard errors. The projection is then that
            of the central values alone.
        maps: How many replicates, from the first, have their maps kept; 0 or more.
        workers: How many cores to use. By default all.
        scheduler: The address of a Dask scheduler to run replicates on.
        overwrite: Replace earlier results in `out`. Your own or edited files are never replaced.
        resume: Finish a run that broke off in `out`. Its settings must be the same.
        report: Whether to write report.html. By default, if `out` is given.
        progress: Whether to show progress bars in a terminal or notebook.
        each_year: A function to call with the `Simulation` at each census, from year 0, after the
            census is recorded. It may look, add and remove; the spatial projection leaves that
            out. If it returns a dict of numbers, they are kept in `Results.measures`. It runs in
            this process, unless you give `workers` or `scheduler`: then each worker has a copy,
            so return what you want to keep.

    Raises:
        InputError: If the model or a setting is wrong.
        RunError: If the disk or a worker fails. A run with `out` can then be resumed.

    Example:
        >>> import thistle_abm as thistle
        >>> results = thistle.run("nodding-thistle", years=3, start={"large": 20})
        >>> results.census.head(4)
           replicate  year      stage  count
        0          0     0  seed_bank      0
        1          0     0      small      0
        2          0     0     medium      0
        3          0     0      large     20

        Pulling every large rosette before it flowers ends this invasion:

        >>> def pull(simulation):
        ...     return {"pulled": simulation.remove("large")}
        >>> results = thistle.run("nodding-thistle", years=3, start={"large": 20}, each_year=pull)
        >>> int(results.census.query("year == 3")["count"].sum())
        0
    """
    settings = RunSettings.from_arguments(locals())
    job = make_job(make_setup(load_model(model, scenarios, set), settings), settings)
    job = job.with_hook(each_year)
    check_can_be_sent(each_year, workers, scheduler)
    _check_can_resume(out, resume)
    reported = out is not None if report is None else report
    cores = count_workers(workers) if reported else 1
    theory = cache(copies.begin(partial(_theory_of, job), cores))
    with progress_bars(progress) as bars:
        if out is None:
            results = run_in_memory(job, bars, workers, scheduler)
        else:
            inputs = [Path(each) for each in (landscape, draw_from) if each and Path(each).exists()]
            options: dict[str, Any] = {"overwrite": overwrite, "resume": resume, "inputs": inputs}
            if reported:
                options["meanwhile"] = partial(_prepare_report, theory)
            execute(job, Path(out), bars, workers=workers, scheduler=scheduler, **options)
            results = Results(out)
        if reported and not results.report:
            advance = bars("Reporting", 1)
            _write_report(results, theory(), cores)
            advance(1)
    if results.stopped:
        logging.getLogger("thistle_abm").error(results.stopped)
    return results


def run_experiment(
    path: str | os.PathLike[str],
    scenarios: str | Sequence[str] = (),
    set: Mapping[str, float] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    resume: bool = False,
    report: bool | None = None,
    progress: bool = True,
    each_year: Callable[[Simulation], object] | None = None,
    **settings: Any,
) -> "ExperimentResults":
    """Run an experiment file: once for each combination of its factors.

    Every map, table and treatment of every run is checked before any simulation starts. The
    arguments are those of `run`. `scenarios` and `set` add to the file's, and `settings`, such as
    `years` or `replicates`, replace those of its [run] table. Without `out`, the results are in a
    temporary folder.
    """
    from thistle_abm.runs.experiments.design import read_design
    from thistle_abm.runs.experiments.execute import run_design

    design = read_design(path).with_settings(scenarios, set or {}, settings)
    check_can_be_sent(each_year, workers, scheduler)
    _check_can_resume(out, resume)
    reported = out is not None if report is None else report

    def finished(run: Results) -> None:
        if reported and not run.report:
            _write_report(run)
        if run.stopped:
            logging.getLogger("thistle_abm").error(f"{run.folder.name}: {run.stopped}")

    with _result_folder(out) as folder, progress_bars(progress) as bars:
        results = run_design(
            design,
            folder,
            bars,
            finished,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            resume=resume,
            each_year=each_year,
        )
        if reported and not results.report:
            _write_report(results)
    if out is None:
        # The folder lasts for as long as the results, or any of their runs, are in use.
        keeper = _Keeper()
        weakref.finalize(keeper, shutil.rmtree, folder, ignore_errors=True)
        for user in (results, *results.runs.values()):
            vars(user)["_keeper"] = keeper
    return results


def calibrate(
    path: str | os.PathLike[str],
    scenarios: str | Sequence[str] = (),
    set: Mapping[str, float] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    until: int | None = None,
    simulations: int | None = None,
    most_held: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = True,
    **settings: Any,
) -> "Calibration":
    """Learn parameters from an experiment's [observations], by approximate Bayesian computation.

    If the model cannot produce the surveys, the result has a `misfit` and no `posterior`.

    Args:
        path: The experiment file. Its [calibrate] table names the parameters and their priors.
        scenarios: Scenarios to add to the file's.
        set: Values for parameters that are not calibrated.
        out: A folder for posterior.csv and report.html. Without one, nothing is written.
        until: Use only the surveys up to this year, of the calendar or of the run.
        simulations: How many to make, from 100 to 1,000,000. By default 500 for each parameter,
            but from 1,000 to 3,000.
        most_held: Rule out a simulation with more occupied squares, or plants with a size, than
            this. By default 2,000,000.
        workers: How many cores to use. By default all. The answer does not depend on it.
        scheduler: The address of a Dask scheduler to simulate on.
        overwrite: Replace an earlier calibration in `out`.
        resume: Finish one that broke off in `out`. Its settings must be the same.
        progress: Whether to show a progress bar in a terminal or notebook.
        **settings: Such as `seed`, `cell_size` or `grain`, to replace those of the file's [run].

    Raises:
        InputError: If the experiment, a survey or a prior is wrong.
        RunError: If the disk or a worker fails.
    """
    from thistle_abm.calibration.folder import CalibrationFolder
    from thistle_abm.runs.experiments.design import read_design
    from thistle_abm.runs.experiments.jobs import read_surveyed

    _check_can_resume(out, resume)
    folder = (
        None if out is None else CalibrationFolder(Path(out), overwrite=overwrite, resume=resume)
    )
    design = read_design(path).with_settings(scenarios, set or {}, settings)
    return _calibrate(
        design,
        read_surveyed(design),
        folder,
        progress,
        until=until,
        simulations=simulations,
        most_held=most_held,
        workers=workers,
        scheduler=scheduler,
    )


def _calibrate(
    design: "Design",
    surveyed: "tuple[Job, Observations]",
    folder: "CalibrationFolder | None",
    progress: bool,
    **options: Any,
) -> "Calibration":
    """`calibrate_design`, and the page in its folder."""
    from thistle_abm.calibration.calibrate import calibrate_design
    from thistle_abm.calibration.folder import PAGE

    with progress_bars(progress) as bars:
        result = calibrate_design(design, *surveyed, folder=folder, bars=bars, **options)
    if folder:
        from thistle_abm.display.calibration_page import write_calibration_page

        write_calibration_page(result, folder.path / PAGE)
    return result


def hindcast(
    path: str | os.PathLike[str],
    scenarios: str | Sequence[str] = (),
    set: Mapping[str, float] | None = None,
    *,
    until: int,
    out: str | os.PathLike[str] | None = None,
    start_from: str = "surveys",
    replicates: int = 200,
    simulations: int | None = None,
    most_held: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = True,
    **settings: Any,
) -> "Hindcast":
    """Calibrate up to a year, forecast the later surveys, and score that beside two simple rivals.

    Args:
        path: An experiment file, as for `calibrate`.
        scenarios: Scenarios to add to the file's.
        set: Values for parameters that are not calibrated.
        until: The last year to learn from, of the calendar or of the run.
        out: A folder for the tables, the map and report.html. Without one, nothing is written.
        start_from: "surveys" corrects each replicate to every survey up to `until`, so that the
            forecast starts from what a manager knew then. "introduction" leaves it uncorrected.
        replicates: How many forecasts to simulate, from 2 to 1,000,000.
        simulations: As for `calibrate`.
        most_held: As for `calibrate`.
        workers: How many cores to use. By default all. The answer does not depend on it.
        scheduler: The address of a Dask scheduler to simulate on.
        overwrite: Replace an earlier hindcast in `out`.
        resume: Use the calibration in `out`, as far as it got. The forecast is made afresh.
        progress: Whether to show progress bars in a terminal or notebook.
        **settings: Such as `seed`, `cell_size` or `grain`, to replace those of the file's [run].

    Raises:
        InputError: If the experiment is wrong, or `until` leaves nothing to learn from or to score.
        RunError: If the simulations outgrow the engine, or the disk or a worker fails.
    """
    from thistle_abm.calibration.hindcast import check_start, run_hindcast
    from thistle_abm.calibration.split import split_at
    from thistle_abm.display.hindcast_page import HindcastFolder
    from thistle_abm.runs.experiments.design import read_design
    from thistle_abm.runs.experiments.jobs import read_surveyed

    check_start(start_from)
    replicates = int(check_number("replicates", replicates, 2, MOST_REPLICATES, whole=True))
    _check_can_resume(out, resume)
    folder = None if out is None else HindcastFolder(Path(out), overwrite=overwrite, resume=resume)
    design = read_design(path).with_settings(scenarios, set or {}, settings)
    surveyed = read_surveyed(design)
    split = split_at(*surveyed, until, os.fspath(path))
    calibration = _calibrate(
        design,
        surveyed,
        folder.calibration if folder else None,
        progress,
        until=until,
        simulations=simulations,
        most_held=most_held,
        workers=workers,
        scheduler=scheduler,
    )
    if folder:
        folder.clear()  # Its files are of an earlier calibration, even if this forecast fails.
    if calibration.closest.empty:
        raise RunError(calibration.misfit)
    with BatchRunner(workers, scheduler) as runner, progress_bars(progress) as bars:
        result = run_hindcast(design.name, split, calibration, replicates, start_from, runner, bars)
    if folder:
        folder.write(result)
    return result


def optimise(
    path: str | os.PathLike[str],
    scenarios: str | Sequence[str] = (),
    set: Mapping[str, float] | None = None,
    *,
    budget: float | Sequence[float] | None = None,
    goal: str | None = None,
    out: str | os.PathLike[str] | None = None,
    simulations: int | None = None,
    replicates: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **settings: Any,
) -> "Optimisation":
    """Search for the best use of a budget: which treatments, on which patches, in which years.

    The plan found is scored on fresh random numbers, beside doing nothing and the usual rules. If
    it does not clearly beat the best rule, that rule is recommended.

    Args:
        path: An experiment file whose treatments have costs. Their masks, classes, years, detection
            and own budgets are kept. Their `place`, `priority` and `patches` are chosen.
        scenarios: Scenarios to add to the file's.
        set: Parameter values to apply last.
        budget: The most to spend in each year, 0 or more; or a list by year, whose last holds. By
            default the file's [budget].
        goal: The least "area" or fewest "plants" in the last year, the least "harm" as [harm]
            defines it, or the best chance of "eradication". By default "harm" if the file has that
            table, and otherwise "area".
        out: A folder for plan.toml, the schedule and report.html. Without one, nothing is written.
        simulations: The most replicates to simulate in all, scoring included. By default from 72
            for a large job to 3,000 for a small one.
        replicates: How many each plan is scored on, from 2. By default 30% of the simulations go
            to scoring, with at least 4 for each plan. With `draw_from`, both least numbers double.
        workers: How many cores to use. By default all. The answer does not depend on it.
        scheduler: The address of a Dask scheduler to simulate on.
        overwrite: Replace an earlier plan in `out`.
        progress: Whether to show progress: bars in a terminal or notebook, and otherwise lines.
        **settings: Such as `years`, `seed` or `draw_from`, to replace those of the file's [run].

    Raises:
        InputError: If the experiment or a setting is wrong, or no treatment has a cost.
        RunError: If a simulation outgrows the engine, or the disk or a worker fails.
    """
    from thistle_abm.display.plan_files import PlanFolder
    from thistle_abm.management.planning.optimise import optimise_problem
    from thistle_abm.management.planning.plans import read_problem
    from thistle_abm.runs.experiments.design import read_design

    folder = None if out is None else PlanFolder(Path(out), overwrite=overwrite)
    if path in built_in_names():
        raise InputError(
            f"{path}: this is a model. Name it as the 'model' of an experiment file, with the "
            "treatments and their costs."
        )
    design = read_design(path).with_settings(scenarios, set or {}, settings)
    problem = read_problem(design, budget, goal)
    with (
        BatchRunner(workers, scheduler, keeps_pool=True) as runner,
        progress_bars(progress, progress_lines) as bars,
    ):
        result = optimise_problem(problem, simulations, replicates, runner, bars)
    if folder:
        folder.write(result)
    return result


class _Keeper:
    """Something to hold on to, which a plain object is not."""


def _check_can_resume(out: object, resume: bool) -> None:
    if resume and out is None:
        raise InputError("--resume needs the --out folder of the run that broke off.")


@contextmanager
def _result_folder(out: str | os.PathLike[str] | None) -> Iterator[Path]:
    """`out`, or a temporary folder that is removed if anything goes wrong."""
    folder = temporary_folder() if out is None else Path(out)
    try:
        yield folder
    except BaseException:
        if out is None:
            shutil.rmtree(folder, ignore_errors=True)
        raise


def _theory_of(job: Job) -> "Projection":
    from thistle_abm.runs.results.recorded_theory import matrix_projection

    return matrix_projection(recorded_model(job))


def _prepare_report(theory: Callable[[], object]) -> None:
    from thistle_abm.display.report import prepare_report

    prepare_report()
    theory()


def _write_report(
    results: "Results | ExperimentResults", theory: "Projection | None" = None, cores: int = 1
) -> None:
    try:
        if isinstance(results, Results):
            from thistle_abm.display.report import write_report

            write_report(results, theory, cores)
        else:
            from thistle_abm.display.experiment_report import write_experiment_report

            write_experiment_report(results)
    except RunError as error:
        raise RunError(
            f"{error} The results are whole: repeat the command with --resume."
        ) from None
