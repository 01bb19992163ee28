"""What became of the inherited traits, in plain words."""

import math

import numpy as np

from thistle_abm.display.wording import counted, rough
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.runs.results.intervals import mean_interval
from thistle_abm.runs.results.summary import Summary
from thistle_abm.runs.results.yearly import means, years_with_values


def trait_title(cycle: LifeCycle, name: str) -> str:
    """A trait's name, with its unit if it has one."""
    unit = cycle.table.traits[name].unit or cycle.parameters[name].unit
    return f"{name} ({unit})" if unit else name


def trait_value(value: float, spread: float) -> str:
    """A value with digits enough to show a tenth of `spread`, however far it lies from 0."""
    if math.isnan(value):
        return "–"
    wider = math.log10(abs(value) / spread) if value and spread > 0 else 0
    return rough(value, min(max(3, math.ceil(wider) + 2), 6))


def trait_in_words(summary: Summary, name: str) -> str:
    """How a trait's mean and SD changed, and whether that is more than chance."""
    own = summary.traits[name]
    if not (lived := years_with_values(own.mean)).size:
        return "No plant was ever counted that carries it."
    first, last = int(lived[0]), int(lived[-1])
    spread = float(np.nanmax(means(own.sd)))
    before, after = (trait_value(means(own.mean[year]), spread) for year in (first, last))
    sds = [rough(means(own.sd[year]), 2) for year in (first, last)]
    text = (
        f"Its mean goes from {before} in year {first} to {after} in year {last}, and its SD "
        f"between plants from {sds[0]} to {sds[1]}."
    )
    if (living := int(np.isfinite(own.mean[last]).sum())) < summary.replicates:
        text += f" That is in the {counted(living, 'replicate')} that still had plants."
    changes = own.mean[last] - own.mean[first]
    if np.isfinite(changes).sum() > 1 and np.nan_to_num(changes).any():
        change = mean_interval("change", changes, per_draw=summary.per_draw)
        low, high = (rough(change[f"change_{end}"], 2) for end in ("low", "high"))
        clear = change["change_low"] > 0 or change["change_high"] < 0
        causes = "chance and the drawn parameters" if summary.per_draw > 1 else "chance"
        text += (
            f" The change is {low} to {high} (95% interval), which is "
            f"{'more' if clear else 'no more'} than {causes} would explain."
        )
    return text
