"""Reading a result folder."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from thistle_abm.errors import InputError
from thistle_abm.numeric import Floats
from thistle_abm.runs.results.folder import (
    CENSUS,
    EACH_YEAR,
    FLIGHTS,
    FRONT,
    MAPS,
    PARAMETERS,
    PATCH_EDGES,
    PATCHES,
    PLANTS,
    PROJECTION,
    REPORT,
    SPECIES,
    TRAITS,
    TREATMENTS,
    read_record,
)
from thistle_abm.runs.results.netcdf import open_netcdf
from thistle_abm.runs.results.stored_maps import StoredMaps
from thistle_abm.runs.results.yearly import read_yearly
from thistle_abm.text import unguard_cell

if TYPE_CHECKING:
    import pandas as pd
    import xarray


class Results:
    """The results of a run. Each part is read when first asked for.

    Attributes:
        folder: Where they are. A run without `out` is held in memory, and is written to a
            temporary folder only if you ask for this.
        record: run.json: the resolved model, settings, seed, versions and warnings.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).absolute()
        self.record: dict[str, Any] = read_record(Path(folder))

    def __repr__(self) -> str:
        return f"<Results in {str(self.folder)!r}: {self.record['status']}>"

    def _repr_html_(self) -> str | None:
        """In a notebook, results play themselves."""
        from thistle_abm.display.playback.page import notebook_frame

        return None if self.record["status"] == "running" else notebook_frame(self)

    @property
    def stopped(self) -> str | None:
        """Why the run ended before its last year, or None if it did not."""
        if self.record["status"] == "running":
            return "The run has not finished. Repeat its command with --resume."
        reason: str | None = self.record["stopped"]
        return reason

    @property
    def report(self) -> Path | None:
        """The path of report.html, if one was made."""
        return self.folder / REPORT if (self.folder / REPORT).exists() else None

    @cached_property
    def census(self) -> "pd.DataFrame":
        """Columns `replicate`, `year`, `stage` and `count`."""
        return self._table(CENSUS, {"stage": str})

    @cached_property
    def projection(self) -> "pd.DataFrame":
        """Columns `year`, `stage` and `expected`: the deterministic equivalent of the run."""
        return self._table(PROJECTION, {"stage": str, "expected": float})

    @cached_property
    def front(self) -> "pd.DataFrame":
        """Columns `replicate`, `year`, `distance_m` and `occupied_m2`, of the focal plant."""
        return self._table(FRONT, {"distance_m": float, "occupied_m2": float})

    @cached_property
    def species(self) -> "pd.DataFrame | None":
        """Each species other than the focal plant, year by year; None if there is none.

        Columns `replicate`, `year`, `species`, its `count` without seeds, `occupied_m2`, and its
        `starts`: the number of places at which it has been introduced or released so far. Then
        `distance_m` from the nearest of those to its farthest member, `radius_m` of its patch if it
        has one start, `from_plant_start_m` (to its farthest member, measured as in `front`), and
        `at_edge`, which is 1 if it meets the edge of the map. A length is NaN where there is
        nothing to measure.
        """
        lengths = ("distance_m", "radius_m", "from_plant_start_m")
        kinds = {"species": str, **dict.fromkeys(("occupied_m2", *lengths), float)}
        return self._table(SPECIES, kinds, lengths) if self._has(SPECIES) else None

    @cached_property
    def traits(self) -> "pd.DataFrame | None":
        """Each trait, year by year; None if the model has none.

        Columns `replicate`, `year`, `trait`, and the `mean` and `sd` of its values among the plants
        at that census, without seeds. Both are NaN in a year with no plant.
        """
        kinds: dict[str, type] = {"trait": str, "mean": float, "sd": float}
        return self._table(TRAITS, kinds, ("mean", "sd")) if self._has(TRAITS) else None

    @cached_property
    def parameters(self) -> "pd.DataFrame | None":
        """Columns `replicate`, `draw` and each drawn parameter; None without `draw_from`."""
        return self._table(PARAMETERS, {}) if self._has(PARAMETERS) else None

    @cached_property
    def patches(self) -> "pd.DataFrame | None":
        """A row for each patch; None if the plants began everywhere, or the folder is too old.

        Columns `patch` (from 1), the user's `name` for it, `x` and `y` in the map's metres,
        `longitude` and `latitude` (NaN without a coordinate system), `founders` and their
        `first_year`. Then, in the last `year`: the mean `plants`, their 5% and 95% points
        `plants_p05` and `plants_p95`, the mean `area_m2`, and the mean `farthest_m` of the
        replicates in which it lives. `chance_gone`, `chance_at_edge` and `chance_treated` are
        shares of the replicates, from 0 to 1, and `years_treated` is a mean.
        """
        blank: tuple[str, ...] = ("longitude", "latitude", "farthest_m", "chance_gone")
        blank += ("chance_treated", "years_treated")
        numbers = ("x", "y", "founders", "plants", "plants_p05", "plants_p95", "area_m2")
        kinds = {"name": str, **dict.fromkeys([*numbers, "chance_at_edge", *blank], float)}
        return self._table(PATCHES, kinds, blank) if self._has(PATCHES) else None

    @cached_property
    def patch_edges(self) -> "pd.DataFrame | None":
        """How far each patch has spread; None if the plants began everywhere.

        Columns `replicate`, `year`, `patch` (from 1), `plants`, the `plants_at_edge` of the map,
        `radius_m` (of a disc with the patch's area) and `farthest_m` (from its founders to its
        farthest plant or seed). The lengths are NaN while the patch has no plant or seed.
        """
        lengths = ("radius_m", "farthest_m")
        kept = self._has(PATCH_EDGES)
        return self._table(PATCH_EDGES, dict.fromkeys(lengths, float), lengths) if kept else None

    @cached_property
    def treatments(self) -> "pd.DataFrame | None":
        """Columns `replicate`, `year`, `treatment`, `area_ha` and `cost`; None without any.

        If any treatment is a release, the number of its `sites` and of those `released` follow.
        With a shared budget or costs of several kinds, so do the `visits`, the `searched_ha`, and
        the parts of the cost: `cost_treating`, `cost_visits` and `cost_searching`.
        """
        kinds = {"treatment": str, "area_ha": float, "cost": float, "released": float}
        parts = ("searched_ha", "cost_treating", "cost_visits", "cost_searching")
        kinds |= dict.fromkeys(parts, float)
        return self._table(TREATMENTS, kinds) if self._has(TREATMENTS) else None

    @cached_property
    def measures(self) -> "pd.DataFrame | None":
        """The numbers that an `each_year` function returned; None if the run had no function.

        Columns `replicate`, `year`, `name` and `value`. The file is each_year.csv.
        """
        kinds = {"name": str, "value": float}
        return self._table(EACH_YEAR, kinds, ("value",)) if self._has(EACH_YEAR) else None

    @cached_property
    def plants(self) -> "pd.DataFrame | None":
        """Single plants of the recorded replicates in years that had few, or None if not kept.

        Columns `replicate`, `year`, `stage`, `x` and `y` (in cells), `size`, `flowered` (1 if it
        shed seeds in the year just ended), `damage` (the share of its seeds lost to attack), and
        `x_m` and `y_m`, its position in the map's metres as far as the grain tells it. Each
        trait adds a column `trait_NAME`.
        """
        kinds = {"stage": str, "size": float, "damage": float}
        kept = self._has(PLANTS)
        return self._table(PLANTS, kinds, optional=("size", "damage")) if kept else None

    @cached_property
    def flights(self) -> "pd.DataFrame | None":
        """A sample of the same years' seed flights, or None if not kept.

        Columns `replicate`, `year`, and in cells `from_x`, `from_y`, `to_x` and `to_y`. The same
        four with `_m` added are in the map's metres.
        """
        return self._table(FLIGHTS, {}) if self._has(FLIGHTS) else None

    @property
    def maps(self) -> "xarray.Dataset":
        """`count` over (replicate, year, stage, y, x), and `expected` over the last four.

        With traits, `trait_mean` is over (replicate, year, trait, y, x), and is NaN without plants.
        """
        maps, close = self._opened_maps
        # xarray forgets this at each closing, and Windows cannot replace a file that is left open.
        maps.set_close(close)
        return maps

    @cached_property
    def _opened_maps(self) -> tuple["xarray.Dataset", Callable[[], None]]:
        return open_netcdf(self.folder / MAPS)

    def _open_maps(self) -> StoredMaps:
        """The same maps, for the package's own reading."""
        return StoredMaps(self.folder / MAPS)

    def _has(self, name: str) -> bool:
        return (self.folder / name).exists()

    def _yearly(
        self, name: str, columns: Sequence[str], by: str = "", blank: Sequence[str] = ()
    ) -> dict[str, Floats]:
        """A table as `read_yearly` gives it, for the package's own reading."""
        with self._reading(name) as source:
            return read_yearly(source, columns, by, blank)

    @contextmanager
    def _reading(self, name: str) -> Iterator[Path | TextIO]:
        try:
            yield self._source(name)
        except (OSError, ValueError) as error:
            raise InputError(f"{self.folder / name}: cannot be read: {error}") from None

    def _source(self, name: str) -> Path | TextIO:
        return self.folder / name

    def _table(
        self, name: str, kinds: dict[str, type], optional: tuple[str, ...] = ()
    ) -> "pd.DataFrame":
        import pandas as pd

        blanks = {column: [""] for column in optional}
        with self._reading(name) as source:
            table = pd.read_csv(source, dtype=kinds, keep_default_na=False, na_values=blanks)
        for column in {"stage", "treatment", "species", "name"} & set(table):
            table[column] = table[column].map(unguard_cell)
        return table


def open_results(folder: str | os.PathLike[str]) -> Results:
    """Open the folder of an earlier run. Nothing in it is changed.

    Example:
        >>> import thistle_abm as thistle
        >>> _ = thistle.run("nodding-thistle", years=2, replicates=3, out="first", report=False)
        >>> thistle.open_results("first").record["settings"]["replicates"]
        3
    """
    return Results(folder)
