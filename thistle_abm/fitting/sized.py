"""The vital rates of plants with a size, and the integral projection model that they make."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

from thistle_abm.fitting.columns import Columns
from thistle_abm.fitting.curves import Curve, fit_curve, fit_design, main_effects, require_plants
from thistle_abm.fitting.draft import ModelDraft, rounded
from thistle_abm.fitting.estimates import FitData, Options
from thistle_abm.fitting.notes import FitNotes, name_lines, plants
from thistle_abm.fitting.recruitment import add_establishment
from thistle_abm.fitting.regression import LEAST_SD, Family
from thistle_abm.fitting.seeds import add_seeds
from thistle_abm.fitting.terms import ModelTerms
from thistle_abm.model.schema import Document

_MARGIN = 0.1  # of the range of sizes seen
_FEWEST_RECRUITS = 3
_MESH = (50, 200)
_GROWTH = {"mean": "growth", "sd": "growth_sd"}
_STRONG_EVIDENCE = 10  # in BIC
_UNEVEN_SPREAD = 0.3  # rank correlation of size with the residual's size
_OUTLYING = 5  # standard deviations


@dataclass(frozen=True)
class FloweringTiming:
    """Whether flowering is `fatal`, and whether it is a choice only `of_survivors`."""

    fatal: bool
    of_survivors: bool


def draft_sized(
    rows: pd.DataFrame, columns: Columns, study: FitData, options: Options
) -> ModelDraft:
    """Fit every vital rate, and lay out the stages."""
    fit_notes, recruits = study.fit_notes, rows[rows["recruit"]]
    old, timing = time_flowering(rows[~rows["recruit"]], options.fatal_flowering, fit_notes)
    if old["size"].nunique() == 1 and len(old) > 1:
        raise fit_notes.refuse(
            f"every plant has the same size in {columns['size']!r}. Use --stage."
        )
    stage = "rosette" if timing.fatal else "plant"
    draft = ModelDraft(founder=stage)
    spared = old[old["flowering"] != 1] if timing.fatal else old
    at_risk = old if timing.of_survivors else spared
    at_risk = at_risk[at_risk["followed"] | at_risk["survival"].notna()]
    _add(draft, study, "survival", "The chance of living to the next year", at_risk, "survival")
    growing = spared[spared["survival"] == 1]
    growth = _add(draft, study, "growth", "Next year's size", growing, "size_next")
    if growth.values[0, -1] <= 2 * LEAST_SD:
        raise fit_notes.refuse(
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
        raise fit_notes.refuse(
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
    draft: ModelDraft, study: FitData, name: str, description: str, rows: pd.DataFrame, column: str
) -> Curve:
    family: Family = "normal" if column == "size_next" else "binomial"
    missing = f"its {'next size' if family == 'normal' else column} is missing"
    known = study.fit_notes.drop(rows, rows[column].isna(), missing, name)
    require_plants(study, name, known)
    curve = fit_curve(study, name, description, family, known.assign(outcome=known[column]))
    draft.estimates.append(curve)
    draft.rates[name] = curve.expression()
    return curve


def _add_reproduction(
    draft: ModelDraft,
    study: FitData,
    old: pd.DataFrame,
    columns: Columns,
    timing: FloweringTiming,
    options: Options,
) -> "pd.Series[float]":
    """Fit flowering and seeds. Returns each plant's output, as expected where it is unknown."""
    able = old[old["survival"] == 1] if timing.of_survivors else old
    description = "The chance of flowering" + ", among survivors" * timing.of_survivors
    curve = _add(draft, study, "flowering", description, able, "flowering")
    chance = able["flowering"].fillna(pd.Series(curve.mean(able), able.index))
    if "seeds" not in columns:
        draft.seeds["flowering"] = {"mean": "1"}
        study.fit_notes.assumptions.append(
            "No seeds were counted, so every flowering plant leaves as many recruits as any "
            "other, whatever its size, and a 'seed' in the model stands for its whole crop."
        )
        return chance
    expected = add_seeds(draft, study, able, columns, options.seed_model)
    counted = able["seeds"].notna() & (able["flowering"] == 1)
    if guessed := int((~counted & (chance > 0) & able["followed"]).sum()):
        study.fit_notes.assumptions.append(
            f"For establishment, {plants(guessed)} with no count made what the fits expect."
        )
    return able["seeds"].where(counted, chance * expected)


