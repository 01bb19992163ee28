"""From one combination of an experiment's factors to a job that can run."""

from dataclasses import replace

import numpy as np

from thistle_abm.engines.base.setup import Setup, with_settings
from thistle_abm.engines.base.zoning import MOST_TREATMENTS, Zoning
from thistle_abm.errors import InputError
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.model_file import built_in_names, load_model
from thistle_abm.readers.wind import with_wind
from thistle_abm.runs.experiments.design import Design
from thistle_abm.runs.experiments.introductions import read_introductions
from thistle_abm.runs.experiments.land import read_land
from thistle_abm.runs.experiments.schema import ExperimentTable
from thistle_abm.runs.experiments.treatments import read_treatment
from thistle_abm.runs.job import Job, make_job


def model_of(design: Design, table: ExperimentTable, notes: list[str]) -> LifeCycle:
    """An experiment's model, under its wind."""
    folder, name = design.path.parent, table.model
    is_file = name not in built_in_names() and ("." in name or (folder / name[:200]).is_file())
    try:
        cycle = load_model(folder / name if is_file else name, table.scenarios, table.set)
    except InputError as error:
        raise InputError(f"{design.path}: {str(error).replace('--set', 'set')}") from None
    return (
        with_wind(cycle, table.wind, folder, f"{design.path}: wind", notes) if table.wind else cycle
    )


def build_job(design: Design, table: ExperimentTable) -> Job:
    """Read and check everything that one run needs."""
    origin, folder, run, notes = design.path, design.path.parent, table.run, [*design.warnings]
    cycle = model_of(design, table, notes)
    years = run.years_for(cycle)
    land = read_land(table.landscape, run, cycle, folder, f"{origin}: landscape", notes)
    introductions = tuple(
        introduction
        for number, entry in enumerate(table.introductions, 1)
        for introduction in read_introductions(
            entry, land, cycle, years, folder, f"{origin}: introductions[{number}]", notes
        )
    )
    if len(table.treatments) > MOST_TREATMENTS:
        raise InputError(f"{origin}: treatments: one run can have at most {MOST_TREATMENTS}.")
    treatments = tuple(
        read_treatment(
            name, entry, land, cycle, years, folder, f"{origin}: treatments.{name}", notes
        )
        for name, entry in table.treatments.items()
    )
    grid = land.grid
    if introductions:
        centre = [np.array([grid.centre])] if any((run.start or {}).values()) else []
        origins = np.unique(
            np.concatenate([*centre, *(each.cells_near(grid) for each in introductions)])
        )
        grid = replace(grid, origins=origins)
    zoned = treatments or land.cover_of is not None
    setup = Setup(
        cycle,
        grid,
        {},
        {},
        warnings=tuple(dict.fromkeys(notes)),
        introductions=introductions,
        zoning=Zoning(cycle, land.covers, land.cover_of, treatments) if zoned else None,
    )
    setup = with_settings(setup, run, f"{origin}: landscape")
    return make_job(setup, replace(run, years=years))
