"""`Simulation`: one replicate in memory, which can be stepped, looked at and changed."""

import copy
import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from thistle_abm.engines.base.census import Engine
from thistle_abm.engines.base.founders import Introduction
from thistle_abm.engines.base.setup import make_setup
from thistle_abm.engines.base.streams import Streams
from thistle_abm.errors import InputError, check_number, unknown
from thistle_abm.limits import MOST_COUNT, MOST_REPLICATES
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.model_file import ModelLike, load_model
from thistle_abm.model.settings import RunSettings, given_settings
from thistle_abm.numeric import Floats
from thistle_abm.readers.experiment_model import is_experiment
from thistle_abm.runs.job import Job, make_job
from thistle_abm.runs.pools import count_workers
from thistle_abm.runs.results.patch_speed import EdgeMeetings, measure_spread
from thistle_abm.runs.space_checks import merging_note, room_for

if TYPE_CHECKING:
    import pandas as pd
    import xarray

    from thistle_abm.engines.agents.model import InvasionModel

_log = logging.getLogger("thistle_abm")


class Simulation:
    """One replicate of an invasion, held in memory. It gives the same numbers as `run`.

    It begins at the census of year 0. Positions are metres in the map's coordinates; without a
    landscape, (0, 0) is the middle of the centre cell. It can be copied and pickled.

    Args:
        model: A built-in name, the path of a model file, the result of `load_model`, or the path
            of an experiment file that has no factors.
        scenarios: Scenarios to apply.
        set: Parameter values to apply last.
        seed: The random seed, a whole number from 0. By default 1, or an experiment's own.
        replicate: Which of that seed's replicates this is, from 0.
        years: How many years you mean to step, so that a run too large is refused at once. Only
            an experiment, whose introductions and treatments are planned so far, ends there.
        workers: How many cores the array engine may use. By default all.
        **settings: `engine`, `grid`, `cell_size`, `grain`, `edges`, `start`, `start_density`,
            `landscape`, `crowding` and `draw_from`, as for `run`.

    Attributes:
        model: The life cycle, with any values that this replicate drew.
        replicate: The number of the replicate.

    Raises:
        InputError: If the model or a setting is wrong.

    Example:
        >>> import thistle_abm as thistle
        >>> invasion = thistle.Simulation("nodding-thistle", grid=(51, 51), start={"large": 20})
        >>> invasion.remove("large")
        20
        >>> invasion.add("small", 100, x=10, y=-5)
        >>> invasion.counts().to_dict()
        {'seed_bank': 0, 'small': 100, 'medium': 0, 'large': 0}
        >>> invasion.step()
        >>> invasion.year
        1
    """

    def __init__(
        self,
        model: ModelLike,
        scenarios: str | Sequence[str] = (),
        set: Mapping[str, float] | None = None,
        *,
        seed: int | None = None,
        replicate: int = 0,
        years: int | None = None,
        workers: int | None = None,
        **settings: Any,
    ) -> None:
        for name in settings.keys() - _SETTINGS:
            own = ["seed", "replicate", "years", "workers"]
            raise unknown("keyword", name, [*own, *sorted(_SETTINGS)], "Simulation")
        given = given_settings(settings | {"seed": seed, "years": years, "replicates": 1})
        replicate = int(check_number("replicate", replicate, 0, MOST_REPLICATES, whole=True))
        if is_experiment(model):
            job = _experiment_job(model, scenarios, set or {}, given)
        else:
            chosen = RunSettings(**given | {"years": given.get("years", 0)})
            job = make_job(make_setup(load_model(model, scenarios, set), chosen), chosen)
        for warning in job.warnings:
            _log.warning(warning)
        job = job.of_replicate(replicate)
        self._wrap(job, replicate, job.start_engine(replicate, count_workers(workers), room_for(1)))

    @classmethod
    def _of_run(cls, job: Job, replicate: int, engine: Engine) -> Self:
        """The view that `each_year` is given of an engine that a run steps."""
        simulation = cls.__new__(cls)
        simulation._wrap(job, replicate, engine)
        simulation._stepped_by_run = True
        return simulation

    def _wrap(self, job: Job, replicate: int, engine: Engine) -> None:
        self.model: LifeCycle = job.setup.cycle
        self.replicate = replicate
        self._job, self._setup, self._engine = job, job.setup, engine
        self._generators: dict[tuple[int, str], np.random.Generator] = {}
        self._told_of_edge = self._told_of_merging = self._stepped_by_run = False

    def __getstate__(self) -> dict[str, Any]:
        """A copy is the user's to step, even if it was made within `each_year`."""
        return vars(self) | {"_job": replace(self._job, each_year=None), "_stepped_by_run": False}

    def __copy__(self) -> Self:
        return copy.deepcopy(self)  # A shallow copy would share its plants with the original.

    def __repr__(self) -> str:
        return f"<Simulation of {self.model.name!r}: replicate {self.replicate}, year {self.year}>"

    @property
    def year(self) -> int:
        """The year of the latest census, from 0."""
        return self._engine.year

    def step(self) -> None:
        """Go on to the next census. On either engine, a year is this:

        1. Each cell is given its life cycle: that of its land cover, under this year's treatments.
        2. The weather is drawn: one value of each driver for the whole map.
        3. The stages act in turn, a within-year stage after all that lead to it. Each member:

           a. feels the densities around it, counted before any of the counted stage had acted;
           b. makes its attack draws;
           c. sheds its seeds, which inherit any traits, fly, and die if they land off the map or
              on unsuitable ground;
           d. takes one of its stage's fates, with a new size if it has one, or dies.

        4. Any founders that are due arrive.
        5. Everyone in a census stage is counted. Here `run` records the year, and then calls
           `each_year`.

        Raises:
            InputError: If a rate leaves its range.
            RunError: If the population outgrows the engine.
        """  # noqa: D415
        if self._stepped_by_run:
            raise InputError("each_year: the function must not call step(). The run does that.")
        if self.year == self._job.years and (self._setup.treatments or self._setup.introductions):
            raise InputError(
                f"the experiment ends at year {self.year}. Give Simulation more with years=."
            )
        self._engine.event_sample = None
        self._engine.step()
        self._warn_once()

    def counts(self, species: str | None = None) -> "pd.Series[int]":
        """The number of individuals in each census stage, of every species or of one.

        Args:
            species: The name that its stages give it. Stages that give none are "focal".
        """
        import pandas as pd

        known, stages = self.model.species, self.model.census_stages
        if species is not None:
            if species not in known:
                raise unknown("species", species, known)
            stages = known[species].census_stages
        totals = self._engine.census().totals[self.model.numbers_of(stages)]
        return pd.Series(totals, pd.Index(stages, name="stage"), name="count")

    def plants(self, stage: str) -> "pd.DataFrame":
        """The individuals of a census stage: columns `x` and `y` in metres, `size` and `count`.

        The array engine gives positions to its grain, or to the cell on evenly full ground, and
        one row for all that share a place and have no size. `size` is in the model's own unit,
        which is often a logarithm, and is NaN in a stage without one. `traits` gives the same rows
        their traits.
        """
        import pandas as pd

        groups = self._engine.groups_of(self._census_stage(stage))
        x, y = groups.positions + np.array(self._setup.grid.corner)[:, None]
        sizes = np.nan if groups.sizes is None else groups.sizes
        return pd.DataFrame({"x": x, "y": y, "size": sizes, "count": groups.counts})

    def traits(self, stage: str) -> "pd.DataFrame":
        """The rows of `plants(stage)`, with a column for each trait that they carry."""
        import pandas as pd

        if traits := self._engine.traits(self._census_stage(stage)):
            return pd.DataFrame(traits)
        raise InputError(f"the stage {stage!r} has no traits. Give the model a [traits.NAME].")

    def map(self) -> "xarray.DataArray":
        """The count in each cell, over (stage, y, x), with the cells' middles in metres."""
        import xarray

        grid = self._setup.grid
        axes = {"stage": list(self.model.census_stages), "y": grid.y, "x": grid.x}
        return xarray.DataArray(self._engine.census().as_map(grid), axes, list(axes), name="count")

    def add(
        self,
        stage: str,
        count: int,
        x: float | None = None,
        y: float | None = None,
        *,
        radius: float = 0,
        size: float | None = None,
        traits: Mapping[str, float] | None = None,
    ) -> None:
        """Put new individuals on the map.

        Args:
            stage: A census stage.
            count: How many, from 0.
            x: Metres east, of a habitable point. By default the middle of the centre cell.
            y: Metres north.
            radius: Scatter them over the habitable ground within so many metres, from 0.
            size: For a stage with a size, within its limits. By default sizes are drawn as they
                are for founders, from the stable size distribution.
            traits: Values of some traits, within their limits, which they will pass on. By default
                traits are drawn as they are for founders.
        """
        mesh, grid = self.model.stages[self._census_stage(stage)].mesh, self._setup.grid
        check_number("count", count, 0, MOST_COUNT, whole=True)
        if size is not None:
            if mesh is None:
                raise InputError(f"size: the stage {stage!r} has no size.")
            unit = getattr(self.model.table.stages[stage].size, "unit", "")
            size = check_number(f"size ({unit})" if unit else "size", size, *mesh.sizes[[0, -1]])
        carried = self.model.traits_of(stage)
        if not isinstance(traits, Mapping | None):
            raise InputError(f"traits: must give values by name, not {repr(traits)[:60]}.")
        for name, value in (traits or {}).items():
            if name not in carried:
                raise unknown("trait", name, carried, "add")
            check_number(name, value, *np.clip(carried[name].limits, -1e100, 1e100))
        east, north = self._point(x, y)
        self._check_on_map("add", (east, north), 0)
        founders = Introduction(stage, east, north, count, check_number("radius", radius, 0, 1e9))
        if grid.suitability is not None and not grid.suitability.flat[founders.cell(grid)]:
            where = "the centre cell" if x is None else f"the point ({x:.10g}, {y:.10g})"
            raise InputError(f"add: {where} is uninhabitable. Choose another x and y.")
        self._engine.add_introduction(founders, size, self._generator("add and remove"), traits)

    def remove(
        self,
        stage: str,
        share: ArrayLike = 1,
        x: float | None = None,
        y: float | None = None,
        *,
        radius: float | None = None,
    ) -> int:
        """Kill individuals, and return how many.

        Args:
            stage: A census stage.
            share: Each individual's chance of being removed, from 0 to 1 for all. It may be one
                chance, or True or False, for each row of `plants(stage)`. A column of that table
                is matched to the rows by its index, so you may sort or filter the table first.
            x: With `y` and `radius`, only those within so many metres of this point.
            y: Metres north.
            radius: In metres, from 0. Without `x` and `y`, around the middle of the centre cell.
        """
        import pandas as pd

        self._census_stage(stage)
        shares, rng = _checked_shares(share), self._generator("add and remove")
        if radius is None and (x is not None or y is not None):
            raise InputError("remove: give a radius, in metres, with x and y.")
        if radius is not None:
            disc = self._point(x, y), check_number("radius", radius, 0, 1e9)
            self._check_on_map("remove", *disc)
            if not shares.ndim:  # Otherwise the rows must stay those that the user has seen.
                self._engine.resolve_positions(self._cells_cut_by(*disc), rng)
        groups = self._engine.groups_of(stage)
        if isinstance(share, pd.Series):
            shares = _by_row(shares, share.index, groups.counts.size)
        if shares.ndim and shares.shape != groups.counts.shape:
            raise InputError(
                f"share: has {shares.size:,} values, but plants({stage!r}) has "
                f"{groups.counts.size:,} rows."
            )
        if radius is not None:
            shares = shares * self._within(groups.positions, *disc)
        taken = rng.binomial(groups.counts, shares)
        self._engine.take_from_groups(stage, taken)
        return int(taken.sum())

    @property
    def rng(self) -> np.random.Generator:
        """Random numbers for your own code, fixed by the seed, the replicate and the year.

        Drawing from them changes nothing in the simulation.
        """
        return self._generator("user")

    @property
    def mesa_model(self) -> "InvasionModel":
        """The Mesa model and its agents, if the engine is Mesa."""
        if not self._job.uses_agents:
            raise InputError('only engine="mesa" has agents. Use plants() or map().')
        return self._engine  # type: ignore[return-value]

    def _generator(self, purpose: str) -> np.random.Generator:
        key = self.year, purpose
        if key not in self._generators:
            self._generators = {k: v for k, v in self._generators.items() if k[0] == self.year}
            streams = Streams(self._job.seed, self.replicate, self.year)
            self._generators[key] = streams.generator(f"each year: {purpose}")
        return self._generators[key]

    def _census_stage(self, stage: str) -> str:
        if stage not in self.model.census_stages:
            raise unknown("census stage", stage, self.model.census_stages)
        return stage

    def _point(self, x: float | None, y: float | None) -> tuple[float, float]:
        """From the map's coordinates to metres from the grid's south-west corner."""
        grid = self._setup.grid
        if x is None and y is None:
            return grid.centre_point
        if x is None or y is None:
            raise InputError("give both x and y, or neither.")
        west, south = grid.corner
        return check_number("x", x, -1e12, 1e12) - west, check_number("y", y, -1e12, 1e12) - south

    def _check_on_map(self, method: str, point: tuple[float, float], margin: float) -> None:
        (west, south), (width, height) = self._setup.grid.corner, self._setup.grid.sides
        if not (-margin <= point[0] < width + margin and -margin <= point[1] < height + margin):
            raise InputError(
                f"{method}: the point ({west + point[0]:.10g}, {south + point[1]:.10g}) is off the "
                f"map, which spans x from {west:.10g} to {west + width:.10g} m and y from "
                f"{south:.10g} to {south + height:.10g} m."
            )

    def _within(self, positions: Floats, point: tuple[float, float], radius: float) -> Any:
        """Which positions lie in a disc. The square that holds its middle always does."""
        gaps = np.abs(positions - np.array(point)[:, None])
        half_side = 0 if self._job.uses_agents else self._setup.squares.side / 2
        return (np.hypot(*gaps) <= radius) | (gaps <= half_side + 1e-9).all(axis=0)

    def _cells_cut_by(self, point: tuple[float, float], radius: float) -> Any:
        """The occupied cells that a circle may pass through."""
        grid, cells = self._setup.grid, self._engine.census().cells
        north, east = (np.array(np.divmod(cells, grid.width)) + 0.5) * grid.cell_size
        distances = np.hypot(east - point[0], north - point[1])
        return cells[np.abs(distances - radius) < 0.71 * grid.cell_size]

    def _warn_once(self) -> None:
        """Say what `run` would say at its end, in the year when it first holds."""
        setup, engine = self._setup, self._engine
        if engine.most_merged and not self._told_of_merging:
            self._told_of_merging = True
            _log.warning(merging_note(setup, engine.most_merged))
        if setup.patches.size and not self._told_of_edge:
            edges = EdgeMeetings()
            edges.add(measure_spread(setup, engine.census())[1][None], self.year)
            if warning := edges.warning(setup):
                self._told_of_edge = True
                _log.warning(warning)


