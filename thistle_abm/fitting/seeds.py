"""Seed production as a function of size, and of the insects that attack a flowering plant."""

import pandas as pd

from thistle_abm.fitting.columns import Columns
from thistle_abm.fitting.counts import SEED_MODELS, choose_family
from thistle_abm.fitting.curves import Curve, fit_curve, require_plants
from thistle_abm.fitting.draft import ModelDraft
from thistle_abm.fitting.estimates import FitContext
from thistle_abm.fitting.regression import Family

# The fitted effect says nothing of heavier attack than was seen.
_ATTACK = "min(attack, heaviest_attack)"


def add_seeds(
    draft: ModelDraft,
    context: FitContext,
    rows: pd.DataFrame,
    columns: Columns,
    seed_model: str | None,
) -> "pd.Series[float]":
    """Fit the seeds of the rows that flowered. Returns what each row would make if it flowered."""
    notes, measures = context.notes, ["size"]
    counted = rows[rows["flowering"] == 1]
    if "attack" in columns:
        counted = notes.drop(counted, counted["attack"].isna(), "its attack is missing", "seeds")
        attack = _add_attack(draft, context, counted, columns["attack"])
        rows = rows.assign(attack=rows["attack"].fillna(pd.Series(attack.mean(rows), rows.index)))
        rows = rows.assign(attack=rows["attack"].clip(upper=counted["attack"].max()))
        measures.append("attack")
    counted = notes.drop(counted, counted["seeds"].isna(), "its count is missing", "seeds")
    counted = counted.assign(outcome=counted["seeds"])
    require_plants(context, "seeds", counted)
    positive = counted["outcome"] > 0
    if not positive.any():
        raise notes.error(f"seeds: every count in {columns['seeds']!r} is 0. Check the column.")
    family = choose_family(
        context, "seeds", counted, measures, [seed_model] if seed_model else SEED_MODELS
    )
    hurdle, expected = family.startswith("truncated"), pd.Series(1.0, rows.index)
    if hurdle and not positive.all():
        any_seed = counted.assign(outcome=positive.astype(float))
        description = "The chance that a flowering plant sets any seed"
        seeding = fit_curve(context, "seeding", description, "binomial", any_seed, measures)
        draft.estimates.append(seeding)
        draft.rates["seeding"] = seeding.expression(_ATTACK)
        expected *= seeding.mean(rows)
    description = f"{columns['seeds']!r} of a flowering plant"
    if hurdle:
        description += " that has any"
    part = counted[positive] if hurdle else counted
    curve = fit_curve(context, "seeds", description, family, part, measures)
    draft.estimates.append(curve)
    draft.rates["seeds"] = curve.expression(_ATTACK)
    draft.seeds["flowering"] = {
        "mean": _hurdle_mean(draft, context, family, "attack" in columns) if hurdle else "seeds",
        "clumping": "seeds_clumping" if "negative" in family else None,
    }
    return expected * curve.mean(rows)


def _add_attack(draft: ModelDraft, context: FitContext, rows: pd.DataFrame, header: str) -> Curve:
    rows = rows.assign(outcome=rows["attack"])
    require_plants(context, "attack", rows)
    heaviest = rows["outcome"].max()
    if heaviest == 0:
        raise context.notes.error(f"no flowering plant has any {header!r}. Omit --attack.")
    family: Family = "binomial"
    if heaviest > 1:
        family = choose_family(context, "attack", rows, ["size"], SEED_MODELS[:2])
    curve = fit_curve(context, "attack", f"{header!r} of a flowering plant", family, rows)
    draft.estimates.append(curve)
    draft.assume("heaviest_attack", heaviest, "The most seen; more is taken to do no more")
    draft.rates["attack_mean"] = curve.expression()
    draft.stages["flowering"]["attack"] = {
        "attack": {
            "distribution": "bernoulli" if family == "binomial" else family,
            "mean": "attack_mean",
            "clumping": "attack_clumping" if "negative" in family else None,
        }
    }
    context.notes.assumptions.append(
        f"{header!r} causes the change in seeds that goes with it, at a given size."
    )
    return curve


def _hurdle_mean(draft: ModelDraft, context: FitContext, family: Family, attacked: bool) -> str:
    """Write a hurdle as a yes-or-no draw times an ordinary count.

    If an ordinary count is above 0 with chance q, then switching it on with chance seeding / q is
    exactly the hurdle. Where that would pass 1, the count is scaled up to keep the mean.
    """
    zero = "-seeds_clumping * log(1 + seeds / seeds_clumping)" if "negative" in family else "-seeds"
    draft.rates["not_zero"] = f"max(1e-9, 1 - exp({zero}))"
    draft.rates["seeds_if_any"] = "max(1, seeds / not_zero)"
    if "seeding" in draft.rates and not attacked:
        draw = {"distribution": "bernoulli", "mean": "min(1, seeding / not_zero)"}
        draft.stages["flowering"]["attack"] = {"fertile": draw}
        return "fertile * seeds_if_any * max(seeding, not_zero)"
    context.notes.assumptions.append(
        "Simulated plants have the hurdle model's mean number of seeds, but not its share of zeros."
    )
    return "seeding * seeds_if_any" if "seeding" in draft.rates else "seeds_if_any"
