"""A paper's section of the reproduction page: its numbers beside ours, and its figures."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from matplotlib.figure import Figure

ROOT = Path(__file__).parents[1]
DOCS = Path(os.environ.get("THISTLE_DOCS", ROOT / "docs"))
# Other people's tables, which do not ship with the project.
DATA = Path(os.environ.get("THISTLE_DATA") or ROOT.parent / "shared" / "data")
# A gap that is put down to chance may be this many standard errors.
STANDARD_ERRORS = 4


class UnexplainedGapError(Exception):
    """One of our numbers is farther from the paper's than its cause allows."""


@dataclass(frozen=True)
class Cause:
    """Why ours may differ from a published number, and the least and most that it can add."""

    text: str
    least: float
    most: float

    @classmethod
    def within(cls, text: str, error: float) -> "Cause":
        """A cause that moves a number by at most `error`, either way."""
        return cls(text, -error, error)

    @classmethod
    def chance(cls, text: str, standard_error: float) -> "Cause":
        """Other random numbers, given the standard error of the difference that they make."""
        return cls.within(text, STANDARD_ERRORS * standard_error)


def read_number(published: str) -> tuple[float, int]:
    """A printed number, and how many decimals it has."""
    return float(published.replace(",", "")), len(published.partition(".")[2])


@dataclass
class Findings:
    """What came back from one paper, and what did not."""

    title: str
    model: str
    rows: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    figures: list[str] = field(default_factory=list)

    def compare(self, what: str, published: str, ours: float, cause: Cause | None = None) -> None:
        """Add a number. It must be within one in the last printed digit, or within its cause."""
        value, decimals = read_number(published)
        digit = 1.001 * 10**-decimals
        if cause is None or abs(ours - value) <= digit:
            self._add(what, published, ours, (value - digit, value + digit), "")
        else:
            # The published number is itself rounded.
            limits = (value + cause.least - digit / 2, value + cause.most + digit / 2)
            self._add(what, published, ours, limits, cause.text)

    def differs(
        self, what: str, published: str, ours: float, separate: float, error: float = 0
    ) -> None:
        """Add a number that is not reproduced. Ours must match the separate calculation instead.

        Args:
            what: The quantity.
            published: The paper's number, as printed.
            ours: The product's.
            separate: That of the calculation in `separate/`.
            error: The standard error of the difference between the last two, if they are random.
        """
        reach = STANDARD_ERRORS * error + 10 ** -read_number(published)[1] / 2
        limits = (separate - reach, separate + reach)
        self._add(what, published, ours, limits, "**Not reproduced**")

    def match(self, what: str, published: str, ours: str) -> None:
        """Add a finding in words, which must be the paper's."""
        if ours != published:
            raise UnexplainedGapError(f"{self.title}: {what} is {ours!r}, not {published!r}")
        self.rows.append(f"| {what} | {published} | {ours} |  |  |")

    def _add(
        self, what: str, published: str, ours: float, limits: tuple[float, float], cause: str
    ) -> None:
        low, high = limits
        if not low <= ours <= high:
            raise UnexplainedGapError(
                f"{self.title}: {what} is {ours:.6g}, beside the published {published}. "
                f"It must be from {low:.6g} to {high:.6g}."
            )
        form = f"z,.{read_number(published)[1] + (abs(ours) < 100)}f"
        allowed = f"{low:{form}} to {high:{form}}" if cause else ""
        self.rows.append(f"| {what} | {published} | {ours:{form}} | {allowed} | {cause} |")

    def not_reproduced(self, text: str) -> None:
        """Say what does not come back, and why."""
        self.failures.append(f"- {text}")

    def show(self, figure: Figure, name: str, caption: str) -> None:
        """Save a figure under docs/figures."""
        (DOCS / "figures").mkdir(parents=True, exist_ok=True)
        figure.savefig(DOCS / "figures" / f"{name}.png", dpi=80, metadata={"Software": None})
        self.figures.append(f"{caption}\n\n![{caption.split(':')[0]}](../figures/{name}.png)")

    def __str__(self) -> str:
        header = "| Quantity | Published | Ours | Allowed | Cause |\n|---|--:|--:|--:|---|"
        parts = [f"## {self.title}", self.model, "**Not reproduced**", "\n".join(self.failures)]
        return "\n\n".join([*parts, "\n".join([header, *self.rows]), *self.figures])


def panels(rows: int, columns: int, width: float = 3.6, height: float = 3.2) -> tuple:
    """A figure and a flat array of its axes."""
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()
