"""200 made-up patches on the land cover of Zion National Park. The map is not shipped."""

import os
import shutil
from pathlib import Path

COVER = Path(os.environ.get("THISTLE_DATA", "data"), "zion-land-cover.tif")
MISSING = f"there is no {COVER}. See tests/README.md, and set THISTLE_DATA."
YEARS = {"spotted-knapweed": 30, "nodding-thistle": 12}


def experiment(folder: Path, model: str) -> Path:
    """Write the experiment on one of the models in `YEARS`, with its inputs; return its path."""
    shutil.copyfile(COVER, folder / COVER.name)
    shutil.copyfile(Path(__file__).with_name("zion_patches.csv"), folder / "patches.csv")
    path = folder / f"{model}.toml"
    path.write_text(
        f"""format = 1
name = "200 made-up patches on the Zion land cover"
model = "{model}"
run = {{ years = {YEARS[model]}, edges = "absorb" }}
introductions = [{{ table = "patches.csv" }}]

[landscape]
cover = "{COVER.name}"
classes = {{ 21 = 1, 52 = 1, 71 = 1, 81 = 1, 82 = 1, other = 0 }}
""",
        "utf-8",
    )
    return path
