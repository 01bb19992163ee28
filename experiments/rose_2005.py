"""Platte thistle: a weevil's harm depends on how its eggs are spread between plants."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from findings import DATA, Cause, Findings, panels
from separate import algebra, platte

import thistle_abm as thistle

MODEL = "platte-thistle"
PLOT_AREA = 720
ABOUT = f"""Model `{MODEL}`. The equilibrium is the number of plants at which crowding
stops growth. The stable flowering size is the one that natural selection would settle on.

**One parameter was chosen partly to fit.** Table 2 prints an establishment of 0.067 recruits per
seed, and the model uses 0.076. The seeds and recruits of the paper's Fig. 4 give 0.0755, so the
digits seem to be swapped. But 0.076 was also chosen because it gives both published λ, so the
first two rows below are not an independent test. The equilibria and flowering sizes do not depend
on it. The scenario `as-printed` uses 0.067."""
RECRUITS = DATA / "platte-seeds-recruits.csv"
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


@cache
def flowering_under(*scenarios: str, **values: float) -> tuple[float, float]:
    """`stable_flowering` of the model with the paper's crowding, worked out once."""
    return stable_flowering(limited(*scenarios, **values))


def compare() -> Findings:
    """Growth, equilibria and flowering strategies."""
    found = Findings("Rose, Louda & Rees 2005: Platte thistle", ABOUT)

    def rate(*scenarios: str) -> float:
        return thistle.project(MODEL, scenarios, spread=False).growth_rate

    def round_figure(step: int) -> Cause:
        return Cause.within(f"Published to the nearest {step:,}", step / 2)

    found.compare("λ, plant only", "1.38", rate("plant-only"))
    found.compare("λ, native insects", "1.05", rate())
    separate = platte.growth_rate(platte.BASE | {"establishment": 0.067})
    found.differs("The same, with establishment as printed", "1.05", rate("as-printed"), separate)
    alone, before = plants(limited("plant-only")), plants(limited())
    found.compare("Equilibrium plants, plant only", "5,000", alone, round_figure(1000))
    found.compare("Equilibrium plants, native insects", "600", before, round_figure(100))
    found.compare("Stable flowering size, mm", "20", flowering_under()[1], round_figure(10))
    # The weevil does most in 2000, the year of most eggs, which is the model's default.
    cuts = [100 * (1 - plants(limited(weevil)) / before) for weevil in WEEVILS]
    sizes = [flowering_under(weevil)[1] for weevil in WEEVILS]
    one = "The seed loss per egg is rounded, to 0.02", {"egg_effect": 0.005}
    every = "Table 2 is rounded to 2 decimals", platte.ROUNDING
    for what, weevil, published, ours, quantity, (why, errors) in (
        ("Largest cut in equilibrium, %", WEEVILS[0], "95", cuts[0], platte.cut, one),
        ("Largest cut in equilibrium, %", WEEVILS[1], "69", cuts[1], platte.cut, one),
        ("Smallest stable size, mm", WEEVILS[0], "8.9", sizes[0], platte.stable_size, one),
        ("Smallest stable size, mm", WEEVILS[1], "18.6", sizes[1], platte.stable_size, every),
    ):
        error = algebra.rounding_error(quantity, platte.BASE | {"weevil": weevil}, errors)
        found.compare(f"{what}, {weevil}", published, ours, Cause.within(why, error))
    found.compare("The same, as the paper's Discussion gives it", "18.9", sizes[1])
    found.not_reproduced("Either λ from Table 2's establishment of 0.067, as explained above.")
    found.not_reproduced(
        "The size limits, which are not printed. They matter: with limits of −2 to 5.5, where no "
        "plant is lost, the stable flowering size is 28 mm."
    )
    found.not_reproduced("Fig. 7's observed sizes, which are not published.")
    if RECRUITS.exists():
        best = fit_recruitment(pd.read_csv(RECRUITS))
        found.compare("Recruitment exponent", "0.67", best.params[0])
        found.compare("Its standard error", "0.03", best.bse[0])
        found.compare("Its clumping, k", "2.14", 1 / best.params[1])
    else:
        found.not_reproduced("Fig. 6 and the recruitment exponent: their data were not found.")
    return found


def draw(found: Findings) -> None:
    """Figs. 6 to 8."""
    if RECRUITS.exists():
        draw_bootstrap(found)
    native, ancestral = thistle.project(MODEL), {"flowering_intercept": flowering_under()[0]}
    resident = limited(**ancestral)
    figure, (strategy, selection) = panels(1, 2, 4.6)
    for weevil in WEEVILS:
        years = [limited(weevil, egg_intercept=eggs) for eggs in EGGS.values()]
        strategy.plot(list(EGGS), [stable_flowering(y)[1] for y in years], "o-", label=weevil)
        slopes = [thistle.selection_gradient(y, set=ancestral, resident=resident) for y in years]
        selection.plot(list(EGGS), [-slope["flowering_intercept"] for slope in slopes], "o-")
    strategy.set(ylabel="Stable flowering size (mm)")
    strategy.legend()
    selection.set(ylabel="Selection, −∂λ/∂intercept")
    selection.axhline(0, color="grey", lw=0.8)
    sizes_figure, axes = panels(1, 2)
    for ax, (stage, rows) in zip(axes, native.sizes.groupby("stage", sort=False), strict=True):
        ax.plot(rows["size"], rows["density"])
        ax.set(title=stage, xlabel="ln root crown diameter (mm)", ylabel="Density")
    found.show(sizes_figure, "platte-7", "Fig. 7: stable sizes of all and of flowering plants.")
    found.show(figure, "platte-8", "Fig. 8: the stable flowering size, and selection, by year.")


def fit_recruitment(rows: pd.DataFrame, *, errors: bool = True) -> Any:
    """Fit recruits = seeds ** exponent, with negative binomial counts."""
    from statsmodels.discrete.discrete_model import NegativeBinomial

    regression = NegativeBinomial(rows["recruits"].to_numpy(), np.log(rows["seeds"].to_numpy()))
    return regression.fit([0.7, 0.5], disp=False, skip_hessian=not errors, maxiter=200)


def draw_bootstrap(found: Findings) -> None:
    """Fig. 6, from the exponents of 1,500 resamples of the years."""
    years, rng = pd.read_csv(RECRUITS), np.random.default_rng(1)
    resamples = (years.sample(frac=1, replace=True, random_state=rng) for _ in range(1500))
    exponents = [fit_recruitment(rows, errors=False).params[0] for rows in resamples]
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
    print(compare())
