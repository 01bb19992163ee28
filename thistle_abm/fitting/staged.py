"""The transitions of plants in stages, and the matrix model that they make."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import xlogy

from thistle_abm.errors import unknown
from thistle_abm.fitting.columns import Columns
from thistle_abm.fitting.counts import SEED_MODELS, choose_family
from thistle_abm.fitting.curves import fit_curve, require_plants
from thistle_abm.fitting.draft import ModelDraft
from thistle_abm.fitting.estimates import Candidate, Estimate, FitData, Options
from thistle_abm.fitting.notes import FitNotes, name_lines, plants
from thistle_abm.fitting.recruitment import add_establishment
from thistle_abm.fitting.terms import formula, subsets
from thistle_abm.fitting.treatments import unused
from thistle_abm.fitting.yearly import as_recruits
from thistle_abm.numeric import Floats, Indices

_MOST_STAGES = 40
_FEW_PLANTS = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class Shares(Estimate):
    """The share of each outcome that is among the terms. One more outcome takes the rest.

    Attributes:
        pools: For each candidate, a number for each group. Groups with one number are pooled.
        counts: For each candidate, the plants behind each group's shares.
    """

    pools: tuple[Indices, ...]
    counts: tuple[Floats, ...]

    @property
    def sample_sizes(self) -> Floats:
        """For each group, the plants that would give its shares their precision."""
        return np.asarray(1 / (self.weights @ (1 / np.array(self.counts))))

    def _draw_from(self, candidate: int, rng: np.random.Generator, count: int) -> Floats:
        _, first, pool = np.unique(self.pools[candidate], return_index=True, return_inverse=True)
        shares, plants = self.candidates[candidate].values[first], self.counts[candidate][first]
        chances = np.append(shares, (1 - shares.sum(axis=1, keepdims=True)).clip(0), axis=1)
        drawn = rng.multinomial(plants.astype(int), chances, (count, len(first)))
        return np.asarray((drawn[..., :-1] / plants[:, None])[:, pool])


def fit_shares(
    study: FitData, name: str, description: str, rows: pd.DataFrame, parameters: Mapping[str, str]
) -> Shares:
    """Fit the shares of the rows' `outcome`, with and without each treatment.

    `parameters` names the parameter of every outcome but one.
    """
    treatments, terms = study.treatments, list(parameters)
    outcomes = rows["outcome"].map({term: n for n, term in enumerate(terms)}).fillna(len(terms))
    table = np.zeros((len(treatments.groups), len(terms) + 1))
    np.add.at(table, (rows["group"].to_numpy(), outcomes.to_numpy(int)), 1)
    candidates, pools, counts = [], [], []
    for which in subsets(range(len(treatments.names))):
        pool = treatments.codes(which)
        pooled = (pool[:, None] == pool) @ table
        seen = pooled.any(axis=1)
        free = len(terms) * len({*pool[seen]})
        if which and free == len(terms):
            continue
        # A group with no such plant takes the shares of all the plants.
        pool, pooled = np.where(seen, pool, -1), np.where(seen[:, None], pooled, table.sum(axis=0))
        plants = pooled.sum(axis=1)
        chances = pooled / plants[:, None]
        likelihood, shares = float(xlogy(table, chances).sum()), chances[:, :-1]
        each = (
            shares[:, :, None] * (np.eye(len(terms)) - shares[:, None, :]) / plants[:, None, None]
        )
        candidates.append(
            Candidate(
                formula(tuple((n,) for n in which), treatments).replace(" + ", " * "),
                free,
                likelihood,
                study.score(likelihood, free, len(rows)),
                shares,
                np.einsum("gh,gij->gihj", pool[:, None] == pool, each),
            )
        )
        pools.append(pool)
        counts.append(plants)
    study.note_lacking(name, rows)
    return Shares(
        name=name,
        description=description,
        family="multinomial" if len(terms) > 1 else "binomial",
        terms=tuple(terms),
        parameters=tuple(parameters.values()),
        rows=rows,
        candidates=tuple(candidates),
        weights=study.weights([candidate.score for candidate in candidates]),
        pools=tuple(pools),
        counts=tuple(counts),
    )


def draft_staged(
    rows: pd.DataFrame, columns: Columns, study: FitData, options: Options
) -> ModelDraft:
    """Fit each stage's survival, moves and offspring."""
    fit_notes = study.fit_notes
    rows = _with_recruits(rows, columns, fit_notes, options.recruit_stages)
    old = rows[~rows["recruit"]]
    sample_individuals = old[old["followed"] | old["survival"].notna() | (not columns.yearly)]
    known = fit_notes.drop(
        sample_individuals,
        sample_individuals["survival"].isna(),
        "its fate is missing",
        "transitions",
    )
    require_plants(study, "transitions", known)
    lost = (known["survival"] == 1) & (known["fate"] == "")
    moved = fit_notes.drop(known, lost, "it lived, but its next stage is missing", "moves")
    moved = moved[moved["survival"] == 1]
    stages = _in_order(rows, known, fit_notes)
    words = _words(stages)
    draft = ModelDraft(founder=stages[0])
    for stage in stages:
        here, word = known[known["stage"] == stage], words[stage]
        name, description = f"{word}_survival", f"The chance that a plant in {stage!r} lives a year"
        alive = here.assign(outcome=here["survival"].map({1: "value", 0: ""}))
        draft.estimates.append(fit_shares(study, name, description, alive, {"value": name}))
        ends = moved[moved["stage"] == stage]
        if ends.empty and here["survival"].any():
            raise fit_notes.refuse(f"no plant that lived on from {stage!r} has its next stage.")
        shares = _add_shares(
            draft, study, word, f"The next stage of a survivor of {stage!r}", ends, words
        )
        fates = {to: " * ".join(filter(None, [name, share])) for to, share in shares.items()}
        draft.stages[stage] = {"fates": fates or None}
    few = known["stage"].value_counts().loc[lambda count: count < _FEW_PLANTS]
    if len(few):
        listed = ", ".join(f"{stage!r} ({plants(count)})" for stage, count in few.items())
        fit_notes.warnings.append(
            f"Too few plants were followed in {listed}. A move that none of them made counts as "
            "impossible, so the interval of λ is too narrow. Merge stages if you can."
        )
    output, unit = _add_offspring(draft, study, old, columns, options, words)
    rows = rows.assign(output=output).fillna({"output": 0})
    add_establishment(draft, study, rows, unit, options.establishment)
    recruits = rows[rows["recruit"]]
    shares = _add_shares(draft, study, "new", "The first stage of a recruit", recruits, words)
    if draft.seeds and not shares:
        shares = {stages[0]: ""}
        fit_notes.assumptions.append(
            f"Recruits enter {stages[0]!r}. --recruit-stage names another."
        )
    draft.recruits = {stage: (share, None) for stage, share in shares.items()}
    return draft


