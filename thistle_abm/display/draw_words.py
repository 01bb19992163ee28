"""Sentences about runs whose replicates drew their own parameters."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from thistle_abm.display.wording import rough
from thistle_abm.model.settings import OWN_UNCERTAINTY
from thistle_abm.runs.results.stored import Results
from thistle_abm.runs.results.summary import Summary
from thistle_abm.runs.results.variation import FEWEST_DRAWS
from thistle_abm.theory.outcomes import evaluate
from thistle_abm.theory.wave_speed import Sampling

if TYPE_CHECKING:
    from thistle_abm.runs.experiments.stored import ExperimentResults

_MOST_NAMED = 6
_MOST_PROJECTED = 200
_OUTCOMES = {"plants": "Plants", "occupied_m2": "Area (ha)", "distance_m": "Farthest (m)"}
VARIATION_HEADER = ["In the last year", "90% of replicates", "Chance", "Not knowing"]


def draws_in_words(draws: Mapping[str, Any], once: str = "λ, c* and the spatial projection") -> str:
    """What was drawn, from where, and at which values the results worked out `once` are."""
    names, own = draws["parameters"], draws["source"] == OWN_UNCERTAINTY
    few = len(names) <= _MOST_NAMED
    what = ", ".join(names) if few else f"{len(names)} parameters"
    source = "the model's own ranges and standard errors" if own else draws["source"]
    central = "the model's own values" if own else "the central draw"
    if few and draws["central"]:
        central += f" ({', '.join(f'{n} = {v:.4g}' for n, v in draws['central'].items())})"
    return (
        f"Each pair of replicates draws {what} from {source}. {once} are for {central} alone, and "
        "are not means over the draws."
    )


def growth_in_words(results: Results, summary: Summary) -> str:
    """The range of λ over the draws; empty if they do not change it."""
    cycle, drawn = summary.cycle, results.parameters
    if drawn is None:
        return ""
    rows = drawn.iloc[:: summary.per_draw, 2:].head(_MOST_PROJECTED)
    samples = {
        name: rows[name].to_numpy(float) for name in rows if name in cycle.demographic_inputs
    }
    rates = evaluate(cycle, "lambda", samples, Sampling()) if samples else np.ones(1)
    if np.ptp(rates) < 1e-9:
        return ""
    low, high = (rough(end) for end in np.quantile(rates, [0.05, 0.95]))
    return (
        f"Of {rates.size:,} draws, 90% have a λ from {low} to {high}, and "
        f"{np.mean(rates <= 1):.0%} give a population that does not grow."
    )


def compared_in_words(draws: Mapping[str, Any], outcomes: pd.DataFrame, once: str) -> str:
    """The same for plans or runs that are compared, with what the draws do to their areas."""
    text = f"{draws_in_words(draws, once)} A replicate has the same draw in every row."
    shares = outcomes["share_parameters"].dropna()
    if shares.empty:
        return text
    span = " to ".join(dict.fromkeys(f"{share:.0%}" for share in (shares.min(), shares.max())))
    return (
        f"{text} Within a row, {span} of the variance in area comes from not knowing the "
        "parameters, and the rest from chance."
    )


def experiment_draws_in_words(results: "ExperimentResults") -> str:
    """`compared_in_words` for an experiment; empty if none of its runs drew parameters."""
    each = [run.record["settings"].get("draws") for run in results.runs.values()]
    if not any(each):
        return ""
    if not all(each) or len({(own["source"], *own["parameters"]) for own in each}) > 1:
        return "The runs differ in the parameters that they draw. Each run's report names its own."
    shared = each[0] if all(own == each[0] for own in each) else each[0] | {"central": {}}
    return compared_in_words(shared, results.summary, "λ and the spatial projection")


def variation_rows(summary: Summary) -> list[list[str]]:
    """A row under `VARIATION_HEADER` for each outcome that varies."""
    rows = []
    for name, each in summary.variation.items():
        unit = 1e4 if name == "occupied_m2" else 1
        share = round(100 * each.share_parameters)
        interval = f"{100 * each.share_parameters_low:.0f} to {each.share_parameters_high:.0%}"
        span = f"{rough(each.low / unit)} to {rough(each.high / unit)}"
        rows.append([_OUTCOMES[name], span, f"{100 - share}%", f"{share}% ({interval})"])
    return rows


def variation_in_words(summary: Summary) -> str:
    """How to read `variation_rows`, or why there are none."""
    if summary.variation:
        return (
            "The percentages are shares of the variance between replicates, with a 95% interval in "
            "brackets. Chance would remain if the drawn parameters were known exactly; the rest "
            "comes from not knowing them, and better data can reduce it."
        )
    if summary.replicates < FEWEST_DRAWS * summary.per_draw:
        return (
            f"It takes {FEWEST_DRAWS * summary.per_draw} replicates, and better 100, to tell "
            "chance from not knowing the parameters."
        )
    return "Every replicate ends alike."
