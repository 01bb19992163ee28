"""Bull thistle: under wide uncertainty, PRCC and elasticities rank parameters differently."""

import numpy as np
from findings import Findings, panels

import thistle_abm as thistle

MODEL = "bull-thistle"
ROUNDED = "Table 1's inputs are rounded"
RANDOM = "Another random hypercube"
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


def reproduce() -> Findings:
    """Tables 3 and 4, Figs. 2 and 3, and the supplement's analyses."""
    found = Findings("Tenhumberg et al. 2008: bull thistle", f"Model `{MODEL}`.")
    base, sampled = thistle.project(MODEL), thistle.uncertainty(MODEL)
    found.compare("λ", "1.538", base.growth_rate, ROUNDED)
    unharmed = thistle.project(MODEL, "no-floral-herbivory")
    found.compare("λ without floral herbivory", "5.20", unharmed.growth_rate)
    threshold = thistle.sweep(MODEL, vary={"seed_escape": [0, 1]}).thresholds["seed_escape"][0]
    found.compare("Seed loss that gives λ = 1, %", "98.2", 100 * (1 - threshold))
    found.compare(
        "Elasticity, small to medium", "0.295", base.elasticity["small"]["medium"], ROUNDED
    )
    found.compare("Samples with λ ≤ 1, %", "1", 100 * sampled.share_declining)
    for name, (elasticity, prcc) in TABLE_4.items():
        found.compare(f"Elasticity to {name}", elasticity, base.parameter_elasticity[name], ROUNDED)
        found.compare(f"PRCC of {name}", prcc, sampled.prcc[name], RANDOM)
    managed = thistle.uncertainty(MODEL, "weed-management")
    found.compare("With management: samples with λ ≤ 1, %", "17", 100 * managed.share_declining)
    for name, prcc in MANAGED.items():
        cause = "The paper seems to have used 1,000 samples here"
        found.compare(f"With management: PRCC of {name}", prcc, managed.prcc[name], cause)
    ours = managed.prcc["small_to_medium"]
    found.compare("With management: PRCC of small_to_medium", "-0.133", ours, "Not known")
    for shape in ("beta", "normal"):
        other = thistle.uncertainty(MODEL, distribution=shape).prcc
        alike = f"r = {other.corr(sampled.prcc):.2f}"
        found.state(f"PRCCs with {shape} against uniform draws", "similar", alike)
    found.not_reproduced("The PRCC of `small_to_medium`, with management, for no known reason.")
    found.not_reproduced(
        "The management analysis as the text describes it, with mowing scaling summer survival and "
        "cropland scaling germination. Its figures need both to scale all seed production."
    )
    found.not_reproduced(
        "The supplement's values: we did not see it, so the beta and normal shapes are our own."
    )
    draw(found, base, sampled)
    return found


def draw(found: Findings, base: thistle.Projection, sampled: thistle.Uncertainty) -> None:
    """Figs. 2 and 3, and the drift of PRCC from the elasticities."""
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
    print(reproduce())
