import re
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[2] / "docs" / "concepts" / "reproduction.md"
NUMBER = re.compile(r"-?\d[\d,]*(?:\.(\d+))?")


def assert_alike(written, shown):
    """The same line, but for last digits, which may differ between machines."""
    assert NUMBER.sub("#", written) == NUMBER.sub("#", shown)
    for ours, theirs in zip(NUMBER.finditer(written), NUMBER.finditer(shown), strict=True):
        a, b = (float(number[0].replace(",", "")) for number in (ours, theirs))
        assert abs(a - b) <= 1.001 * 10 ** -len(ours[1] or ""), f"{written}\n{shown}"


@pytest.fixture
def assert_on_page():
    """Check that the reproduction page shows these findings. `make reproduce` rewrites it."""

    def check(found):
        page = PAGE.read_text(encoding="utf-8")
        section = page[page.index(f"## {found.title}") :].partition("\nFig. ")[0]
        written = [line for line in str(found).splitlines() if "not found" not in line]
        shown = section.splitlines()
        if "not found" in str(found):  # Rows from other people's data come last.
            shown = shown[: len(written)]
        for lines in zip(written, shown, strict=True):
            assert_alike(*lines)

    return check
