"""`thistle run`."""

from pathlib import Path
from typing import Annotated

import typer

import thistle_abm
from thistle_abm.cli import options, run_options
from thistle_abm.errors import InputError, RunError


def run(
    model: options.Model,
    scenario: options.Scenarios = None,
    values: options.Values = None,
    out: Annotated[
        Path | None, options.option("DIR", "The result folder. By default a new one in results/.")
    ] = None,
    engine: run_options.Engine = "array",
    years: run_options.Years = None,
    replicates: run_options.Replicates = None,
    seed: options.Seed = 1,
    grid: run_options.Grid = None,
    cell_size: run_options.CellSize = None,
    edges: run_options.Edges = None,
    start: run_options.Start = None,
    start_density: run_options.StartDensity = None,
    landscape: run_options.Landscape = None,
    crowding: run_options.Crowding = True,
    maps: Annotated[int, typer.Option(metavar="N", help="Replicates to keep maps of.")] = 1,
    workers: run_options.Workers = None,
    scheduler: run_options.Scheduler = None,
    overwrite: options.Overwrite = False,
    resume: Annotated[bool, options.switch("--resume", "Finish a run that broke off.")] = False,
    report: Annotated[bool, typer.Option(help="Write report.html.")] = True,
    json: options.Json = False,
) -> None:
    """Simulate an invasion, and report it beside the projection.

    Settings left out come from the [run] table of the model.
    """
    from thistle_abm.display.terminal import show_run
    from thistle_abm.results.folder import holds_results, unused_folder
    from thistle_abm.results.summary import summarise

    if out is None and (resume or overwrite):
        raise InputError("--resume and --overwrite need --out, to say which folder is meant.")
    folder = out or unused_folder(Path("results", Path(model).stem[:80] or "run"))
    try:
        results = thistle_abm.run(
            model,
            scenario or (),
            options.named_numbers("--set", values),
            out=folder,
            engine=engine,
            years=years,
            replicates=replicates,
            seed=seed,
            **run_options.setting(
                grid, cell_size, edges, start, start_density, landscape, crowding
            ),
            maps=maps,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            resume=resume,
            report=report,
        )
    except KeyboardInterrupt:
        kept = f" Finished work is kept: repeat the command with --out {folder} --resume."
        raise RunError(f"interrupted.{kept if holds_results(folder) else ''}") from None
    if json:
        paths = {"folder": str(results.folder), "report": results.report and str(results.report)}
        record = {key: results.record[key] for key in ("status", "stopped", "warnings")}
        options.print_json(paths | record | summarise(results).to_dict())
    else:
        show_run(results, summarise(results))
    if results.stopped:
        raise typer.Exit(1)
