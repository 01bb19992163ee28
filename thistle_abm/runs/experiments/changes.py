"""From what an experiment file says of a cover or a treatment to a change of the life cycle."""

from thistle_abm.errors import InputError, unknown
from thistle_abm.model.amend import Change
from thistle_abm.model.dispersal.forms import Dispersal
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.schema import Parameter, ScenarioTable, read_table
from thistle_abm.runs.experiments.schema import ChangeTable


def change_of(table: ChangeTable, cycle: LifeCycle, name: str, place: str) -> Change | None:
    """The change, or None if the table asks for none. Errors begin with `place`."""
    scenarios = []
    for wanted in table.scenarios:
        if wanted not in cycle.on_offer:
            raise unknown("scenario", wanted, cycle.on_offer, place)
        if wanted in cycle.scenarios and cycle.on_offer[wanted].scale:
            raise InputError(
                f"{place}: the scenario {wanted!r} already holds for the whole run, so it would "
                "act twice. Name it in one place."
            )
        scenarios.append(_under_record(cycle.on_offer[wanted], cycle))
    known = [*cycle.parameters, *cycle.drivers, *(n for s in scenarios for n in s.parameters)]
    for parameter in (*table.set, *table.scale):
        if parameter not in known:
            raise unknown("parameter", parameter, known, place)
    for parameter, entry in table.set.items():
        read_table(Parameter, entry, place, f"set.{parameter}")
    if table.set or table.scale:
        scenarios.append(ScenarioTable(set=table.set, scale=table.scale))
    return Change(name, tuple(scenarios)) if scenarios else None


def _under_record(scenario: ScenarioTable, cycle: LifeCycle) -> ScenarioTable:
    """A site's scenario brings its own wind speed, which a wind rose outranks."""

    def speeds(dispersal: Dispersal) -> set[str]:
        own = dispersal.settings.get("wind_speed") if dispersal.rose else None
        return set(own.inputs if own else ()).union(*(speeds(p) for _, p in dispersal.parts))

    blown = set[str]().union(*map(speeds, cycle.dispersal.values()))
    kept = {name: value for name, value in scenario.set.items() if name not in blown}
    return scenario.model_copy(update={"set": kept})
