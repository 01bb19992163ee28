"""Spotted knapweed: biocontrol, rain, and how long removal takes to work."""

import numpy as np
import pandas as pd
from findings import DATA, Cause, Findings, panels
from separate import knapweed

import projection
import thistle_abm as thistle

MODEL = "spotted-knapweed"
ABOUT = f"""Model `{MODEL}`. The paper has four cases: crowding alone (Density), with
random rain, with biocontrol insects, and with both. A population counts as controlled once it has
at most one adult per m². A case's weight is its share of the support from the field counts, by
Akaike's information criterion (AIC, or AICc when corrected for a small sample)."""
RUNS = 1000
CASES = {
    "Density": [],
    "Rain": ["precipitation"],
    "Biocontrol": ["biocontrol"],
    "Biocontrol and rain": ["biocontrol", "precipitation"],
}
RAIN = {"high": 35.2 + 5.49, "mean": 35.2, "low": 35.2 - 5.49}


def stems(case: str, **settings) -> pd.Series:
    """Stems per m², by run and year."""
    model = thistle.load_model(MODEL, CASES[case])
    return thistle.forecast(model, **settings)["adult"] * model.parameters["stems_per_adult"].value


def years_to_control(case: str, removal: float) -> float:
    """The mean years until at most 1 adult per m²; NaN unless every run gets there."""
    model = thistle.load_model(MODEL, CASES[case], {"adult_removal": removal})
    mean = thistle.time_to_control(model, measure="adult", threshold=1).mean
    return np.nan if mean is None else mean


def rain_models() -> dict[str, thistle.LifeCycle]:
    """The cases of Fig. 2, each in constant weather."""
    models = {}
    for insects, scenarios in (("No insects", []), ("Biocontrol", ["biocontrol"])):
        models[insects] = thistle.load_model(MODEL, scenarios)
        for level, rain in RAIN.items():
            wet = thistle.load_model(MODEL, [*scenarios, "precipitation"], {"precipitation": rain})
            models[f"{insects}, {level} rain"] = wet
    return models


def compare() -> Findings:
    """The long-run densities, the removal that controls them, and Table 2's weights."""
    found = Findings("Maines, Knochel & Seastedt 2013: spotted knapweed", ABOUT)
    for case, mean, sd in zip(CASES, ("107", "98", "12", "5"), ("", "4.5", "", "3.3"), strict=True):
        what, last = f"Stems per m² in year 100: {case}", stems(case).xs(100, level="year")
        if not sd:
            found.compare(what, mean, last.item())
            continue
        separate = knapweed.last_stems("biocontrol" in CASES[case], weather=True)
        errors = knapweed.sampling_errors(separate, RUNS, len(last))
        of_mean, of_sd = (Cause.chance("Other random weather", error) for error in errors)
        found.compare(what, mean, last.mean(), of_mean)
        found.compare("Its SD over 1,000 runs", sd, last.std(), of_sd)
    found.compare(
        "Years to control: biocontrol, 20% removal", "20", years_to_control("Biocontrol", 0.2)
    )
    needed = next(share for share in range(101) if years_to_control("Density", share / 100) >= 0)
    found.compare("Removal needed without biocontrol, %, in Fig. 4's caption", "71", needed)
    cause = Cause("Taken to be rounded up to a multiple of 5", -5, 0)
    found.compare("The same, in the text. A dip in year 2 is enough", "75", needed, cause)
    weights = projection.model_weights(projection.aic([-33.7, -36.3, -47.9, -49.4], 10))
    found.compare("Weight of Biocontrol, from Table 2's likelihoods", "0.93", weights[0])
    # Each ln likelihood may be off by 0.05, and so the ln odds of two models by 0.1.
    cause = Cause.within("The likelihoods are rounded to 0.1", 0.1 * 0.066 * (1 - 0.066))
    found.compare("Of Biocontrol and rain", "0.066", weights[1], cause)
    rates = {
        name: thistle.project(m, spread=False).growth_rate for name, m in rain_models().items()
    }
    declining = [name for name, rate in rates.items() if rate < 1]
    found.match("Cases with λ < 1", "Biocontrol, low rain", "; ".join(declining))
    found.not_reproduced(
        "Table 2's likelihoods and Fig. 5's points: the transect counts are not published."
    )
    found.not_reproduced(
        "Table 2's AICc. With 9 observations and 10 parameters the correction is undefined, so "
        "`compare_scenarios` says so and uses AIC. The weights are the same."
    )
    return found


def draw(found: Findings) -> None:
    """Figs. 2 to 5."""
    draw_growth(found)
    figure, (ax,) = panels(1, 1, 5.5, 3.6)
    removals = np.linspace(0, 1, 21)
    for case in CASES:
        ax.plot(
            100 * removals, [years_to_control(case, share) for share in removals], "o-", label=case
        )
    ax.set(xlabel="Adults removed each year (%)", ylabel="Mean years to control", xlim=(0, 100))
    ax.legend()
    found.show(figure, "knapweed-4", "Fig. 4: years until at most one adult per m².")
    draw_transect(found)


def draw_growth(found: Findings) -> None:
    """Figs. 2 and 3."""
    models = rain_models()
    results = {name: thistle.project(model) for name, model in models.items()}
    figure, (ax,) = panels(1, 1, 6, 3.4)
    for name, model in models.items():
        ax.plot(thistle.uncertainty(model, samples=2000).interval, [name, name], color="C0")
        ax.plot(results[name].growth_rate, name, "o", color="C0")
    ax.axvline(1, color="grey", ls=":")
    ax.set(xlabel="λ")
    ax.invert_yaxis()
    found.show(figure, "knapweed-2", "Fig. 2: λ, with 95% of 2,000 parametric bootstraps.")
    figure, axes = panels(1, 4, 3.2, 3.4)
    shown = ("No insects", "No insects, low rain", "Biocontrol", "Biocontrol, low rain")
    for ax, name in zip(axes, shown, strict=True):
        thistle.plot_life_cycle(results[name], ax, results[name].elasticity).set_title(name)
    found.show(figure, "knapweed-3", "Fig. 3: biocontrol moves elasticity to adult survival.")


def draw_transect(found: Findings) -> None:
    """Fig. 5's model lines."""
    if not (DATA / "boulder-precipitation.csv").exists():
        found.not_reproduced("Fig. 5: its rain record was not found.")
        return
    rain = pd.read_csv(DATA / "boulder-precipitation.csv", index_col="year").iloc[:, 0]
    figure, (stem_axes, rosette_axes) = panels(1, 2, 4.6)
    for case, scenarios in CASES.items():
        weather = {"precipitation": rain.loc[2008:2012]} if "precipitation" in scenarios else {}
        stem_axes.plot(range(2007, 2013), stems(case, years=5, weather=weather), label=case)
        rosettes = thistle.forecast(MODEL, scenarios, years=5, weather=weather)["rosette"]
        rosette_axes.plot(range(2007, 2013), rosettes)
    stem_axes.set(ylabel="Stems per m²")
    stem_axes.legend(fontsize=8)
    rosette_axes.set(ylabel="Rosettes per m²")
    found.show(
        figure, "knapweed-5", "Fig. 5: the four models, under NOAA's rain record for Boulder."
    )


if __name__ == "__main__":
    print(compare())
