"""From a resolved model document to a checked life cycle."""

from collections.abc import Collection

import numpy as np

from thistle_abm.errors import InputError, unknown
from thistle_abm.model.build_stages import build_stages
from thistle_abm.model.build_traits import build_traits, check_traits
from thistle_abm.model.dispersal.directions import WindRose
from thistle_abm.model.dispersal.forms import KERNELS, Dispersal
from thistle_abm.model.drivers import (
    LEVEL,
    Distribution,
    Driver,
    Series,
    correlation_matrix,
    possible_weather,
)
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.names import Namespace
from thistle_abm.model.quadrature import quadrature_conditions
from thistle_abm.model.rates import PROBABILITY
from thistle_abm.model.scenarios import with_trait_means
from thistle_abm.model.schema import (
    DispersalTable,
    Document,
    DriverTable,
    ModelTable,
    Parameter,
    check_keys,
    read_table,
)
from thistle_abm.model.species import sort_into_species
from thistle_abm.model.stages import Density

_MOST_DRAWN_DRIVERS = 200
_ROUNDING = 0.05  # How far below 0 rounded correlations may take an eigenvalue.


def build_life_cycle(document: Document, origin: str, table: ModelTable | None = None) -> LifeCycle:
    """Build the life cycle of a document without scenarios. Errors begin with `origin`.

    Give the document's `table` if it has been read already.
    """
    model = table or read_table(ModelTable, document, origin)
    if model.traits:
        document = with_trait_means(document, origin)
        model = read_table(ModelTable, document, origin)
    names = Namespace(model, origin)
    cycle = LifeCycle(
        document=document,
        table=model,
        origin=origin,
        rates=names.rates,
        drivers={n: _driver(t, f"drivers.{n}", names) for n, t in model.drivers.items()},
        densities={
            name: Density(tuple(dict.fromkeys(table.stages)), table.within, table.weighting)
            for name, table in model.densities.items()
        },
        dispersal={n: _dispersal(t, f"dispersal.{n}", names) for n, t in model.dispersal.items()},
        stages=build_stages(model, names),
    )
    for key, start in (("start", model.run.start), ("start_density", model.run.start_density)):
        for stage in start:
            if stage not in cycle.census_stages:
                raise unknown("census stage", stage, cycle.census_stages, f"{origin}: run.{key}")
    _check_drivers(cycle)
    _check_correlations(cycle)
    species, stages = sort_into_species(
        model, cycle.stages, cycle.densities, cycle.conditions(checked=False)
    )
    cycle = cycle.changed(species=species, stages=stages)
    cycle = cycle.changed(trait_forms=build_traits(cycle, names))
    check_traits(cycle)
    _check_rates(cycle)
    return cycle


def with_parameters(cycle: LifeCycle, document: Document, changed: Collection[str]) -> LifeCycle:
    """The life cycle of a document that differs from this one's only in some parameters' values.

    Its formulas stay as they are, which saves most of the time of `build_life_cycle`.
    """
    parameters = dict(cycle.parameters)
    for name in changed:
        entry = document["parameters"][name]
        parameters[name] = read_table(Parameter, entry, cycle.origin, f"parameters.{name}")
    table = cycle.table.model_copy(update={"parameters": parameters})
    cycle = cycle.changed(document=document, table=table)
    _check_drivers(cycle)
    check_traits(cycle)
    _check_rates(cycle, None if cycle.drivers else frozenset(changed))
    return cycle


def _driver(table: DriverTable, path: str, names: Namespace) -> Driver:
    place = f"{names.origin}: {path}"
    if table.series and table.distribution is None:
        check_keys(table.settings, DriverTable.model_fields, place)
        if table.correlation:
            raise InputError(
                f"{place}.correlation: only a 'distribution' has one. Series in random order are "
                "drawn together already."
            )
        values = tuple(table.factor * value for value in table.series)
        if max(map(abs, values)) > LEVEL.high:
            raise InputError(f"{place}: each value, times 'factor', must be {LEVEL.wording}.")
        return Series(values, table.order)
    if table.series or table.distribution is None:
        check_keys(table.settings, [*DriverTable.model_fields, "mean", "sd"], place)
        raise InputError(f"{place}: give either a 'distribution' or a 'series'.")
    if table.distribution not in Distribution.domains:
        raise unknown("distribution", table.distribution, Distribution.domains, place)
    if "order" in table.model_fields_set:
        raise InputError(f"{place}.order: only a 'series' has an order. Remove it.")
    if abs(table.factor) > LEVEL.high:
        raise InputError(f"{place}.factor: must be {LEVEL.wording}.")
    domains = Distribution.domains[table.distribution]
    rates = names.settings(table.settings, path, domains, names.constants, ["unit", "source"])
    return Distribution(table.distribution, rates, table.factor, table.correlation)


