"""The vital rates of plants with a size, and the integral projection model that they make."""

import numpy as np
import pandas as pd

from thistle_abm.fitting.columns import Columns
from thistle_abm.fitting.curves import Curve, fit_curve, require_plants
from thistle_abm.fitting.diagnostics import check_shapes
from thistle_abm.fitting.draft import Draft, rounded
from thistle_abm.fitting.estimates import Study
from thistle_abm.fitting.flowering import Timing, fates, time_flowering
from thistle_abm.fitting.ledger import plants
from thistle_abm.fitting.options import Options
from thistle_abm.fitting.recruitment import add_establishment
from thistle_abm.fitting.regression import LEAST_SD, Family
from thistle_abm.fitting.seeds import add_seeds
from thistle_abm.lifecycle.schema import Document

_MARGIN = 0.1  # of the range of sizes seen
_FEWEST_RECRUITS = 3
_MESH = (50, 200)
_GROWTH = {"mean": "growth", "sd": "growth_sd"}


def draft_sized(rows: pd.DataFrame, columns: Columns, study: Study, options: Options) -> Draft:
    """Fit every vital rate, and lay out the stages."""
    ledger, recruits = study.ledger, rows[rows["recruit"]]
    old, timing = time_flowering(rows[~rows["recruit"]], options.fatal_flowering, ledger)
    if old["size"].nunique() == 1 and len(old) > 1:
        raise ledger.refuse(f"every plant has the same size in {columns['size']!r}. Use --stage.")
    stage = "rosette" if timing.fatal else "plant"
    draft = Draft(founder=stage)
    spared = old[old["flowering"] != 1] if timing.fatal else old
    at_risk = old if timing.of_survivors else spared
    at_risk = at_risk[at_risk["followed"] | at_risk["survival"].notna()]
    _add(draft, study, "survival", "The chance of living to the next year", at_risk, "survival")
    growing = spared[spared["survival"] == 1]
    growth = _add(draft, study, "growth", "Next year's size", growing, "size_next")
    if growth.values[0, -1] <= 2 * LEAST_SD:
        raise ledger.refuse(
            "growth: the next size follows exactly from the first. Check its column."
        )
    output = pd.Series(0.0, old.index)
    flowers, stays, after = fates(timing)
    draft.stages[stage] = {"size": {}, "fates": {stage: {"probability": stays, "size": _GROWTH}}}
    unit = "flowering plant"
    if (old["flowering"] == 1).any():
        draft.stages[stage]["fates"]["flowering"] = flowers
        lives_on = after and {stage: {"probability": after, "size": _GROWTH}}
        draft.stages["flowering"] = {"within_year": True, "attack": None, "fates": lives_on}
        output = _add_reproduction(draft, study, old, columns, timing, options)
        unit = columns.counted if "seeds" in columns else unit
    elif "flowering" in columns or "seeds" in columns:
        raise ledger.refuse(
            "no plant with a size flowered, so reproduction cannot be fitted. Flowering belongs "
            "in the row that has the plant's size. To fit survival and growth alone, give "
            "--flowering none --seeds none."
        )
    else:
        draft.stages[stage]["fates"][stage]["probability"] = "survival"
    rows = rows.assign(output=output).fillna({"output": 0})
    add_establishment(draft, study, rows, unit, options.establishment)
    if draft.seeds:
        _add_recruit_size(draft, study, recruits, old, options)
        draft.recruits[stage] = ("", {"mean": "recruit_size_intercept", "sd": "recruit_size_sd"})
    draft.stages[stage]["size"] = _size_table(draft, study, rows, columns, options)
    check_shapes([e for e in draft.estimates if isinstance(e, Curve)], study, options.log_size)
    return draft


def _add(
    draft: Draft, study: Study, name: str, description: str, rows: pd.DataFrame, column: str
) -> Curve:
    family: Family = "normal" if column == "size_next" else "binomial"
    missing = f"its {'next size' if family == 'normal' else column} is missing"
    known = study.ledger.drop(rows, rows[column].isna(), missing, name)
    require_plants(study, name, known)
    curve = fit_curve(study, name, description, family, known.assign(outcome=known[column]))
    draft.estimates.append(curve)
    draft.rates[name] = curve.expression()
    return curve


def _add_reproduction(
    draft: Draft,
    study: Study,
    old: pd.DataFrame,
    columns: Columns,
    timing: Timing,
    options: Options,
) -> "pd.Series[float]":
    """Fit flowering and seeds. Returns each plant's output, as expected where it is unknown."""
    able = old[old["survival"] == 1] if timing.of_survivors else old
    description = "The chance of flowering" + ", among survivors" * timing.of_survivors
    curve = _add(draft, study, "flowering", description, able, "flowering")
    chance = able["flowering"].fillna(pd.Series(curve.mean(able), able.index))
    if "seeds" not in columns:
        draft.seeds["flowering"] = {"mean": "1"}
        study.ledger.assumptions.append(
            "No seeds were counted, so every flowering plant leaves as many recruits as any "
            "other, whatever its size, and a 'seed' in the model stands for its whole crop."
        )
        return chance
    expected = add_seeds(draft, study, able, columns, options.seed_model)
    counted = able["seeds"].notna() & (able["flowering"] == 1)
    if guessed := int((~counted & (chance > 0) & able["followed"]).sum()):
        study.ledger.assumptions.append(
            f"For establishment, {plants(guessed)} with no count made what the fits expect."
        )
    return able["seeds"].where(counted, chance * expected)


def _add_recruit_size(
    draft: Draft, study: Study, recruits: pd.DataFrame, old: pd.DataFrame, options: Options
) -> None:
    description = "The size of a recruit"
    if options.recruit_size is None and len(recruits) >= _FEWEST_RECRUITS:
        sized = recruits.assign(outcome=recruits["size_next"])
        draft.estimates.append(fit_curve(study, "recruit_size", description, "normal", sized, ()))
        return
    smallest = old["size"].nsmallest(max(_FEWEST_RECRUITS, len(old) // 10))
    mean, sd = options.recruit_size or (smallest.mean(), smallest.std())
    draft.assume("recruit_size_intercept", mean, f"{description}, on average")
    draft.assume("recruit_size_sd", sd, f"{description}: its standard deviation")
    if options.recruit_size is None:
        study.ledger.assumptions.append(
            f"Fewer than {_FEWEST_RECRUITS} recruits were measured, so recruits have the sizes of "
            "the smallest tenth of the plants. --recruit-size gives others."
        )


def _size_table(
    draft: Draft, study: Study, rows: pd.DataFrame, columns: Columns, options: Options
) -> Document:
    sizes = np.append(rows[["size", "size_next"]], (options.recruit_size or [np.nan])[0])
    low, high = float(np.nanmin(sizes)), float(np.nanmax(sizes))
    margin = _MARGIN * (high - low)
    limits = [low - margin if options.log_size or low < 0 else max(0, low - margin), high + margin]
    limits = [rounded(round(end, 2 - int(np.floor(np.log10(high - low)))), 12) for end in limits]
    draft.sizes_seen = low, high
    study.ledger.assumptions.append(
        f"Sizes stay from {limits[0]:g} to {limits[1]:g}: those seen, and up to {_MARGIN:.0%} of "
        "their range more at each end. A plant that would pass a limit is held at it."
    )
    narrowest = min(e.values[0, -1] for e in draft.estimates if e.family == "normal")
    return {
        "limits": limits,
        "outside": "clamped",
        "mesh": int(np.clip(np.ceil(2 * np.ptp(limits) / narrowest), *_MESH)),
        "unit": "ln " * options.log_size + columns["size"],
    }
