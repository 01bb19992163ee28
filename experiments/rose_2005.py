"""Platte thistle: a weevil's harm depends on how its eggs are spread between plants."""

import numpy as np
import pandas as pd
from findings import DATA, Findings, panels

import thistle_abm as thistle

MODEL = "platte-thistle"
PLOT_AREA = 720
INFERRED = "The size limits and two inputs are inferred"
WEEVILS = ("weevil-mean", "weevil-clumped")
EGGS = dict(enumerate([-17.3, -16.97, -16.71, -3.74, -3.39, -2.81, -1.64, -0.96], 1990))
EGGS |= {1998: -0.75, 1999: -1.24, 2000: -0.52}


def limited(*scenarios: str, **values: float) -> thistle.LifeCycle:
    """The model with the paper's own crowding."""
    return thistle.load_model(MODEL, ["seed-limited", *scenarios], values)


def plants(model: thistle.LifeCycle) -> float:
    """The equilibrium number on the five plots."""
    return thistle.equilibrium(model).density["rosette"] * PLOT_AREA


def stable_flowering(model: thistle.LifeCycle) -> tuple[float, float]:
    """The evolutionarily stable intercept, and the mean diameter in mm at flowering under it."""
    intercept = thistle.stable_strategy(model, parameter="flowering_intercept").value
    sizes = thistle.equilibrium(model, set={"flowering_intercept": intercept}).sizes
    flowering = sizes[sizes["stage"] == "flowering"]
    return intercept, np.exp(flowering["size"]) @ flowering["share"]


def reproduce() -> Findings:
    """Growth, equilibria and flowering strategies, and Figs. 6 to 8."""
    found = Findings("Rose, Louda & Rees 2005: Platte thistle", f"Model `{MODEL}`.")
    native, before = thistle.project(MODEL), plants(limited())
    found.compare(
        "λ, plant only", "1.38", thistle.project(MODEL, "plant-only").growth_rate, INFERRED
    )
    found.compare("λ, native insects", "1.05", native.growth_rate)
    printed = thistle.project(MODEL, "as-printed").growth_rate
    found.compare("The same, with establishment as printed", "1.05", printed, "See above")
    rough = "Published as a round figure"
    found.compare("Equilibrium plants, plant only", "5,000", plants(limited("plant-only")), rough)
    found.compare("Equilibrium plants, native insects", "600", before, rough)
    intercept, size = stable_flowering(limited())
    found.compare("Stable flowering size, mm", "20", size, rough)
    resident = limited(flowering_intercept=intercept)
    figure, (strategy, selection) = panels(1, 2, 4.6)
    for weevil, cut, least in zip(WEEVILS, ("95", "69"), ("8.9", "18.6"), strict=True):
        years = [limited(weevil, egg_intercept=eggs) for eggs in EGGS.values()]
        ours = 100 * (1 - min(map(plants, years)) / before)
        found.compare(f"Largest cut in equilibrium, {weevil}, %", cut, ours, INFERRED)
        sizes = [stable_flowering(year)[1] for year in years]
        found.compare(f"Smallest stable size, {weevil}, mm", least, min(sizes), INFERRED)
        strategy.plot(list(EGGS), sizes, "o-", label=weevil)
        ancestral = {"flowering_intercept": intercept}
        slopes = [thistle.selection_gradient(y, set=ancestral, resident=resident) for y in years]
        selection.plot(list(EGGS), [-slope["flowering_intercept"] for slope in slopes], "o-")
    strategy.set(ylabel="Stable flowering size (mm)")
    strategy.legend()
    selection.set(ylabel="Selection, −∂λ/∂intercept")
    selection.axhline(0, color="grey", lw=0.8)
    found.not_reproduced(
        "Either λ from Table 2's establishment of 0.067. The paper's Fig. 4 gives 0.0755, and only "
        "0.076 gives both λ, so the model takes the digits to be swapped."
    )
    found.not_reproduced(
        "The size limits, which are not printed. They matter: with limits of −2 to 5.5, where no "
        "plant is lost, the stable flowering size is 28 mm."
    )
    found.not_reproduced("Fig. 7's observed sizes, which are not published.")
    bootstrap_recruitment(found)
    sizes_figure, axes = panels(1, 2)
    for ax, (stage, rows) in zip(axes, native.sizes.groupby("stage", sort=False), strict=True):
        ax.plot(rows["size"], rows["density"])
        ax.set(title=stage, xlabel="ln root crown diameter (mm)", ylabel="Density")
    found.show(sizes_figure, "platte-7", "Fig. 7: stable sizes of all and of flowering plants.")
    found.show(figure, "platte-8", "Fig. 8: the stable flowering size, and selection, by year.")
    return found


def bootstrap_recruitment(found: Findings) -> None:
    """Refit recruits = seeds ** exponent to 1,500 resamples, and draw Fig. 6."""
    from statsmodels.discrete.discrete_model import NegativeBinomial

    if not (DATA / "platte-seeds-recruits.csv").exists():
        found.not_reproduced("Fig. 6 and the recruitment exponent: their data were not found.")
        return
    years = pd.read_csv(DATA / "platte-seeds-recruits.csv")

    def fit(rows: pd.DataFrame):
        regression = NegativeBinomial(rows["recruits"].to_numpy(), np.log(rows["seeds"].to_numpy()))
        return regression.fit([0.7, 0.5], disp=False, skip_hessian=rows is not years, maxiter=200)

    best, rng = fit(years), np.random.default_rng(1)
    found.compare("Recruitment exponent", "0.67", best.params[0])
    found.compare("Its standard error", "0.03", best.bse[0])
    found.compare("Its clumping, k", "2.14", 1 / best.params[1])
    exponents = [
        fit(years.sample(frac=1, replace=True, random_state=rng)).params[0] for _ in range(1500)
    ]
    figure, axes = panels(1, 2, 4.6)
    for ax, weevil in zip(axes, WEEVILS, strict=True):
        # The cut rises with the exponent, so its percentiles are those of the exponent.
        for exponent, style in zip(np.percentile(exponents, [2.5, 50, 97.5]), "-o-", strict=True):
            years_models = [
                limited(weevil, egg_intercept=e, recruitment_exponent=exponent)
                for e in EGGS.values()
            ]
            numbers = np.array([plants(model) for model in years_models])
            ax.plot(list(EGGS), 100 * (1 - numbers / numbers[0]), style, color="C0")
        ax.set(title=weevil, ylabel="Cut in equilibrium (%)", ylim=(-3, 100))
    caption = "Fig. 6: the median and 95% limits of 1,500 bootstraps. The data were digitised from "
    found.show(figure, "platte-6", caption + "the paper's Fig. 4 by Ellner, Childs & Rees.")


if __name__ == "__main__":
    print(reproduce())
