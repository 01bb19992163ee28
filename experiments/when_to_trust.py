"""When can I trust the matrix? Simulated against projected growth and speed."""

import numpy as np
from findings import DOCS, panels

import thistle_abm as thistle

NODDING, STEADY = "nodding-thistle", "steady-wind"
# Scenarios, values, strip width and cell size in metres, and years. None of these was used in
# fitting the finite-population estimate, which saw only the unmanaged nodding thistle.
THIN_TAILS = {
    "Nodding thistle with gallfly": (NODDING, [STEADY, "gallfly"], {}, 40, 2, 150),
    "Nodding thistle, short plants": (NODDING, [STEADY, "crown-weevil-au"], {}, 30, 1, 80),
    "Nodding thistle, strong wind": (NODDING, [STEADY], {"wind_speed": 6}, 60, 6, 80),
    "Bull thistle": ("bull-thistle", [], {}, 40, 4, 120),
    "Bull thistle, no floral insects": ("bull-thistle", ["no-floral-herbivory"], {}, 16, 8, 60),
    "Knapweed": ("spotted-knapweed", [], {}, 10, 1, 120),
    "Platte thistle, no insects": ("platte-thistle", ["plant-only"], {}, 20, 1, 150),
    "Tall thistle, few insects": ("tall-thistle-ipm", ["reduced-low"], {}, 16, 4, 50),
}
SEASONAL = {
    f"{density} seedlings/m², {width} m": (
        NODDING,
        [],
        {"crowding_density": density},
        width,
        10,
        40,
    )
    for density, width in ((5, 10), (20, 100))
}


