"""Made-up land cover of any size, with the same 200 patches at its middle."""

from pathlib import Path

import numpy as np
import rasterio
from scipy import ndimage

CELL, WIDEST, CORE = 30, 3333, 1000  # metres; cells; cells across the ground that holds the patches


def experiment(folder: Path, model: str, years: int, cells: int) -> str:
    """Write an experiment on the middle `cells` × `cells` of the land cover; return its path."""
    rng = np.random.default_rng(1)
    field = ndimage.gaussian_filter(rng.standard_normal((WIDEST, WIDEST), np.float32), 6)
    cover = np.digitize(field, np.quantile(field, [0.4, 0.7])).astype(np.uint8)
    first, core = (WIDEST - cells) // 2, (WIDEST - CORE) // 2
    west, north = 400_000 + first * CELL, 4_200_000 - first * CELL
    profile = {"width": cells, "height": cells, "count": 1, "dtype": "uint8", "crs": "EPSG:32612"}
    transform = rasterio.Affine(CELL, 0, west, 0, -CELL, north)
    with rasterio.open(folder / f"{cells}.tif", "w", transform=transform, **profile) as raster:
        raster.write(cover[first : first + cells, first : first + cells], 1)
    habitable = np.argwhere(cover[core : core + CORE, core : core + CORE] > 0) + core + 0.5
    points = [
        f"{400_000 + column * CELL},{4_200_000 - row * CELL},10"
        for row, column in rng.choice(habitable, 200, replace=False)
    ]
    (folder / "patches.csv").write_text("\n".join(["x,y,count", *points]), encoding="utf-8")
    path = folder / f"{model}-{cells}.toml"
    path.write_text(
        f'format = 1\nmodel = "{model}"\n'
        f'run = {{ years = {years}, replicates = 1, edges = "absorb" }}\n'
        f'landscape = {{ cover = "{cells}.tif", classes = {{ 0 = 0, 1 = 1, 2 = 1 }} }}\n'
        'introductions = { table = "patches.csv" }\n',
        encoding="utf-8",
    )
    return str(path)
