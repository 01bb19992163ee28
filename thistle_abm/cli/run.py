"""`thistle run`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from thistle_abm.cli import options
from thistle_abm.errors import InputError, RunError


def _option(metavar: str, meaning: str) -> Any:
    return typer.Option(metavar=metavar, help=meaning, show_default=False)


def run(
    model: options.Model,
    scenario: options.Scenarios = None,
    values: options.Values = None,
    out: Annotated[
        Path | None, _option("DIR", "The result folder. By default a new one in results/.")
    ] = None,
    engine: Annotated[str, _option("array|mesa", "Arrays (default) or Mesa agents.")] = "array",
    years: Annotated[int | None, _option("N", "Years to simulate.")] = None,
    replicates: Annotated[int | None, _option("N", "Independent repeats.")] = None,
    seed: options.Seed = 1,
    grid: Annotated[str | None, _option("WIDTHxHEIGHT", "The grid, in cells.")] = None,
    cell_size: Annotated[float | None, _option("M", "The side of a cell, in metres.")] = None,
    edges: Annotated[
        str | None, _option("absorb|wrap", "Seeds that leave are lost, or come back opposite.")
    ] = None,
    start: Annotated[
        list[str] | None, _option("STAGE=COUNT", "Founders in the centre cell. Repeatable.")
    ] = None,
    start_density: Annotated[
        list[str] | None, _option("STAGE=PER_M2", "Founders everywhere. Repeatable.")
    ] = None,
    landscape: Annotated[
        Path | None, _option("RASTER", "A GeoTIFF or ESRI ASCII map of suitability, 0 to 1.")
    ] = None,
    crowding: Annotated[bool, typer.Option(help="Without it, every density reads zero.")] = True,
    maps: Annotated[int, typer.Option(metavar="N", help="Replicates to keep maps of.")] = 1,
    workers: Annotated[int | None, _option("N", "Cores to use. By default all.")] = None,
    scheduler: Annotated[str | None, _option("ADDRESS", "Run replicates on Dask.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace results in DIR.")] = False,
    resume: Annotated[bool, typer.Option("--resume", help="Finish a run that broke off.")] = False,
    report: Annotated[bool, typer.Option(help="Write report.html.")] = True,
    json: options.Json = False,
) -> None:
    """Simulate an invasion, and report it beside the projection.

    Settings left out come from the [run] table of the model.
    """
    import thistle_abm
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
            grid=options.grid_cells(grid),
            cell_size=cell_size,
            edges=edges,
            start=options.named_counts("--start", start),
            start_density=options.named_numbers("--start-density", start_density),
            landscape=landscape,
            crowding=crowding,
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
