"""Bull thistle: under wide uncertainty, PRCC and elasticities rank parameters differently."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from findings import Cause, Findings, panels
from separate import algebra, bull

import thistle_abm as thistle

MODEL = "bull-thistle"
ABOUT = f"""Model `{MODEL}`. The paper draws every rate from its range in the literature, 10,000
times, in a Latin hypercube: a design that spreads the draws evenly over each range. A rate's PRCC
(partial rank correlation coefficient) runs from −1 to 1, and says how closely λ follows that rate
once the others are allowed for."""
SAMPLES = 10_000
# Table 4: the elasticity, and the PRCC without management.
TABLE_4 = {
    "seed_escape": ("0.391", "0.871"),
    "germination": ("0.358", "0.796"),
    "summer_survival_small": ("0.391", "0.680"),
    "winter_survival_small": ("0.391", "0.646"),
    "seeds_large": ("0.391", "0.633"),
    "small_to_medium": ("-0.571", "-0.458"),
}
MANAGED = {"mowing_loss": "-0.743", "cropland_loss": "-0.736", "seed_escape": "0.736"}


@cache
def hypercube(*scenarios: str) -> thistle.Uncertainty:
    """The uncertainty analysis under some scenarios, worked out once."""
    return thistle.uncertainty(MODEL, scenarios)


def rounded(quantity: Callable[[dict], float]) -> Cause:
    """The most that the rounding of Table 1 can do to a quantity."""
    error = algebra.rounding_error(quantity, bull.BASE, bull.ROUNDING)
    return Cause.within("Table 1 is rounded to 3 decimals", error)


def leaders(result: thistle.Uncertainty) -> str:
    """The five rates with the strongest PRCC, by their letters in the paper."""
    strongest = result.prcc.abs().nlargest(5).index
    return ", ".join(letter for letter, row in bull.TABLE_1.items() if row[0] in strongest)


def compare() -> Findings:
    """Tables 3 and 4, and the supplement's analyses."""
    found = Findings("Tenhumberg et al. 2008: bull thistle", ABOUT)
    base, sampled, managed = thistle.project(MODEL), hypercube(), hypercube("weed-management")
    found.compare("λ", "1.538", base.growth_rate, rounded(bull.growth_rate))
    unharmed = thistle.project(MODEL, "no-floral-herbivory")
    found.compare("λ without floral herbivory", "5.20", unharmed.growth_rate)
    threshold = thistle.sweep(MODEL, vary={"seed_escape": [0, 1]}).thresholds["seed_escape"][0]
    found.compare("Seed loss that gives λ = 1, %", "98.2", 100 * (1 - threshold))
    found.compare("Elasticity, small to medium", "0.295", base.elasticity["small"]["medium"])
    found.compare("Samples with λ ≤ 1, %", "1", 100 * sampled.share_declining)
    for name, (elasticity, prcc) in TABLE_4.items():
        cause = rounded(partial(algebra.elasticity, bull.growth_rate, name=name))
        found.compare(f"Elasticity to {name}", elasticity, base.parameter_elasticity[name], cause)
        error = bull.correlation_error(float(prcc), SAMPLES, SAMPLES)
        cause = Cause.chance("Other random draws", error)
        found.compare(f"PRCC of {name}", prcc, sampled.prcc[name], cause)
    found.compare("With management: samples with λ ≤ 1, %", "17", 100 * managed.share_declining)
    for name, prcc in MANAGED.items():
        error = bull.correlation_error(float(prcc), SAMPLES, SAMPLES)
        cause = Cause.chance("Other random draws", error)
        found.compare(f"With management: PRCC of {name}", prcc, managed.prcc[name], cause)
    ours, separate = (
        p["small_to_medium"] for p in (managed.prcc, bull.monte_carlo(managed=True)[1])
    )
    error = bull.correlation_error(separate, SAMPLES, bull.SAMPLES)
    found.differs("With management: PRCC of small_to_medium", "-0.133", ours, separate, error)
    for shape in ("beta", "normal"):
        what = f"The five leading rates, in the paper's letters; ours from {shape} draws"
        found.match(what, "c, i, n, p, r", leaders(thistle.uncertainty(MODEL, distribution=shape)))
    found.not_reproduced(
        "The PRCC of `small_to_medium`, with management, for no known reason. The paper gives both "
        "10,000 and 1,000 as the number of these draws. Even with 1,000, the gap is over three "
        "standard errors."
    )
    found.not_reproduced(
        "The management analysis as the text describes it, with mowing scaling summer survival and "
        "cropland scaling germination. Its figures need both to scale all seed production."
    )
    found.not_reproduced(
        "The supplement's values: we did not see it, so the beta and normal shapes are our own."
    )
    return found


def draw(found: Findings) -> None:
    """Figs. 2 and 3, and the drift of PRCC from the elasticities."""
    base, sampled = thistle.project(MODEL), hypercube()
    figure, axes = panels(1, 4, 3, 3)
    shown = ("seed_escape", "germination", "summer_survival_small", "seeds_large")
    for ax, name in zip(axes, shown, strict=True):
        x = sampled.inputs[name]
        ax.plot(x, sampled.values, ",", color="grey")
        bins = np.array_split(np.argsort(x.to_numpy()), 20)
        ax.plot([x[b].mean() for b in bins], [sampled.values[b].mean() for b in bins], lw=2)
        ax.axhline(1, color="black", ls="--", lw=0.8)
        ax.set(xlabel=name, ylabel="λ", title=f"PRCC = {sampled.prcc[name]:.3f}")
    found.show(figure, "bull-2", "Fig. 2: λ against four parameters, in 10,000 samples.")
    figure, (contours, drift) = panels(1, 2, 4.6, 3.8)
    losses = dict.fromkeys(["mowing_loss", "cropland_loss"], np.linspace(0, 1, 51))
    for factor in (0.5, 1, 2, 3):
        line = thistle.sweep(MODEL, set={"seed_escape": 0.058 * factor}, vary=losses).thresholds
        contours.plot(line["mowing_loss"], line["cropland_loss"], label=f"{factor:g} × seed_escape")
    contours.set(xlabel="mowing_loss", ylabel="cropland_loss", title="λ = 1")
    contours.set(xlim=(0, 1), ylim=(0, 1))
    contours.legend(loc="upper right", fontsize=7)
    elasticity, shares = base.parameter_elasticity, [0.001, 0.1, 0.3, 0.5, 0.7, 0.9]
    prccs = [thistle.uncertainty(MODEL, within=share).prcc for share in shares]
    drift.plot(shares, [prcc.corr(elasticity, "spearman") for prcc in prccs], "o-")
    drift.axhline(sampled.prcc.corr(elasticity, "spearman"), color="C1", label="Table 1's ranges")
    drift.set(xlabel="Range, as a share of each value", ylabel="Rank correlation")
    drift.set_title("PRCC against elasticity")
    drift.legend()
    caption = "Fig. 3: the population declines above each line. Beside it, PRCC drifts from the "
    found.show(figure, "bull-3", caption + "elasticities as ranges widen.")


if __name__ == "__main__":
    print(compare())