_SETTINGS = frozenset(vars(RunSettings())) - {"seed", "years", "replicates", "maps"}


def _experiment_job(
    path: Any, scenarios: str | Sequence[str], values: Mapping[str, float], given: Mapping[str, Any]
) -> Job:
    from thistle_abm.runs.experiments.design import read_design
    from thistle_abm.runs.experiments.jobs import build_job

    design = read_design(path).with_settings(scenarios, values, given)
    if design.table.factors:
        raise InputError(
            f"{path}: has [factors], and so describes several runs. A Simulation is one. "
            "Remove them, or use run_experiment(..., each_year=FUNCTION)."
        )
    return build_job(design, design.table)


def _checked_shares(share: ArrayLike) -> Floats:
    try:
        shares = np.asarray(share, dtype=np.float64)
    except (TypeError, ValueError):
        shares = np.array(np.nan)
    if not ((shares >= 0) & (shares <= 1)).all():
        raise InputError(f"share: must be from 0 to 1, not {repr(share)[:60]}.")
    return shares


def _by_row(shares: Floats, index: "pd.Index[Any]", rows: int) -> Floats:
    """Shares for the rows that an `index` names, and 0 for the rest."""
    if not (index.is_unique and index.isin(range(rows)).all()):
        raise InputError(
            f"share: its index does not fit the {rows:,} rows that plants() gives now. "
            "Call plants() again after each change."
        )
    whole = np.zeros(rows)
    whole[index.to_numpy(np.int64)] = shares
    return whole
