"""Nodding thistle: the best way to slow growth is not the best way to slow spread."""

import numpy as np
from findings import Findings, panels

import thistle_abm as thistle

MODEL = "nodding-thistle"
SAMPLED = "The median of a different set of random seeds"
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


def reproduce() -> Findings:
    """Tables 2 and 3, and Figs. 1 to 3."""
    found = Findings("Shea et al. 2010: nodding thistle", f"Model `{MODEL}`. Speeds are in m/yr.")
    sites = {site: thistle.project(MODEL, site) for site in ("france", "australia", "new-zealand")}
    spread = {site: thistle.wave_elasticity(MODEL, site) for site in ("australia", "new-zealand")}
    for site, published in zip(sites, ("0.602", "1.203", "2.684"), strict=True):
        found.compare(f"λ, {site}", published, sites[site].growth_rate)
    for site, speed, total in zip(spread, ("4.90", "21.25"), ("4.076", "0.846"), strict=True):
        found.compare(f"c\\*, {site}", speed, spread[site].wave_speed.speed, SAMPLED)
        summed = spread[site].elasticity.to_numpy().sum()
        found.compare(f"Sum of c\\* elasticities, {site}", total, summed, SAMPLED)
    no_insects = thistle.project(MODEL, "france", {"seed_escape": 1})
    found.compare("c\\*, france without insects", "0.34", no_insects.wave_speed.speed, SAMPLED)
    for scenario, (australia, new_zealand, speed) in MANAGEMENT.items():
        rate = thistle.project(MODEL, ["australia", scenario], spread=False).growth_rate
        found.compare(f"λ, australia, {scenario}", australia, rate)
        managed = thistle.project(MODEL, scenario)
        found.compare(f"λ, new-zealand, {scenario}", new_zealand, managed.growth_rate)
        if speed:
            found.compare(
                f"c\\*, new-zealand, {scenario}", speed, managed.wave_speed.speed, SAMPLED
            )
    for site, name, published in (
        ("france", "seedling_to_medium", "0.0110"),
        ("france", "seedling_to_large", "0.0102"),
        ("australia", "seedling_to_medium", "0.0296"),
        ("australia", "seedling_to_large", "0.6900"),
    ):
        ours = sites[site].parameter_elasticity[name]
        found.compare(f"Elasticity of λ to {name}, {site}", published, ours, "See above")
        values = {key: p.value for key, p in sites[site].model.parameters.items()}
        loss = values["establishment_from_bank"] * values[name]
        omitted = sites[site].sensitivity["seed_bank"]["small"] * loss / sites[site].growth_rate
        found.compare("The same, without that term", published, ours + omitted)
    for name, pair in SPEED_ELASTICITY.items():
        for site, published in zip(spread, pair, strict=True):
            ours = spread[site].parameter_elasticity[name]
            found.compare(f"Elasticity of c\\* to {name}, {site}", published, ours, "See above")
    found.not_reproduced(
        "Table 2's elasticities of c\\*. Wind speed and settling velocity enter only as their "
        "ratio, so theirs must be equal and opposite; the printed ones are not, and seem noisy."
    )
    found.not_reproduced(
        "Table 2's elasticities of λ to the two seedling growth rates. They come back exactly if "
        "one term is left out: a banked seed that grows larger is one fewer small rosette."
    )
    draw_elasticities(found, sites, spread)
    draw_sweeps(found)
    return found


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
    print(reproduce())
