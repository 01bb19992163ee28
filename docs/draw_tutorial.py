"""Redraws the tutorial's pictures, by running its commands and photographing the pages they write.

It needs Chromium: `make browser` installs it.
"""

import contextlib
import io
import shutil
import tempfile
from pathlib import Path

from examples import run_page
from PIL import Image
from playwright.sync_api import sync_playwright

DOCS = Path(__file__).resolve().parent
# Each picture's page, and the start of its alternative text there.
PICTURES = {
    "tutorial-fit": ("weed.html", "The chance of living to the next year"),
    "tutorial-numbers": ("invasion/report.html", "Simulated and projected plants"),
    "tutorial-map": ("invasion/report.html", "Maps of simulated and projected density"),
}


def draw() -> None:
    """Write the pictures into docs/figures."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        list(run_page(DOCS / "start" / "tutorial.md"))
        with sync_playwright() as playwright:
            page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            for name, (source, text) in PICTURES.items():
                page.goto(Path(source).resolve().as_uri())
                picture = Image.open(io.BytesIO(page.get_by_alt_text(text).screenshot()))
                small = picture.convert("RGB").quantize(256, dither=Image.Dither.NONE)
                small.save(DOCS / "figures" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    draw()
