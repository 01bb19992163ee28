"""Nodding thistle: the best way to slow growth is not the best way to slow spread."""

from functools import cache

import numpy as np
from findings import Cause, Findings, panels
from separate import nodding

import thistle_abm as thistle

MODEL = "nodding-thistle"
ABOUT = f"""Model `{MODEL}`. Speeds are in m/yr. The wind varies over the season, so c\\* is
worked out from a sample of 10,000 seeds, and the median is taken over many repeats: 10,000 in the
paper, and 1,000 here. Chance alone can move such a median by 8%, which is more than the crown
weevil does. So each treated speed is also divided by the untreated speed of the same sampled seeds.
That ratio is far more exact, and a treatment without effect would fail it."""
PAPERS_REPEATS = 10_000
UNTREATED_SPEED = "21.25"
# Table 3: λ in Australia, λ in New Zealand, and c* in New Zealand.
MANAGEMENT = {
    "receptacle-weevil-au": ("0.926", "2.140", "16.91"),
    "receptacle-weevil-nz": ("0.875", "2.032", "15.80"),
    "gallfly": ("0.593", "1.315", "7.08"),
    "crown-weevil": ("0.496", "2.467", "19.73"),
    "crown-weevil-nz": ("0.496", "2.467", "14.94"),
    "crown-weevil-au": ("0.496", "2.467", "12.09"),
    "herbicide-95": ("0.111", "0.380", None),
    "herbicide-97": ("0.079", "0.285", None),
    "crash-grazing": ("0.985", "2.268", "18.01"),
    "crash-grazing-twice": ("0.809", "1.926", "15.00"),
    "spray-grazing": ("0.040", "0.157", None),
}
# Table 2: elasticities of c* in Australia and New Zealand.
SPEED_ELASTICITY = {
    "seed_escape": ("3.98", "0.68"),
    "release_height": ("1.26", "1.04"),
    "wind_speed": ("1.43", "1.25"),
    "settling_velocity": ("-1.53", "-1.06"),
}


@cache
def projected(*scenarios: str) -> thistle.Projection:
    """The matrix projection under some scenarios, worked out once."""
    return thistle.project(MODEL, scenarios)


@cache
def speed_elasticities(site: str) -> thistle.WaveElasticity:
    """A site's elasticities of c*, worked out once."""
    return thistle.wave_elasticity(MODEL, site)


def other_seeds(error: float) -> Cause:
    """Chance between our repeats and the paper's, given the standard error of ours."""
    return Cause.chance("Other random seeds", error * (1 + nodding.REPEATS / PAPERS_REPEATS) ** 0.5)


def compare_speed(found: Findings, what: str, published: str, ours: float, rates: dict) -> None:
    """Add a sampled c*."""
    speed, error = nodding.speed_quantile(rates)
    found.compare(f"c\\*, {what}", published, ours, other_seeds(speed * error))


def compare_ratio(found: Findings, scenario: str, ours: float) -> None:
    """Add a treated c* as a share of the untreated one, in New Zealand."""
    treated, untreated = nodding.rates("new-zealand", scenario), nodding.rates("new-zealand")
    ratio, our_error = nodding.speed_ratio(treated, untreated)
    # The paper does not say that its two medians share their seeds, so each adds its own error.
    papers_error = np.hypot(*(nodding.speed_quantile(v)[1] for v in (treated, untreated)))
    papers_error *= (nodding.REPEATS / PAPERS_REPEATS) ** 0.5
    cause = Cause.chance("Other random seeds", ratio * np.hypot(our_error, papers_error))
    published = float(MANAGEMENT[scenario][2]) / float(UNTREATED_SPEED)
    found.compare(f"c\\* ÷ untreated c\\*, {scenario}", f"{published:.3f}", ours, cause)


