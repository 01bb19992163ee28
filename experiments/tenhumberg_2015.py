"""Bull and tall thistle: herbivory and competition together hold both back."""

import numpy as np
from findings import Findings, panels

import projection
import thistle_abm as thistle

TREATMENTS = [f"{h}-{c}" for h in ("ambient", "reduced") for c in ("high", "medium", "low")]
# Table A7: the median ln λ, and its 5th and 95th percentiles, in the order of TREATMENTS.
PUBLISHED = {
    "bull-thistle-ipm": [
        *[(-1.27, -2.35, -0.25), (-0.05, -1.11, 1.18), (0.25, -1.00, 1.70)],
        *[(-0.74, -1.59, 1.18), (1.59, 0.25, 3.13), (3.53, 2.5, 4.58)],
    ],
    "tall-thistle-ipm": [
        *[(-0.88, -1.42, -0.32), (-0.64, -1.32, 0.55), (-0.40, -1.59, 0.51)],
        *[(-0.81, -1.22, -0.57), (1.48, 0.40, 2.90), (1.60, 0.4, 3.14)],
    ],
}
# Tables A2 to A6: the leading differences in BIC, and the weight of the best model.
WEIGHTS = {
    "survival, bull": ([0, 4.079979, 6.727979, 6.772993, 10.69784, 14.80768, 16.37099], "0.830"),
    "seeding, bull": ([0, 4.658206, 8.580955, 11.44559, 15.92719], "0.897"),
    "seeding, tall": ([0, 4.506147, 13.68363, 15.70379], "0.904"),
    "recruitment, bull": ([0, 3.616345, 4.013013], "0.770"),
}


def reproduce() -> Findings:
    """Table A7, Fig. 2, and the BIC weights."""
    found = Findings(
        "Tenhumberg et al. 2015: bull and tall thistle",
        "Models `bull-thistle-ipm` and `tall-thistle-ipm`. The paper prints no coefficients; these "
        "come from the PADRINO database, which has not validated them. Published values are "
        "bootstrap medians, and ours are at the coefficients themselves.",
    )
    figure, axes = panels(1, 2, 5, 3.6)
    for ax, (name, published) in zip(axes, PUBLISHED.items(), strict=True):
        growth = []
        for place, (median, low, high) in enumerate(published):
            model = thistle.load_model(name, TREATMENTS[place])
            growth.append(np.log(thistle.project(model, spread=False).growth_rate))
            cause = "Within the limits" if low <= growth[-1] <= high else "**Outside the limits**"
            cause += "; copied seed coefficients" * bool(model.warnings)
            paper = f"{median:.2f} ({low:.2f}, {high:.2f})"
            found.state(f"ln λ, {name}, {TREATMENTS[place]}", paper, f"{growth[-1]:.3f}", cause)
            ours = np.log(thistle.uncertainty(model, samples=500).values).quantile(
                [0.5, 0.05, 0.95]
            )
            for shift, colour, (middle, *ends) in (
                (-0.12, "grey", published[place]),
                (0.12, "C0", ours),
            ):
                ax.plot(ends, [place + shift] * 2, color=colour)
                ax.plot(middle, place + shift, "o", color=colour)
        for herbivory, high, low in (("ambient", 0, 2), ("reduced", 3, 5)):
            effect = f"{published[low][0] - published[high][0]:.2f}"
            what = f"Greatest effect of competition, {name}, {herbivory}"
            found.compare(what, effect, growth[low] - growth[high], "Follows from the rows above")
        ax.axvline(0, color="grey", ls=":")
        ax.set_yticks(range(6), TREATMENTS)
        ax.set(title=name, xlabel="ln λ", ylim=(5.5, -0.5))
    for what, (differences, weight) in WEIGHTS.items():
        found.compare(
            f"BIC weight of the best model: {what}",
            weight,
            projection.model_weights(differences)[0],
        )
    found.not_reproduced(
        "Tall thistle under reduced herbivory and high competition, which grows where the paper's "
        "declines. The database's seed coefficients for it, and for two bull thistle treatments, "
        "are exact copies of another row's. Choosing one of these scenarios gives a warning."
    )
    found.not_reproduced(
        "The regressions themselves, whose field data are not included here. So the bootstrap "
        "draws coefficients independently, without their covariances."
    )
    caption = "Fig. 2: medians and 90% limits. Grey is published; blue is 500 bootstraps."
    found.show(figure, "ipms-2", caption)
    return found


if __name__ == "__main__":
    print(reproduce())
