"""The shape of a model file, and clear errors for a file that lacks it."""

import math
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Annotated, Any, Literal, TypeAlias, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from thistle_abm.errors import InputError, unknown

FORMAT = 1
Document: TypeAlias = dict[str, Any]
Kind: TypeAlias = Literal["seed", "rosette", "flowering", "herbivore"]
Inheritance: TypeAlias = Literal["mother", "two-parents", "none"]


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _as_formula(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        if not math.isfinite(value):
            raise ValueError(f"must be a finite number, not {value}.")
    elif not _is_number(value):
        raise ValueError("must be a number, or an expression in quotes.")
    return repr(value)


def one_of(kind: str, *choices: str) -> BeforeValidator:
    """Allow only some words, and point to the nearest."""

    def check(value: object) -> object:
        if value not in choices:
            raise unknown(kind, value, choices)
        return value

    return BeforeValidator(check)


def short_for(key: str) -> BeforeValidator:
    """Let a bare value stand for a table with that one key."""
    return BeforeValidator(lambda value: value if isinstance(value, dict) else {key: value})


def _as_radius(value: Any) -> Any:
    if isinstance(value, str):
        if value not in ("cell", "grid"):
            raise ValueError(f"{unknown('place', value, ['cell', 'grid'])} Or give a radius in m.")
        return 0.0 if value == "cell" else math.inf
    if value == math.inf:
        raise ValueError('must be a finite radius. Write "grid" for the whole grid.')
    return value


def _as_pollen_reach(value: Any) -> Any:
    if value == "grid":
        return math.inf
    if _is_number(value) and 1e-3 <= value < math.inf:
        return value
    raise ValueError(f'must be metres from 0.001, or "grid" for the whole map, not {value!r}.')


def _as_grain(value: Any) -> Any:
    if value in ("auto", "cell") or (_is_number(value) and 1e-3 <= value <= 1e6):
        return value
    raise ValueError(f'must be "auto", "cell" or metres from 0.001 to 1000000, not {value!r}.')


def _check_rose(rows: list[list[float]]) -> list[list[float]]:
    for row in rows:
        if len(row) != 3 or min(row) < 0 or row[0] > 360 or row[1] > 1000 or 0 < row[1] < 1e-3:
            raise ValueError(
                "each row must be [degrees that the wind comes from, 0 to 360; speed in m/s; "
                f"hours], not {row}."
            )
    if not any(speed and hours for _, speed, hours in rows):
        raise ValueError("there is no hour with any wind.")
    return rows


Formula: TypeAlias = Annotated[str, BeforeValidator(_as_formula)]
Number: TypeAlias = Annotated[float, Field(allow_inf_nan=False)]
Pair: TypeAlias = Annotated[list[Number], Field(min_length=2, max_length=2)]
AS_LIST = BeforeValidator(lambda value: value if isinstance(value, list) else [value])


class Table(BaseModel):
    """A TOML table with a fixed set of keys."""

    model_config = ConfigDict(strict=True, frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            raise ValueError(f"must be a table, with keys from: {', '.join(cls.model_fields)}.")
        if not table.keys() <= _keys_of(cls) and cls.model_config.get("extra") != "allow":
            check_keys(table, cls.model_fields)
        return table


@cache
def _keys_of(kind: type[Table]) -> frozenset[str]:
    return frozenset(kind.model_fields)


class OpenTable(Table):
    """A table whose other keys depend on the distribution or kernel that it names."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Formula]

    @property
    def settings(self) -> dict[str, str]:
        """Those other keys."""
        return self.__pydantic_extra__


class Parameter(Table):
    """A named number, with what is known of it.

    Attributes:
        value: The number itself, in `unit`.
        range: Its lowest and highest plausible values.
        se: Its standard error, 0 or more.
        correlation: That of its estimate with those of other parameters, each from −1 to 1.
        sample_size: How many individuals a proportion, or a mean count, was estimated from.
        assumed: Whether no source gives it.
    """

    value: Number
    unit: str = ""
    description: str = ""
    source: str = ""
    assumed: bool = False
    range: Pair | None = None
    se: Annotated[Number, Field(ge=0)] | None = None
    correlation: dict[str, Annotated[Number, Field(ge=-1, le=1)]] = {}
    sample_size: Annotated[int, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _range_rises(self) -> "Parameter":
        if self.range and self.range[0] > self.range[1]:
            raise ValueError(f"the range must go from low to high, not {self.range}.")
        return self


class SizeTable(Table):
    """A stage's size limits."""

    limits: Pair
    outside: Annotated[
        Literal["dies", "clamped", "truncated"], one_of("rule", "dies", "clamped", "truncated")
    ] = "dies"
    mesh: Annotated[int, Field(ge=3, le=1000)] = 100
    unit: str = ""


class NewSizeTable(OpenTable):
    """The distribution of a new size."""

    distribution: str = "normal"


class FateTable(Table):
    """One fate of a stage."""

    probability: Formula
    size: Annotated[NewSizeTable, short_for("mean")] | None = None
    dispersal: str | None = None


class SeedsTable(Table):
    """One seed output of a stage."""

    mean: Formula
    clumping: Formula | None = None
    dispersal: str | None = None
    to: str = "seed"
    size: Annotated[NewSizeTable, short_for("mean")] | None = None
    clonal: bool = False


class AttackTable(OpenTable):
    """One attack draw of a stage: from a `distribution`, or the eggs laid `by` an insect."""

    distribution: str | None = None
    by: str | None = None
    to: str | None = None
    per: Annotated[str, one_of("unit", "egg", "host")] | None = None
    dispersal: str | None = None


class LayingTable(Table):
    """How the insects of a stage find their hosts."""

    within: Annotated[float, Field(ge=0), BeforeValidator(_as_radius)]
    search: Formula | None = None
    eggs: Formula | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> "LayingTable":
        if self.within < 1e-3:
            raise ValueError('within: must be metres from 0.001, or "grid" for the whole map.')
        if self.search is None and self.eggs is None:
            raise ValueError(
                "give 'search', the m² that an insect searches; 'eggs', its load; or both."
            )
        return self


class StageTable(Table):
    """[stages.NAME]."""

    description: str = ""
    species: str | None = None
    kind: Annotated[Kind, one_of("kind", *get_args(Kind))] | None = None
    within_year: bool = False
    size: SizeTable | None = None
    attack: dict[str, AttackTable] = {}
    lays: LayingTable | None = None
    seeds: Annotated[list[Annotated[SeedsTable, short_for("mean")]], AS_LIST] = []
    fates: dict[str, Annotated[FateTable, short_for("probability")]] = {}


class DensityTable(Table):
    """[densities.NAME]."""

    stages: Annotated[list[str], AS_LIST, Field(min_length=1)]
    within: Annotated[float, Field(ge=0), BeforeValidator(_as_radius)] = 0.0
    weighting: Annotated[str, one_of("weighting", "equal", "overlap")] = "equal"


class TraitTable(Table):
    """[traits.NAME]."""

    description: str = ""
    unit: str = ""
    species: str | None = None
    mean: Number | None = None
    sd: Formula = "0"
    mutation_sd: Formula = "0"
    heritability: Formula = "1"
    inheritance: Annotated[Inheritance, one_of("inheritance", *get_args(Inheritance))] = "mother"
    pollen_within: Annotated[float, BeforeValidator(_as_pollen_reach)] | None = None
    selfing: Formula = "0"
    limits: Pair | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> "TraitTable":
        if self.limits and self.limits[0] >= self.limits[1]:
            raise ValueError(f"limits: must go from low to high, not {self.limits}.")
        if self.inheritance == "two-parents" and self.pollen_within is None:
            raise ValueError(
                "two parents need 'pollen_within': the most metres between them, or \"grid\"."
            )
        stray = sorted({"pollen_within", "selfing"} & self.model_fields_set)
        if stray and "inheritance" not in self.model_fields_set:
            raise ValueError(f'{stray[0]}: this needs a father. Add inheritance = "two-parents".')
        return self


class DriverTable(OpenTable):
    """[drivers.NAME]."""

    distribution: str | None = None
    series: Annotated[list[Number], Field(min_length=1)] | None = None
    order: Annotated[
        Literal["repeat", "hold", "random"], one_of("order", "repeat", "hold", "random")
    ] = "repeat"
    factor: Number = 1.0
    correlation: dict[str, Annotated[Number, Field(ge=-1, le=1)]] = {}
    unit: str = ""
    source: str = ""


class DispersalTable(OpenTable):
    """[dispersal.NAME], or one part of a mixture."""

    kernel: str
    stays: Formula | None = None
    weight: Formula | None = None
    parts: list["DispersalTable"] = []
    wind_rose: Annotated[list[list[Number]], AfterValidator(_check_rose)] | None = None


class RunTable(Table):
    """[run]: the default settings of a simulation."""

    years: Annotated[int, Field(ge=0)] = 20
    replicates: Annotated[int, Field(ge=1)] = 10
    grid: Annotated[list[Annotated[int, Field(ge=1)]], Field(min_length=2, max_length=2)] = [
        101
    ] * 2
    cell_size: Annotated[Number, Field(gt=0)] = 1.0
    grain: Annotated[Literal["auto", "cell"] | float, BeforeValidator(_as_grain)] = "auto"
    edges: Annotated[str, one_of("kind of edge", "absorb", "wrap")] = "absorb"
    start: dict[str, Annotated[int, Field(ge=0)]] = {}
    start_density: dict[str, Annotated[Number, Field(ge=0)]] = {}


class ScenarioTable(Table):
    """[scenarios.NAME]."""

    description: str = ""
    source: str = ""
    warning: str = ""
    group: str = ""
    default: bool = False
    management: bool = False
    set: dict[str, Annotated[Document, short_for("value")]] = {}
    scale: dict[str, Number] = {}
    assumptions: list[str] = []
    parameters: Document = {}
    traits: Document = {}
    rates: Document = {}
    drivers: Document = {}
    densities: Document = {}
    dispersal: Document = {}
    stages: Document = {}
    run: Document = {}


class ModelTable(Table):
    """The whole file."""

    format: int
    name: str = ""
    species: str = ""
    description: str = ""
    source: str = ""
    assumptions: list[str] = []
    warnings: list[str] = []
    parameters: dict[str, Annotated[Parameter, short_for("value")]] = {}
    traits: dict[str, TraitTable] = {}
    rates: dict[str, Formula] = {}
    drivers: dict[str, DriverTable] = {}
    densities: dict[str, DensityTable] = {}
    dispersal: dict[str, DispersalTable] = {}
    stages: Annotated[dict[str, StageTable], Field(min_length=1)]
    run: RunTable = Field(default_factory=RunTable)
    scenarios: dict[str, ScenarioTable] = {}


_Table = TypeVar("_Table", bound=Table)


def check_keys(table: Mapping[str, object], allowed: Iterable[str], place: str = "") -> None:
    """Refuse a key that is not `allowed`, pointing to the nearest one."""
    keys = list(allowed)
    for key in table:
        if key not in keys:
            raise unknown("key", key, keys, place)


def read_table(kind: type[_Table], document: Document, origin: str, within: str = "") -> _Table:
    """Check a document against a kind of table. An error names `origin` and the place in it."""
    try:
        return kind.model_validate(document)
    except ValidationError as failure:
        error = failure.errors()[0]
    path = ([within] if within else []) + _written_path(error["loc"], document)
    if error["type"] == "missing":
        cause = f"the key {error['loc'][-1]!r} is missing. Add it."
    elif error["type"] == "value_error":
        cause = str(error["ctx"]["error"])
        key, _, rest = cause.partition(": ")  # A check of a whole table may name one of its keys.
        if isinstance(error["input"], dict) and key.replace("-", "_") in error["input"]:
            path, cause = [*path, key.replace("-", "_")], rest
    else:
        wanted = error["msg"].replace("Input should", "must").replace("valid dictionary", "table")
        cause = f"{wanted.replace('valid ', '')}, but is {repr(error['input'])[:60]}."
    raise InputError(f"{origin}: {'.'.join(path) or 'top level'}: {cause}")


def _written_path(location: tuple[int | str, ...], document: Any) -> list[str]:
    """The part of an error's location that the user wrote, without steps added by short forms."""
    path = []
    for step in location:
        if isinstance(document, dict) and step in document:
            path.append(str(step))
        elif isinstance(document, list) and isinstance(step, int):
            path[-1] += f"[{step + 1}]"
        else:
            continue
        document = document[step]
    return path
