"""`thistle run`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import thistle_abm
from thistle_abm import own_process
from thistle_abm.cli import options, run_options
from thistle_abm.errors import InputError, RunError

if TYPE_CHECKING:
    from thistle_abm import ExperimentResults, Results


def run(
    model: options.ModelOrExperiment,
    scenario: options.Scenarios = None,
    values: options.Values = None,
    out: Annotated[
        Path | None, options.option("DIR", "The result folder. By default a new one in results/.")
    ] = None,
    engine: run_options.OptionalEngine = None,
    years: run_options.Years = None,
    replicates: run_options.Replicates = None,
    seed: run_options.OptionalSeed = None,
    grid: run_options.Grid = None,
    cell_size: run_options.CellSize = None,
    grain: run_options.Grain = None,
    edges: run_options.Edges = None,
    start: run_options.Start = None,
    start_density: run_options.StartDensity = None,
    landscape: run_options.Landscape = None,
    crowding: run_options.OptionalCrowding = None,
    draw_from: run_options.DrawFrom = None,
    maps: Annotated[
        int | None, options.option("N", "Replicates to keep maps of; 1 by default.")
    ] = None,
    workers: run_options.Workers = None,
    scheduler: run_options.Scheduler = None,
    overwrite: options.Overwrite = False,
    resume: Annotated[bool, options.switch("--resume", "Finish a run that broke off.")] = False,
    report: Annotated[bool, typer.Option(help="Write report.html.")] = True,
    json: options.Json = False,
) -> None:
    """Simulate an invasion, and report it beside its spatial projection.

    The spatial projection is the run's deterministic equivalent, on the same map. Settings left
    out come from the [run] table of the experiment file, and then of the model.
    """
    from thistle_abm.engines.base.memory import keep_freed_memory
    from thistle_abm.readers.experiment_model import is_experiment
    from thistle_abm.runs.results.folder import holds_results, unused_folder

    keep_freed_memory()
    own_process.import_numba_without_blas()
    if out is None and (resume or overwrite):
        raise InputError("--resume and --overwrite need --out, to say which folder is meant.")
    folder = out or unused_folder(Path("results", Path(model).stem[:80] or "run"))
    settings = run_options.space_settings(
        grid, cell_size, grain, edges, start, start_density, landscape, crowding
    )
    settings |= {"engine": engine, "years": years, "replicates": replicates, "seed": seed}
    settings |= {"maps": maps, "workers": workers, "scheduler": scheduler, "out": folder}
    settings |= {"overwrite": overwrite, "resume": resume, "report": report, "draw_from": draw_from}
    given = {key: value for key, value in settings.items() if value is not None}
    chosen = model, scenario or (), options.named_numbers("--set", values)
    try:
        if is_experiment(model):
            stopped = _show_experiment(thistle_abm.run_experiment(*chosen, **given), json)
        else:
            stopped = _show_run(thistle_abm.run(*chosen, **given), json)
    except KeyboardInterrupt:
        kept = f" Finished work is kept: repeat the command with --out {folder} --resume."
        begun = holds_results(folder)
        raise RunError(f"interrupted.{kept if begun else ''}") from None
    if stopped:
        raise typer.Exit(1)


def _paths(results: "Results | ExperimentResults") -> dict[str, Any]:
    return {"folder": str(results.folder), "report": results.report and str(results.report)}


def _show_run(results: "Results", json: bool) -> bool:
    from thistle_abm.display.terminal import show_run
    from thistle_abm.runs.results.summary import summarise

    if json:
        record = {key: results.record[key] for key in ("status", "stopped", "warnings")}
        record["grain"] = results.record["settings"].get("grain")
        options.print_json(_paths(results) | record | summarise(results).to_dict())
    else:
        show_run(results, summarise(results))
    return bool(results.stopped)


def _show_experiment(results: "ExperimentResults", json: bool) -> bool:
    from thistle_abm.display.ranking_text import show_experiment
    from thistle_abm.theory.labels import plain

    stopped = any(run.stopped for run in results.runs.values())
    if json:
        runs = plain(results.summary.reset_index().to_dict("records"))
        about = {"status": "stopped" if stopped else "complete", "runs": runs}
        options.print_json(_paths(results) | about | {"warnings": results.record["warnings"]})
    else:
        show_experiment(results)
    return stopped