def speeds(name: str, scenarios: list, values: dict, width: float, cell: float, years: int) -> dict:
    """The front's speed along a strip: simulated, with its standard error, and in theory."""
    model = thistle.load_model(name, scenarios, values)
    wave = thistle.project(model).wave_speed
    length = 2 * int(wave.speed * years / cell * (1.3 if wave.method == "exact" else 10)) + 41
    start = {model.census_stages[-1]: 200}
    strip = {"grid": (length, round(width / cell)), "cell_size": cell, "edges": "wrap"}
    front = thistle.run(model, years=years, replicates=8, start=start, maps=0, **strip).front
    distance = front.pivot(index="year", columns="replicate", values="distance_m").loc[years // 3 :]
    slopes = np.polyfit(distance.index, distance.loc[:, distance.iloc[-1] > 0], 1)[0]
    return {
        "c*": wave.speed,
        "simulated": slopes.mean(),
        "error": slopes.std(ddof=1) / slopes.size**0.5,
        "estimate": thistle.finite_wave_speed(model, width=width),
    }


def speed_table(cases: dict) -> str:
    """A Markdown table of some strips."""
    rows = ["| Case | c\\* | Simulated ± SE | Estimate | Its error |", "|---|--:|--:|--:|--:|"]
    for name, case in cases.items():
        wave, simulated, error, estimate = speeds(*case).values()
        cells = f"{wave:.3g} | {simulated:.3g} ± {error:.2g} | {estimate:.3g}"
        rows.append(f"| {name} | {cells} | {estimate / simulated - 1:+z.0%} |")
    return "\n".join(rows)


def founders_table() -> str:
    """Ten years of Australian nodding thistle without crowding, from few founders or many."""
    model = thistle.load_model(NODDING, ["australia", STEADY])
    rows = [
        "| Founders | Mean ÷ matrix | Median ÷ matrix | Extinct | Extinct in theory |",
        "|--:" * 5 + "|",
    ]
    for founders in (1, 3, 10, 100):
        settings = {"start": {"large": founders}, "years": 10}
        results = thistle.run(
            model, replicates=1000, grid=(1, 1), edges="wrap", crowding=False, **settings
        )
        last = results.census.query("year == 10").groupby("replicate")["count"].sum()
        ratio = last / results.projection.query("year == 10")["expected"].sum()
        theory = thistle.prospects(model, **settings).by_year["extinction"][10]
        cells = f"{ratio.mean():.2f} ± {ratio.sem():.2f} | {ratio.median():.2f}"
        rows.append(f"| {founders} | {cells} | {(last == 0).mean():.1%} | {theory:.1%} |")
    return "\n".join(rows)


def density_table() -> str:
    """Yearly growth over five years of an even stand in New Zealand, with its crowding."""
    rows = ["| Small plants per m² | λ | Spatial projection | Simulated |", "|--:" * 4 + "|"]
    stable = thistle.project(NODDING, STEADY)
    for density in (0.001, 0.1, 1, 10):
        start = stable.stable_structure / stable.stable_structure["small"] * density
        side = round((5000 / density) ** 0.5 / 2)
        stand = {
            "grid": (side, side),
            "cell_size": 2,
            "edges": "wrap",
            "start_density": dict(start),
        }
        results = thistle.run(stable.model, years=5, replicates=4, maps=0, **stand)
        totals = (
            results.projection.groupby("year")["expected"],
            results.census.groupby("year")["count"],
        )
        cells = " | ".join(f"{(t.sum()[5] / t.sum()[0]) ** 0.2:.2f}" for t in totals)
        rows.append(f"| {density:g} | {stable.growth_rate:.2f} | {cells} |")
    return "\n".join(rows)


def draw_approach() -> None:
    """How the steady-wind front nears c* as it holds more plants."""
    figure, (ax,) = panels(1, 1, 6, 3.4)
    densities = [2, 5, 20, 100, 500]
    found = [speeds(NODDING, [STEADY], {"crowding_density": d}, 20, 2, 80) for d in densities]
    ax.errorbar(
        densities,
        [f["simulated"] for f in found],
        [2 * f["error"] for f in found],
        fmt="o",
        label="Simulated",
    )
    ax.plot(densities, [f["estimate"] for f in found], label="Finite-population estimate")
    ax.axhline(found[0]["c*"], color="grey", ls="--", label="c*")
    ax.set(xscale="log", ylim=0, xlabel="crowding_density (seedlings/m²)", ylabel="Speed (m/yr)")
    ax.legend()
    figure.savefig(DOCS / "figures" / "trust.png", dpi=80, metadata={"Software": None})


PAGE = """# When can I trust the matrix?

The matrix projection gives two numbers. λ is the factor by which an uncrowded population multiplies
each year, and c\\* is the speed at which the edge of an invasion advances. Both ignore chance and
crowding. The spatial projection, which comes with every run, adds the run's map and its crowding,
but not chance. [Projections and simulations](projections.md) sets them side by side.

You can always trust the matrix for the mean of many runs with crowding off. It is too hopeful for
one introduction of a few plants, for a crowded stand, and for the speed of a front in steady wind.
This page measures by how much. `make trust` writes it from `experiments/when_to_trust.py`.

## Few founders: right on average, wrong for most

Most small introductions die out or stay small, and a few lucky ones keep the mean up. The table is
for Australian nodding thistle after ten years without crowding, from large rosettes, in 1,000
replicates. "Mean ÷ matrix" is the simulated number divided by the matrix projection's, with its
standard error.

{founders}

`prospects` gives the last column, and a range that is meant to hold about 90% of introductions. The
range is approximate, and can be too narrow. For 100 Platte thistles under clumped weevil attack,
after 8 years, it holds 82%: 12% of introductions fall below it, and 6% above.

## Crowding: λ holds only while seedlings are far apart

The table gives the yearly growth over five years of an even stand in New Zealand, in steady wind.
The spatial projection allows for crowding, but takes seedlings to be evenly spread. Even a sparse
stand grows more slowly than that, because seeds from one parent land together.

{densities}

## Steady wind: c\\* is a ceiling

The equation behind c\\* lets tiny fractions of a plant reproduce ahead of the front, the leading
edge of the invasion. Real plants come in whole numbers, so real fronts are slower. The figure is
for a strip 20 m wide in New Zealand. `crowding_density` is the density that halves the survival of
seedlings, so a higher one lets the front hold more plants. The front nears c\\* only slowly.

![Speed against crowding density](../figures/trust.png)

`finite_wave_speed` [estimates](validation.md#the-finite-population-speed) the real speed. None of
the cases below was used in fitting it. Speeds are in m/yr. The simulated speed is the yearly
advance of the farthest plant or seed, over the last two thirds of 8 runs along a strip. SE is its
standard error.

{thin}

The estimate treats crowding as a smooth thinning of births by their mean number. It is at its worst
where that is least true: knapweed is crowded only by adults, close to a ceiling, and Platte
thistle's few large families crowd themselves even at the front's tip.

## Seasonal wind: there is no ceiling

When the wind varies, a few seeds fly very far. The front then moves in leaps, and is faster the
more seeds there are. c\\* is here worked out from [a fixed sample of seeds](spread.md), so it is
the same for both of the New Zealand strips below, and cannot predict both. Nor should the estimate
be used here. A case is named for its `crowding_density` and the width of its strip.

{seasonal}
"""

if __name__ == "__main__":
    tables = {"founders": founders_table(), "densities": density_table()}
    tables |= {"thin": speed_table(THIN_TAILS), "seasonal": speed_table(SEASONAL)}
    draw_approach()
    (DOCS / "concepts" / "trust.md").write_text(PAGE.format(**tables), encoding="utf-8")
    print(f"Wrote {DOCS / 'concepts' / 'trust.md'}")