def _add_recruit_size(
    draft: ModelDraft, study: FitData, recruits: pd.DataFrame, old: pd.DataFrame, options: Options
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
        study.fit_notes.assumptions.append(
            f"Fewer than {_FEWEST_RECRUITS} recruits were measured, so recruits have the sizes of "
            "the smallest tenth of the plants. --recruit-size gives others."
        )


def _size_table(
    draft: ModelDraft, study: FitData, rows: pd.DataFrame, columns: Columns, options: Options
) -> Document:
    sizes = np.append(rows[["size", "size_next"]], (options.recruit_size or [np.nan])[0])
    low, high = float(np.nanmin(sizes)), float(np.nanmax(sizes))
    margin = _MARGIN * (high - low)
    limits = [low - margin if options.log_size or low < 0 else max(0, low - margin), high + margin]
    limits = [rounded(round(end, 2 - int(np.floor(np.log10(high - low)))), 12) for end in limits]
    draft.sizes_seen = low, high
    study.fit_notes.assumptions.append(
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


def time_flowering(
    rows: pd.DataFrame, fatal: bool | None, fit_notes: FitNotes
) -> tuple[pd.DataFrame, FloweringTiming]:
    """Read the timing from the rows of established plants, and fill in what follows from it."""
    flowered, dead = rows["flowering"] == 1, rows["survival"] == 0
    measured = flowered & rows["size_next"].notna()
    if fatal is None:
        fatal = bool(flowered.any() and not measured.any())
        if fatal:
            fit_notes.assumptions.append(
                f"Flowering is fatal: none of the {plants(flowered.sum())} that flowered has a "
                "next size."
            )
        elif measured.sum() < flowered.sum() / 10:
            fit_notes.warnings.append(
                f"Only {measured.sum()} of the {plants(flowered.sum())} that flowered have a next "
                "size. If flowering is fatal, add --fatal-flowering."
            )
    elif fatal and measured.any():
        fit_notes.warnings.append(
            f"Flowering was declared fatal, but {plants(measured.sum())} flowered and had a next "
            "size. Those sizes were not used."
        )
    if fatal:
        lived = rows["survival"][flowered]
        timing = FloweringTiming(True, bool((lived == 1).sum() > len(lived) / 2))
    else:
        timing = FloweringTiming(False, bool(dead.any() and rows["flowering"][dead].isna().all()))
    unknown = dead & rows["flowering"].isna()
    if timing.of_survivors:
        fit_notes.assumptions.append("A plant first survives, and then may flower.")
        rows = rows.assign(survival=rows["survival"].mask(flowered, 1))
    elif fatal:
        fit_notes.assumptions.append("A plant may flower first. Survival is of those that do not.")
        if unknown.any():
            fit_notes.assumptions.append(
                f"The {plants(unknown.sum())} that died with no record of flowering did not flower."
            )
    if timing.fatal or timing.of_survivors:
        rows = rows.assign(flowering=rows["flowering"].mask(unknown, 0))
    return rows, timing


def fates(timing: FloweringTiming) -> tuple[str, str, str | None]:
    """The chances that a plant flowers, that it lives on without, and that it lives on after."""
    flowers = "survival * flowering" if timing.of_survivors else "flowering"
    after = None if timing.fatal else "1" if timing.of_survivors else "survival"
    return flowers, "survival * (1 - flowering)", after


def check_shapes(curves: Iterable[Curve], study: FitData, logged: bool) -> None:
    """Warn of curvature, of growth whose spread changes with size, and of outlying sizes."""
    advice = "See the plots." if logged else "Unless sizes are logs already, try --log-size."
    warnings, bent = study.fit_notes.warnings, []
    for curve in curves:
        rows = curve.rows
        if curve.measures and _is_bent(curve, study):
            bent.append(curve.name)
        if curve.family != "normal":
            continue
        misses = np.abs(rows["outcome"] - curve.mean(rows)) / curve.values[0, -1]
        if (outlying := misses > _OUTLYING).any():
            warnings.append(
                f"{curve.name}: the size on {name_lines(rows['line'][outlying])} lies over "
                f"{_OUTLYING} standard deviations from the fit. It was kept; check it for a slip."
            )
        if curve.measures and rows["size"].nunique() > 1 and misses.nunique() > 1:
            trend = spearmanr(rows["size"], misses)
            if abs(trend.statistic) > _UNEVEN_SPREAD and trend.pvalue < 1e-3:
                warnings.append(
                    f"{curve.name}: its spread changes with size, but the model has one. {advice}"
                )
    if bent:
        warnings.append(
            f"{', '.join(bent)}: a curve in size fits far better than the straight line used "
            f"(by over {_STRONG_EVIDENCE} in BIC). {advice}"
        )


def _is_bent(curve: Curve, study: FitData) -> bool:
    terms = main_effects(study, curve.measures)
    line, bend = (
        fit_design(curve.family, ModelTerms((*terms, *more), curve.rows, study.treatments))
        for more in ([], [("size", "size")])
    )
    if line is None or bend is None or bend.separated:
        return False
    gain = 2 * (bend.log_likelihood - line.log_likelihood) - np.log(len(curve.rows))
    return bool(gain > _STRONG_EVIDENCE)