def compare() -> Findings:
    """Tables 2 and 3."""
    found = Findings("Shea et al. 2010: nodding thistle", ABOUT)
    for site, published in zip(nodding.SITES, ("0.602", "1.203", "2.684"), strict=True):
        rate = thistle.project(MODEL, site, spread=False).growth_rate
        found.compare(f"λ, {site}", published, rate)
    invaded = ("australia", "new-zealand")
    for site, speed, total in zip(
        invaded, ("4.90", UNTREATED_SPEED), ("4.076", "0.846"), strict=True
    ):
        spread, rates = speed_elasticities(site), nodding.rates(site)
        compare_speed(found, site, speed, spread.wave_speed.speed, rates)
        summed, cause = (
            spread.elasticity.sum(axis=None),
            other_seeds(nodding.elasticity_sum(rates)[1]),
        )
        found.compare(f"Sum of c\\* elasticities, {site}", total, summed, cause)
    no_insects = {"seed_escape": 1}
    ours = thistle.project(MODEL, "france", no_insects).wave_speed.speed
    compare_speed(
        found, "france without insects", "0.34", ours, nodding.rates("france") | no_insects
    )
    for scenario, (australia, new_zealand, speed) in MANAGEMENT.items():
        rate = thistle.project(MODEL, ["australia", scenario], spread=False).growth_rate
        found.compare(f"λ, australia, {scenario}", australia, rate)
        found.compare(f"λ, new-zealand, {scenario}", new_zealand, projected(scenario).growth_rate)
        if speed:
            ours, rates = (
                projected(scenario).wave_speed.speed,
                nodding.rates("new-zealand", scenario),
            )
            compare_speed(found, f"new-zealand, {scenario}", speed, ours, rates)
            compare_ratio(
                found, scenario, ours / speed_elasticities("new-zealand").wave_speed.speed
            )
    for site, name, published in (
        ("france", "seedling_to_medium", "0.0110"),
        ("france", "seedling_to_large", "0.0102"),
        ("australia", "seedling_to_medium", "0.0296"),
        ("australia", "seedling_to_large", "0.6900"),
    ):
        ours = thistle.project(MODEL, site, spread=False).parameter_elasticity[name]
        term = -nodding.omitted_term(nodding.rates(site), name)
        cause = Cause(f"The paper leaves out a term of {term:.5f}", term, term)
        found.compare(f"Elasticity of λ to {name}, {site}", published, ours, cause)
    for name, pair in SPEED_ELASTICITY.items():
        for site, published in zip(invaded, pair, strict=True):
            what = f"Elasticity of c\\* to {name}, {site}"
            ours = speed_elasticities(site).parameter_elasticity[name]
            # A seed's flight depends on wind speed ÷ settling velocity, and on neither alone.
            like, sign = ("wind_speed", -1) if name == "settling_velocity" else (name, 1)
            separate, error = nodding.speed_elasticity(nodding.rates(site), like)
            found.differs(what, published, ours, sign * separate, 2**0.5 * error)
    found.not_reproduced(
        "Table 2's elasticities of c\\*. Wind speed and settling velocity enter only as their "
        "ratio, so theirs must be equal and opposite; the printed ones are not, and seem noisy."
    )
    found.not_reproduced(
        "Table 2's elasticities of λ to the two seedling growth rates. They come back exactly if "
        "one term is left out: a banked seed that grows larger is one fewer small rosette."
    )
    return found


def draw(found: Findings) -> None:
    """Figs. 1 to 3."""
    sites = {site: thistle.project(MODEL, site, spread=False) for site in nodding.SITES}
    spread = {site: speed_elasticities(site) for site in ("australia", "new-zealand")}
    draw_elasticities(found, sites, spread)
    draw_sweeps(found)


def draw_elasticities(found: Findings, sites: dict, spread: dict) -> None:
    """Figs. 1 and 2."""
    figure, axes = panels(2, 3, 4, 4)
    for ax, (site, result) in zip(axes, sites.items(), strict=False):
        thistle.plot_life_cycle(result, ax, result.elasticity).set_title(f"λ, {site}")
    axes[3].set_axis_off()
    for ax, (site, result) in zip(axes[4:], spread.items(), strict=True):
        thistle.plot_life_cycle(sites[site], ax, result.elasticity).set_title(f"c*, {site}")
    found.show(figure, "shea-1", "Fig. 1: elasticities on the life cycle. Births are dashed.")
    figure, axes = panels(1, 2)
    for ax, (site, result) in zip(axes, spread.items(), strict=True):
        ax.axline((0, 0), slope=result.elasticity.to_numpy().sum(), color="grey", lw=0.8)
        ax.scatter(sites[site].elasticity, result.elasticity)
        ax.set(title=site, xlabel="Elasticity of λ", ylabel="Elasticity of c*")
    caption = (
        "Fig. 2: elasticities of λ against those of c\\*. Ours has the 4 × 4 matrix's elements."
    )
    found.show(figure, "shea-2", caption)


def draw_sweeps(found: Findings) -> None:
    """Fig. 3."""
    figure, axes = panels(2, 3)
    effort = np.linspace(0, 1, 11)
    for site, height, marker in (("australia", 0.9, "s"), ("new-zealand", 0.57, "o")):
        gap = height - 0.04
        sweeps = {
            "Lower survival": {"scale": {"survival_*": 1 - effort}},
            "Slower growth": {"scale": {"seedling_to_*,small_to_*,medium_to_large": 1 - effort}},
            "Fewer seeds escape": {"scale": {"seed_escape": 1 - effort}},
            "Lower establishment": {"scale": {"establishment*": 1 - effort}},
            "Shorter plants": {"vary": {"release_height": 0.04 + gap * effort}},
            "Taller vegetation": {"vary": {"vegetation_height": height - gap * effort}},
        }
        for ax, (title, axis) in zip(axes, sweeps.items(), strict=True):
            table = thistle.sweep(MODEL, site, outcomes="speed", repeats=201, **axis).table
            x = effort if title == "Taller vegetation" else 1 - effort
            ax.plot(x, table["lambda"], f"-{marker}", ms=4, color="C0", label=f"λ, {site}")
            speed = table["speed"].where(table["speed"] > 0)
            ax.plot(x, speed, f"--{marker}", ms=4, color="C1", mfc="white", label=f"c*, {site}")
            ax.axhline(1, color="grey", lw=0.8, ls=":")
            ax.set(title=title, xlabel="Share of the greatest change", yscale="log", ylim=(0.1, 30))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    found.show(figure, "shea-3", "Fig. 3: λ and c\\* (m/yr) under six kinds of control.")


if __name__ == "__main__":
    print(compare())