def _add_shares(
    draft: ModelDraft,
    study: FitData,
    word: str,
    about: str,
    rows: pd.DataFrame,
    words: dict[str, str],
) -> dict[str, str]:
    """Fit where some plants go. Returns each share as an expression; "" for all of them."""
    ends = [stage for stage in words if stage in {*rows["fate"]}]
    if len(ends) < 2:
        return dict.fromkeys(ends, "")
    commonest = max(ends, key=rows["fate"].tolist().count)
    names = {end: f"{word}_to_{words[end]}" for end in ends if end != commonest}
    rows, about = rows.assign(outcome=rows["fate"]), f"{about}, if not {commonest!r}"
    draft.estimates.append(fit_shares(study, f"{word}_moves", about, rows, names))
    return {end: names.get(end, f"(1 - {' - '.join(names.values())})") for end in ends}


def _add_offspring(
    draft: ModelDraft,
    study: FitData,
    old: pd.DataFrame,
    columns: Columns,
    options: Options,
    words: dict[str, str],
) -> "tuple[pd.Series[float], str]":
    """Fit each stage's offspring. Returns each plant's output, and what that counts."""
    if options.flowering_stages or "seeds" not in columns:
        parents = _named(options.flowering_stages, list(words), "--flowering-stage")
        output = old["stage"].isin(parents).astype(float) if parents else old["flowering"]
        if output.any():
            study.fit_notes.assumptions.append(
                "No seeds were counted, so every flowering plant leaves as many recruits as any "
                "other, and a 'seed' in the model stands for its whole crop."
            )
    else:
        output = old["seeds"].mask(
            old["seeds"].isna() & (old["flowering"] == 0) & ("flowering" in columns), 0
        )
    counted = "seeds" in columns and not options.flowering_stages
    for stage, word in words.items():
        here = old.assign(outcome=output)[old["stage"] == stage]
        if not here["outcome"].any():
            continue
        name = f"{word}_{'seeds' if counted else 'flowering'}"
        known = study.fit_notes.drop(here, here["outcome"].isna(), "its count is missing", name)
        draft.seeds[stage] = {"mean": name}
        if counted:
            allowed = [options.seed_model] if options.seed_model else SEED_MODELS[:2]
            family = choose_family(study, name, known, (), allowed)
            about = f"{columns['seeds']!r} of a plant in {stage!r}"
            draft.estimates.append(fit_curve(study, name, about, family, known, (), natural=True))
            draft.seeds[stage]["clumping"] = f"{name}_clumping" if "negative" in family else None
        elif options.flowering_stages:
            draft.seeds[stage] = {"mean": "1"}
            continue
        else:
            known = known.assign(outcome=known["outcome"].map({1: "value", 0: ""}))
            about = f"The chance that a plant in {stage!r} flowers"
            draft.estimates.append(fit_shares(study, name, about, known, {"value": name}))
        expected = draft.estimates[-1].values[here["group"].to_numpy(), 0]
        output = output.fillna(pd.Series(expected, here.index))
    return output, columns.counted if counted else "flowering plant"


