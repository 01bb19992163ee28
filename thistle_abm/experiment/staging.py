"""From one trial of an experiment to a job that can run."""

from dataclasses import replace

import numpy as np

from thistle_abm.checks import check_number
from thistle_abm.engines.base.limits import MOST_YEARS
from thistle_abm.engines.base.setup import Setup, with_founders
from thistle_abm.engines.base.zoning import MOST_TREATMENTS, Zoning
from thistle_abm.errors import InputError
from thistle_abm.experiment.design import Design
from thistle_abm.experiment.introductions import read_introductions
from thistle_abm.experiment.land import read_land
from thistle_abm.experiment.schema import ExperimentTable
from thistle_abm.experiment.treatments import read_treatment
from thistle_abm.experiment.wind import with_wind
from thistle_abm.lifecycle.cycle import LifeCycle
from thistle_abm.lifecycle.model_file import built_in_names, load_model
from thistle_abm.running.job import Job, make_job
from thistle_abm.space.grain import check_grain


def model_of(design: Design, table: ExperimentTable, notes: list[str]) -> LifeCycle:
    """A trial's model, under its wind."""
    folder, name = design.path.parent, table.model
    is_file = name not in built_in_names() and ("." in name or (folder / name[:200]).is_file())
    try:
        cycle = load_model(folder / name if is_file else name, table.scenarios, table.set)
    except InputError as error:
        raise InputError(f"{design.path}: {str(error).replace('--set', 'set')}") from None
    return (
        with_wind(cycle, table.wind, folder, f"{design.path}: wind", notes) if table.wind else cycle
    )


def stage(design: Design, table: ExperimentTable) -> Job:
    """Read and check everything that a trial needs."""
    origin, folder, run, notes = design.path, design.path.parent, table.run, [*design.warnings]
    cycle = model_of(design, table, notes)
    years = cycle.table.run.years if run.years is None else run.years
    check_number(f"{origin}: run.years", years, 0, MOST_YEARS, whole=True)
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
        centre = [np.array([grid.centre])] * any((run.start or {}).values())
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
        run.crowding,
        tuple(dict.fromkeys(notes)),
        introductions,
        zoning=Zoning(cycle, land.covers, land.cover_of, treatments) if zoned else None,
        grain=check_grain(run.grain, cycle, f"{origin}: run.grain"),
    )
    setup = with_founders(setup, run.start, run.start_density, f"{origin}: landscape")
    return make_job(setup, run.engine, years, run.replicates, run.seed, run.maps)