def _dispersal(
    table: DispersalTable,
    path: str,
    names: Namespace,
    in_mixture: bool = False,
    rose: WindRose | None = None,
) -> Dispersal:
    place = f"{names.origin}: {path}"
    if table.kernel != "mixture" and table.kernel not in KERNELS:
        raise unknown("kernel", table.kernel, [*KERNELS, "mixture"], f"{place}.kernel")
    if (table.weight is not None) != in_mixture:
        raise InputError(f"{place}: each part of a mixture, and nothing else, takes a 'weight'.")
    settings, rose = {}, WindRose.of(table.wind_rose) if table.wind_rose else rose
    if table.kernel == "mixture":
        check_keys(table.settings, ["parts", "stays", "wind_rose"], place)
    else:
        form = KERNELS[table.kernel]
        optional = [*form.optional, "stays", "wind_rose"]
        if rose is not None and table.kernel == "wald":
            optional.append("wind_speed")
        settings = names.settings(table.settings, path, form.domains, names.parental, optional)
    if bool(table.parts) != (table.kernel == "mixture"):
        raise InputError(f"{place}: a mixture, and no other kernel, takes a list of 'parts'.")
    if rose:  # The rose says how the wind varies.
        settings.pop("wind_log_sd", None)
    parts = []
    for number, part in enumerate(table.parts, 1):
        where = f"{path}.parts[{number}]"
        built = _dispersal(part, where, names, in_mixture=True, rose=rose)
        weight = names.rate(str(part.weight), f"{where}.weight", PROBABILITY, names.parental)
        parts.append((weight, built))
    stays = None
    if table.stays is not None:
        stays = names.rate(table.stays, f"{path}.stays", PROBABILITY, names.parental)
    return Dispersal(table.kernel, settings, tuple(parts), stays, place, rose)


def _check_drivers(cycle: LifeCycle) -> None:
    drivers, base = cycle.drivers.values(), cycle.conditions()
    for name, driver in cycle.drivers.items():
        rates = driver.rates if isinstance(driver, Distribution) else {}
        if "low" in rates and rates["low"](base) > rates["high"](base):
            raise InputError(f"{cycle.origin}: drivers.{name}: 'low' is above 'high'. Swap them.")
    lengths = {len(d.values) for d in drivers if isinstance(d, Series) and d.order == "random"}
    if len(lengths) > 1:
        raise InputError(
            f"{cycle.origin}: drivers: series in random order are drawn together, a year at a "
            "time, so they must be equally long."
        )
    if sum(isinstance(driver, Distribution) for driver in drivers) > _MOST_DRAWN_DRIVERS:
        raise InputError(
            f"{cycle.origin}: drivers: at most {_MOST_DRAWN_DRIVERS} can come from a "
            "distribution. Give the others as series in random order."
        )


def _check_correlations(cycle: LifeCycle) -> None:
    drawn = {name: d for name, d in cycle.drivers.items() if isinstance(d, Distribution)}
    for name, driver in drawn.items():
        place = f"{cycle.origin}: drivers.{name}.correlation"
        others = [other for other in drawn if other != name]
        for other, value in driver.correlation.items():
            if other in others:
                if drawn[other].correlation.get(name, value) != value:
                    raise InputError(f"{place}: drivers.{other} gives another value. Give it once.")
            elif other in cycle.drivers:
                raise InputError(f"{place}: {other!r} must be another 'distribution'. Remove it.")
            elif other not in cycle.parameters:  # A driver that was set is now a parameter.
                raise unknown("driver", other, others, place)
    names, matrix = correlation_matrix(drawn)
    if names and np.linalg.eigvalsh(matrix).min() < -_ROUNDING:
        raise InputError(
            f"{cycle.origin}: drivers: the correlations contradict one another. Two drivers that "
            "each follow a third closely must follow each other too, and a pair left out has 0."
        )


def _check_rates(cycle: LifeCycle, changed: frozenset[str] | None = None) -> None:
    """Try every rate at every size, attack and weather, so that faults show before any run.

    Given the parameters that have `changed`, only the stages that use them are tried.
    """
    base, _ = cycle.conditions(), cycle.kernels
    for name, stages_shedding in cycle.sized_shedders.items():
        for stage in stages_shedding:
            cycle.kernels_by_size(name, stage.name)
    stages = [s for s in cycle.stages.values() if changed is None or changed & s.inputs]
    series = [driver for driver in cycle.drivers.values() if isinstance(driver, Series)]
    years = max((len(driver.values) for driver in series if driver.order != "random"), default=1)
    weathers = [w for y in range(years) for _, w in possible_weather(cycle.drivers, base, y, 12)]
    # Checked again as they are used, so a long record need only be sampled here.
    for weather in weathers[:: max(1, len(weathers) // 50)]:
        shared = cycle.conditions(weather)
        for stage in stages:
            conditions, _ = quadrature_conditions(stage, shared, linear_shortcut=False)
            stage.fate_chances(conditions)
            for rate in stage.rates:
                rate(conditions)
