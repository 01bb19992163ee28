"""From one combination of an experiment's factors to a job that can run."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from thistle_abm.engines.base.map_layers import MapLayers, YearlyMaps
from thistle_abm.engines.base.setup import Setup, with_settings
from thistle_abm.engines.base.surveys import Observations
from thistle_abm.engines.base.zoning import Zoning
from thistle_abm.errors import InputError, unknown
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.settings import RunSettings
from thistle_abm.readers.experiment_model import model_under_wind
from thistle_abm.readers.notes import Notes
from thistle_abm.readers.wind import turned
from thistle_abm.runs.experiments.design import Design
from thistle_abm.runs.experiments.introductions import read_introductions
from thistle_abm.runs.experiments.land import Land, land_under, read_habitat, read_land
from thistle_abm.runs.experiments.layers import check_layers, read_layers
from thistle_abm.runs.experiments.lines import check_lines, lines_warnings, read_lines
from thistle_abm.runs.experiments.observations import read_observations
from thistle_abm.runs.experiments.priorities import read_harm
from thistle_abm.runs.experiments.priors import is_detection
from thistle_abm.runs.experiments.schema import ExperimentTable
from thistle_abm.runs.experiments.treatments import read_treatments
from thistle_abm.runs.experiments.years import map_schedule
from thistle_abm.runs.job import Job, make_job
from thistle_abm.space import sites as sparse


def build_job(design: Design, table: ExperimentTable) -> Job:
    """Read and check everything that one run needs."""
    setup, run = read_inputs(design, table), design.located(table.run)
    setup = with_settings(setup, run, f"{design.path}: landscape")
    return make_job(setup, replace(run, years=run.years_for(setup.cycle)))


def read_surveyed(design: Design) -> tuple[Job, Observations]:
    """The job of an experiment without its factors, run to its last survey; and those."""
    setup, run = read_inputs(design, design.table, surveys=True), design.table.run
    if (observations := setup.observations) is None:
        raise InputError(
            f'{design.path}: there are no [observations]. Add them, as in table = "surveys.csv".'
        )
    setup = with_settings(setup, run, f"{design.path}: landscape")
    return make_job(setup, replace(run, years=observations.last_year, draw_from=None)), observations


def _defaults_under_surveys(table: ExperimentTable, land: Land, origin: Path) -> list[str]:
    """Warn of defaults that will do for a trial run, but that decide what surveys mean."""
    run, warnings = table.run, []
    if not (table.introductions or run.start or run.start_density):
        warnings.append(
            f"{origin}: no founders are given, so the model's default ones are used. A calibration "
            "takes them as known: say where the invasion began under [[introductions]]."
        )
    if not (run.cell_size or table.landscape or table.layers):
        warnings.append(
            f"{origin}: no cell_size is given, so each survey row describes a square of "
            f"{land.grid.cell_size:.4g} m. Set cell_size in [run] to the side of your quadrats."
        )
    return warnings


def _present_unreleased(setup: Setup, run: RunSettings) -> list[str]:
    """Warn of each released species that the model file starts anyway, which hides a release."""
    cycle = setup.cycle
    sites = (site for t in setup.treatments if t.release for site in t.release.sites)
    released = {cycle.species_of(site.stage).name for site in sites} - {cycle.focal.name}
    if not released:
        return []
    introduced = {cycle.species_of(each.stage) for each in setup.introductions}
    start, densities = run.founders_for(cycle, introduced=introduced)
    asked = {*(run.start or ()), *(run.start_density or ())}
    return [
        f"The model starts with {stage!r} already, so it is there without any release. To begin "
        "without it, give the plants alone as a 'start' in the experiment's [run]."
        for stage, count in {**start, **densities}.items()
        if count and stage not in asked and cycle.species_of(stage).name in released
    ]


def read_inputs(design: Design, table: ExperimentTable, *, surveys: bool = False) -> Setup:
    """The model, maps, wind, patches and treatments of one run, without the rest of [run]."""
    origin, folder, run = design.path, design.path.parent, table.run
    notes = Notes([*design.warnings])
    if table.start_year and "start_year" not in design.document:
        notes.warnings.append(
            f"{origin}: no start_year is given, so year 0 is taken to be {table.start_year}, that "
            "of the first introduction."
        )
    try:
        cycle, wind = model_under_wind(origin, table, notes.warnings)
    except InputError as error:
        for name in (name for name in table.layers if f"unknown name {name!r}" in str(error)):
            raise InputError(
                f"{error} For the layer, add {name} = a typical value to the model's [parameters]."
            ) from None
        raise
    years = run.years_for(cycle)
    land, layers = _read_maps(design, table, cycle, notes)
    cycle = layers.with_means(turned(cycle, land.grid.north))
    if wind:
        notes.understood(f"Wind record {wind.path.name}", *wind.reading)
    own = _read_habitats(design, table, cycle, land, notes)
    habitats = {name: np.max(each.maps, axis=0) for name, each in own.items()}
    by_year = {name: each for name, each in own.items() if len(each.maps) > 1}
    if changing := land.by_year(lambda each: each.grid.suitability):
        by_year[cycle.focal.name] = changing
    bare = Setup(cycle, land.grid, {}, {}, habitats=habitats, habitat_by_year=by_year)
    grids = {stage: bare.grid_of(stage) for stage in cycle.census_stages}
    land = replace(land, stage_grids=grids)
    observations = None
    if surveys and table.observations:
        place = f"{origin}: observations"
        known = not any(is_detection(name, cycle) for name in table.calibrate)
        observations = read_observations(
            table.observations, land, cycle, folder, place, notes, detection_known=known
        )
        notes.warnings += _defaults_under_surveys(table, land, origin)
        years = max(years, observations.last_year)
    introductions = tuple(
        introduction
        for number, entry in enumerate(table.introductions, 1)
        for introduction in read_introductions(
            entry, land, cycle, years, folder, f"{origin}: introductions[{number}]", notes
        )
    )
    treatments = read_treatments(table, land, cycle, years, origin, notes)
    harm = read_harm(table.harm, land, folder, f"{origin}: harm", notes)
    grid = land.grid
    if plants := [each for each in introductions if each.stage in cycle.focal_stages]:
        central = any((run.start or {}).get(stage) for stage in cycle.focal_stages)
        centre = [np.array([grid.centre])] if central else []
        origins = sparse.distinct(
            np.concatenate([*centre, *(each.cells_near(grid) for each in plants)])
        )
        grid = replace(grid, origins=origins)
    lines = tuple(read_lines(n, t, land, cycle, origin, notes) for n, t in table.lines.items())
    cycle = cycle.changed(warnings=lines_warnings(lines, cycle)) if lines else cycle
    zoning = None
    if treatments or land.cover_of is not None or layers.by_name:
        covers = land.by_year(lambda each: each.cover_of)
        zoning = Zoning(cycle, land.covers, land.cover_of, treatments, layers, covers)
        notes.warnings += check_layers(zoning, grid, origin) if layers.by_name else []
        for each in lines:
            check_lines(each, zoning, origin)
    notes.warnings += _founders_off_habitat(replace(bare, introductions=introductions))
    setup = Setup(
        cycle,
        grid,
        {},
        {},
        warnings=tuple(dict.fromkeys(notes.warnings)),
        introductions=introductions,
        zoning=zoning,
        readings=notes.readings,
        wind=wind,
        observations=observations,
        habitats=habitats,
        habitat_by_year=by_year,
        lines=lines,
        harm=harm,
    )
    return replace(setup, warnings=(*setup.warnings, *_present_unreleased(setup, run)))


def _read_maps(
    design: Design, table: ExperimentTable, cycle: LifeCycle, notes: Notes
) -> tuple[Land, MapLayers]:
    """The land of [landscape], or else that of the first layer; and the layers on it."""
    origin, run, start = design.path, table.run, table.start_year
    schedules = {
        name: map_schedule(
            given, start, run.years_for(cycle), f"{origin}: layers.{name}", notes.warnings
        )
        for name, given in table.layers.items()
    }
    if both := sorted(table.calibrate.keys() & schedules.keys()):
        raise InputError(
            f"{origin}: calibrate.{both[0]}: a layer gives this parameter its values. Calibrate a "
            f'coefficient in its place, as in "slope * {both[0]}".'
        )
    if schedules and table.landscape is None:
        first = next(iter(schedules.values()))[0]
        land = replace(land_under(first, run, cycle, origin.parent, notes), start_year=start)
    else:
        place = f"{origin}: landscape"
        land = read_land(table.landscape, run, cycle, origin.parent, place, notes, start)
    return land, read_layers(schedules, land, cycle, origin, notes) if schedules else MapLayers()


def _founders_off_habitat(setup: Setup) -> list[str]:
    """Warn of founders whose ground is habitable only in other years than their first."""
    astray = sum(
        setup.ground_of(each, each.years[0]).suitability
        is not setup.grid_of(each.stage, each.years[0]).suitability
        for each in (setup.introductions if setup.habitat_by_year else ())
    )
    said = (
        f"{astray:,} of the introductions are on ground that is habitable only in other years than "
        "theirs. The founders are placed, but seeds that fall there die until it is."
    )
    return [said] if astray else []


def _read_habitats(
    design: Design, table: ExperimentTable, cycle: LifeCycle, land: Land, notes: Notes
) -> dict[str, YearlyMaps]:
    habitats, years, folder = {}, table.run.years_for(cycle), design.path.parent
    for name, entry in table.species.items():
        place = f"{design.path}: species.{name}"
        if name == cycle.focal.name:
            raise InputError(f"{place}: that is the focal plant, whose habitat is [landscape].")
        if name in cycle.other_species:
            habitats[name] = read_habitat(name, entry, land, years, folder, place, notes)
        elif design.table.factors:  # A scenario may add it in other runs.
            notes.warnings.append(
                f"{place}: does nothing in the runs whose model has no such species."
            )
        elif cycle.other_species:
            raise unknown("species", name, cycle.other_species, f"{design.path}: species")
        else:
            raise InputError(f"{place}: the model has one species. Is a scenario missing?")
    return habitats
