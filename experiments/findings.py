"""A paper's section of the reproduction page: its numbers beside ours, and its figures."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from matplotlib.figure import Figure

ROOT = Path(__file__).parents[1]
DOCS = Path(os.environ.get("THISTLE_DOCS", ROOT / "docs"))
# Other people's tables, which do not ship with the project.
DATA = Path(os.environ.get("THISTLE_DATA", ROOT.parent / "shared" / "data"))


@dataclass
class Findings:
    """What came back from one paper, and what did not."""

    title: str
    model: str
    rows: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    figures: list[str] = field(default_factory=list)

    def compare(self, what: str, published: str, ours: float, cause: str = "") -> None:
        """Add a number. A gap of over one in the last printed digit must have its `cause`."""
        decimals = len(published.partition(".")[2])
        agrees = abs(ours - float(published.replace(",", ""))) <= 1.001 * 10**-decimals
        if not (agrees or cause):
            raise SystemExit(f"{self.title}: {what} is {ours}, not {published}, for no known cause")
        self.state(
            what, published, f"{ours:,.{decimals + (abs(ours) < 100)}f}", cause * (not agrees)
        )

    def state(self, what: str, published: str, ours: str, cause: str = "") -> None:
        """Add a row as it stands."""
        self.rows.append(f"| {what} | {published} | {ours} | {cause} |")

    def not_reproduced(self, text: str) -> None:
        """Say what does not come back, and why."""
        self.failures.append(f"- {text}")

    def show(self, figure: Figure, name: str, caption: str) -> None:
        """Save a figure under docs/figures."""
        (DOCS / "figures").mkdir(parents=True, exist_ok=True)
        figure.savefig(DOCS / "figures" / f"{name}.png", dpi=80, metadata={"Software": None})
        self.figures.append(f"{caption}\n\n![{caption.split('. ')[0]}](../figures/{name}.png)")

    def __str__(self) -> str:
        header = "| Quantity | Published | Ours | Cause of the gap |\n|---|--:|--:|---|"
        parts = [f"## {self.title}", self.model, "**Not reproduced**", "\n".join(self.failures)]
        return "\n\n".join([*parts, "\n".join([header, *self.rows]), *self.figures])


def panels(rows: int, columns: int, width: float = 3.6, height: float = 3.2) -> tuple:
    """A figure and a flat array of its axes."""
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()