def _with_recruits(
    rows: pd.DataFrame, columns: Columns, fit_notes: FitNotes, named: Sequence[str]
) -> pd.DataFrame:
    """Add a row for each recruit, where the census lists recruits only from their first stage."""
    stages = [stage for stage in rows["stage"].unique() if stage]
    entries = _named(named, stages, "--recruit-stage")
    if columns.yearly or rows["recruit"].any():
        return rows[~rows["recruit"] | rows["fate"].isin(entries) | (not entries)]
    unentered = [stage for stage in stages if stage not in {*rows["fate"]}]
    tagged = "plant" in columns and rows["year"].nunique() > 1
    if not entries and len(unentered) > 1 and not tagged:
        raise fit_notes.refuse(
            f"no plant moves into {' or '.join(map(repr, unentered))}. Say which hold new plants "
            "with --recruit-stage."
        )
    entries = entries or unentered * (len(unentered) == 1)
    new = rows["stage"].isin(entries or stages)
    if not entries or not {*entries} <= {*unentered}:
        if not tagged:
            if entries:
                raise fit_notes.refuse(
                    "plants also move into the --recruit-stage, so new ones can be told only by "
                    "--plant and --year, or by rows with a fate and no stage."
                )
            return rows
        new &= rows["year"] == rows.groupby("plant")["year"].transform("min")
        fit_notes.assumptions.append(
            "A plant that first appears after the first census is a recruit."
        )
    else:
        fit_notes.assumptions.append(
            f"Every plant in {' or '.join(map(repr, entries))} is a recruit."
        )
    years = {*rows["year"].dropna()}
    if any(year + 1 in years for year in years):
        new &= (rows["year"] - 1).isin(years)
        rows = rows.assign(followed=(rows["year"] + 1).isin(years))
    else:
        fit_notes.assumptions.append(
            "The year before the census had as much reproduction as its own."
        )
    return pd.concat([rows, as_recruits(rows[new])], ignore_index=True)


def _named(names: Sequence[str], stages: Sequence[str], flag: str) -> list[str]:
    spellings = {stage.casefold(): stage for stage in stages}
    for name in names:
        if name.casefold() not in spellings:
            raise unknown("stage", name, stages, flag)
    return [spellings[name.casefold()] for name in names]


def _in_order(rows: pd.DataFrame, known: pd.DataFrame, fit_notes: FitNotes) -> list[str]:
    """The stages as a life passes through them: next comes the one that those before feed most."""
    left = list(known["stage"].unique())
    if len(left) > _MOST_STAGES:
        raise fit_notes.refuse(
            f"there are {len(left):,} stages, and the limit is {_MOST_STAGES}. If they are sizes, "
            "use --size."
        )
    for role in ("fate", "stage"):
        strange = rows[(rows[role] != "") & ~rows[role].isin(left)]
        if len(strange):
            name = strange[role].iloc[0]
            raise fit_notes.refuse(
                f"{name_lines(strange['line'][strange[role] == name])}: no plant was followed on "
                f"from {name!r}, so its survival is unknown. If it means death, add --dead "
                f"{name!r}. If not, merge it with another stage, or leave those cells blank."
            )
    order: list[str] = []
    while left:
        fed = rows["fate"][rows["recruit"] | rows["stage"].isin(order)].value_counts()
        entered = rows["fate"].value_counts()
        order.append(max(left, key=lambda stage: (fed.get(stage, 0), -entered.get(stage, 0))))
        left.remove(order[-1])
    return order


def _words(stages: Sequence[str]) -> dict[str, str]:
    """For each stage, a word of its own that can begin a parameter's name."""
    words: dict[str, str] = {}
    for stage in stages:
        plain = unicodedata.normalize("NFKD", stage).encode("ascii", "ignore").decode().lower()
        word = "_".join(part for part in re.findall("[a-z0-9]+", plain) if part != "to")[:30]
        word = word if word[:1].isalpha() else f"stage_{word}".rstrip("_")
        words[stage] = unused(word, [*words.values(), "new"])
    return words
