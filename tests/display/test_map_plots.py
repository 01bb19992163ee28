import base64
import io
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image

import thistle_abm
from thistle_abm.display.map_cells import OccupiedCells
from thistle_abm.display.map_plots import density_maps


def decoded(address):
    return base64.b64decode(address.split(",")[1])


def test_a_cells_colour_reads_as_its_density_on_the_bar():
    results = thistle_abm.run("nodding-thistle", years=4, replicates=1, grid=(11, 7), cell_size=4)
    with results._open_maps() as maps:
        svg = ElementTree.fromstring(decoded(density_maps(maps, [1, 2], 4, None, "<b> & $")))
    density = results.maps["count"][0, 4, 1:3].sum("stage").to_numpy() / 4**2
    *panels, bar = svg.findall(".//{*}image")
    texts = svg.findall(".//{*}g[{*}rect][{*}path]/{*}text")
    assert texts[-1].text == "<b> & $ per m²"
    # The bar's two outermost labels give its scale. They stand 3.2 points below their ticks.
    places, values = np.transpose([(float(t.get("y")) - 3.2, float(t.text)) for t in texts[:-1]])
    shares = 1 - places / float(bar.get("height"))
    line = np.polyfit(shares[[0, -1]], np.log(values[[0, -1]]), 1)
    picture = Image.open(io.BytesIO(decoded(panels[3].get("href")))).convert("RGBA")
    pixels = np.asarray(picture, int)[::-1]  # North is up.
    assert ((pixels[..., 3] > 0) == (density > 0)).all()
    ramp = colormaps["viridis_r"](np.arange(256), bytes=True)
    shades = abs(pixels[density > 0][:, None] - ramp).sum(axis=2).argmin(axis=1)
    read = np.exp(np.polyval(line, shades / 255))
    assert read == pytest.approx(density[density > 0], rel=0.1)  # A shade spans about 4%.


def test_a_square_that_the_grid_cuts_short_has_the_mean_of_its_own_cells():
    cells = OccupiedCells(np.array([0, 1, 4]), np.array([0, 1, 2]), np.array([[2.0, 6, 5]]))
    assert cells.per_cell(2, (3, 5)).tolist() == [[2, 0, 0], [0, 0, 5]]
