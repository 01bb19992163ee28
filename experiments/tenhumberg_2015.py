"""Bull and tall thistle: herbivory and competition together hold both back."""

import numpy as np
from findings import Cause, Findings, panels
from separate import ipms

import projection
import thistle_abm as thistle

ABOUT = """Models `bull-thistle-ipm` and `tall-thistle-ipm`. A treatment is named for its insect
herbivory (ambient or reduced) and then its competition (high, medium or low). The paper prints no
coefficients; these come from the PADRINO database, which has not validated them. Each published
value is the median of a bootstrap, which draws the coefficients many times from their standard
errors. Ours is at the coefficients themselves, so it is only required to lie between the
bootstrap's published 5th and 95th percentiles. Those are wide, so this is a weak test. A BIC weight
is a regression's share of the support among its rivals, by the Bayesian information criterion."""
NOT_REPRODUCED = ("tall-thistle-ipm", "reduced-high")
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


def compare_species(found: Findings, name: str) -> None:
    """A species' rows of Table A7."""
    published = dict(zip(TREATMENTS, PUBLISHED[name], strict=True))
    growth, separate, text = {}, {}, thistle.model_text(name)
    for treatment, (median, low, high) in published.items():
        model = thistle.load_model(name, treatment)
        growth[treatment] = np.log(thistle.project(model, spread=False).growth_rate)
        separate[treatment] = ipms.log_growth(ipms.coefficients(text, treatment)[0])
        what = f"ln λ, {name}, {treatment} (percentiles {low:.2f} and {high:.2f})"
        row = what, f"{median:.2f}", growth[treatment]
        if (name, treatment) == NOT_REPRODUCED:
            found.differs(*row, separate[treatment])
        else:
            copied = "; copied seed coefficients" if model.warnings else ""
            found.compare(*row, Cause(f"A bootstrap median{copied}", low - median, high - median))
    for herbivory in ("ambient", "reduced"):
        bare, crowded = f"{herbivory}-low", f"{herbivory}-high"
        (top, top_low, top_high), (foot, foot_low, foot_high) = published[bare], published[crowded]
        effect, ours = top - foot, growth[bare] - growth[crowded]
        row = f"Greatest effect of competition, {name}, {herbivory}", f"{effect:.2f}", ours
        if (name, crowded) == NOT_REPRODUCED:
            found.differs(*row, separate[bare] - separate[crowded])
        else:
            # The two distances to a percentile add as the errors of independent numbers do.
            least = -np.hypot(top - top_low, foot_high - foot)
            most = np.hypot(top_high - top, foot - foot_low)
            found.compare(*row, Cause("A difference of two bootstrap medians", least, most))


def compare() -> Findings:
    """Table A7, and the BIC weights."""
    found = Findings("Tenhumberg et al. 2015: bull and tall thistle", ABOUT)
    for name in PUBLISHED:
        compare_species(found, name)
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
    return found


def draw(found: Findings) -> None:
    """Fig. 2."""
    figure, axes = panels(1, 2, 5, 3.6)
    for ax, (name, published) in zip(axes, PUBLISHED.items(), strict=True):
        for place, treatment in enumerate(TREATMENTS):
            rates = thistle.uncertainty(name, treatment, samples=500).values
            for shift, colour, (middle, *ends) in (
                (-0.12, "grey", published[place]),
                (0.12, "C0", np.log(rates).quantile([0.5, 0.05, 0.95])),
            ):
                ax.plot(ends, [place + shift] * 2, color=colour)
                ax.plot(middle, place + shift, "o", color=colour)
        ax.axvline(0, color="grey", ls=":")
        ax.set_yticks(range(6), TREATMENTS)
        ax.set(title=name, xlabel="ln λ", ylim=(5.5, -0.5))
    caption = "Fig. 2: medians and 90% limits. Grey is published; blue is 500 bootstraps."
    found.show(figure, "ipms-2", caption)


if __name__ == "__main__":
    print(compare())
