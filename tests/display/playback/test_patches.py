"""Finding patches on land cover, and zooming in to their cells and plants."""

import io
import json
import shutil

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from PIL import Image
from playwright.sync_api import expect

import thistle_abm
from thistle_abm.display.land_plots import reach_figure
from thistle_abm.display.map_cells import joined, read_reach
from thistle_abm.display.patches import FoundingSite, Patch, find_patches, read_founding_sites
from thistle_abm.display.playback import background
from thistle_abm.display.playback.data import playback_data
from thistle_abm.display.report import write_report

HOSTILE = "</script><b>x"
WEST, SOUTH, WIDTH, HEIGHT = 300_000, 4_000_000, 700, 600
# In metres from the south-west corner. The last two rows are one patch.
POINTS = [(18_010, 15_020, 7), (3_005, 3_010, 11), (9_020, 12_005, 4), (9_020, 12_005, 9)]
MEADOW, SCRUB, LAKE = (200, 220, 100), (150, 100, 50), (50, 100, 200)


@pytest.fixture(scope="module")
def scattered(tmp_path_factory):
    """Plants that never die or breed. Scrub lies east of x = 15 km, with one cell of lake."""
    folder = tmp_path_factory.mktemp("scattered")
    cover = np.full((HEIGHT, WIDTH), 1, np.uint8)
    cover[:, 500:], cover[500, 601] = 2, 3
    place = {"crs": "EPSG:32612", "transform": rasterio.Affine(30, 0, WEST, 0, -30, SOUTH + 18_000)}
    with rasterio.open(
        folder / "cover.tif", "w", "GTiff", WIDTH, HEIGHT, 1, dtype="uint8", **place
    ) as file:
        file.write(cover[::-1], 1)
        file.write_colormap(1, {1: MEADOW, 2: SCRUB, 3: LAKE})
    (folder / "model.toml").write_text("format = 1\n[stages.plant]\nfates.plant = 1\n")
    rows = [(WEST + x, SOUTH + y, n) for x, y, n in POINTS]
    pd.DataFrame(rows, columns=["x", "y", "count"]).to_csv(folder / "patches.csv", index=False)
    (folder / "run.toml").write_text(f"""format = 1
        model = "model.toml"
        run = {{ years = 1, replicates = 1, edges = "absorb" }}
        introductions = [{{ table = "patches.csv" }}]
        [landscape]
        cover = "cover.tif"
        classes = {{ 1 = 1, 2 = {{ suitability = 0.4, description = "{HOSTILE}" }}, 3 = 0 }}""")
    thistle_abm.run_experiment(folder / "run.toml", out=folder / "out", report=False, workers=1)
    record = json.loads((folder / "out/run.json").read_text())
    same = {"stage": "plant", "year": 0, "radius_m": 0, "every": None, "until": 0}
    record["settings"]["grain"] = 0
    record["settings"]["introductions"] = [
        same | {"x": x // 30, "y": y // 30, "x_m": WEST + x, "y_m": SOUTH + y, "count": n}
        for x, y, n in POINTS
    ]
    (folder / "out/run.json").write_text(json.dumps(record))
    return thistle_abm.open_results(folder / "out")


@pytest.fixture(params=["playback", "report"])
def viewer(request, scattered, watch, visit):
    """A page, its map, what reads a cell of it, and the share of a class's light that it draws."""
    if request.param == "playback":
        page = watch(scattered)
        return page, page.locator("#simulated-map"), page.locator("#readout"), 0.6
    if not scattered.report:
        write_report(scattered)
    page = visit(scattered.report.as_uri())
    page.wait_for_selector("#patch-facts:not(:empty)")
    return page, page.locator("#land-map"), page.locator("#land-readout"), 1


def pixel_of(page, x, y):
    return dict(zip("xy", page.evaluate(f"camera.view.toPixel({x}, {y})"), strict=True))


def colour_at(page, canvas, x, y):
    page.evaluate("new Promise(requestAnimationFrame)")
    image = Image.open(io.BytesIO(canvas.screenshot())).convert("RGB")
    return image.getpixel(tuple(map(int, pixel_of(page, x, y).values())))


def test_patches_are_the_distinct_discs_in_the_order_of_their_introductions():
    rows = [(9, 9, 0, 3), (1, 1, 0, 0), (9, 9, 2, 5), (9, 9, 0, 1), (9.25, 9, 0, 0)]
    found = find_patches([FoundingSite(*row, 5, exact=True) for row in rows], joined([]))
    assert found == [Patch(9, 9, 0, 1), Patch(1, 1, 0, 0), Patch(9, 9, 2, 5), Patch(9.25, 9, 0, 0)]


def test_where_only_cells_are_known_those_that_touch_are_one_patch():
    cells = [(20.5, 3.5), (4.5, 4.5), (5.5, 4.5), (6.5, 4.5), (22.5, 3.5)]
    found = find_patches([FoundingSite(x, y, 0, 0, 1) for x, y in cells], joined([]))
    assert found == [Patch(20.5, 3.5, 0, 0), Patch(5.5, 4.5, 1, 0), Patch(22.5, 3.5, 0, 0)]


def test_scattered_patches_keep_their_own_cells_in_a_small_page(scattered):
    frame = playback_data(scattered, 30_000).map_frames.simulated.frames[0][1]
    cells = frame.squares()
    assert frame.block == 1
    found = list(zip(cells.x, cells.y, cells.values[0], strict=True))
    assert found == [(100, 100, 11), (300, 400, 13), (600, 500, 7)]


@pytest.mark.slow
def test_a_patch_is_found_by_list_step_and_click(viewer):
    page, canvas, _, _ = viewer
    facts = page.locator("#patch-facts")
    expect(page.locator("#patch option")).to_have_count(4)
    page.select_option("#patch", label="Patch 2")
    expect(facts).to_contain_text("x 303005, y 4003010")
    expect(facts).to_contain_text("11 in 1 cell")
    page.click("#next-patch")
    expect(facts).to_contain_text("13 in 1 cell")
    page.click("#next-patch")
    expect(facts).to_contain_text("7 in 1 cell")
    page.click("#previous-patch")
    page.click("#whole")
    canvas.click(position=pixel_of(page, 100, 100))
    expect(page.locator("#patch option:checked")).to_have_text("Patch 2")
    view = page.evaluate("[camera.view.x, camera.view.y, camera.view.scale]")
    assert view[:2] == pytest.approx([3005 / 30, 3010 / 30])
    assert view[2] > 20


@pytest.mark.slow
def test_patches_in_one_cell_are_counted_together_and_neither_is_called_empty(viewer):
    page, *_ = viewer
    page.evaluate("run.patches.push({ ...run.patches[1], x: 100.5, y: 100.5 })")
    page.select_option("#patch", label="Patch 2")
    expect(page.locator("#patch-facts")).to_contain_text("11 in 1 cell")
    expect(page.locator("#patch-facts")).to_contain_text("includes a patch too near")


@pytest.mark.slow
def test_each_patch_is_marked_on_the_whole_map(viewer):
    page, canvas, _, _ = viewer
    page.click("#whole")
    page.evaluate("new Promise(requestAnimationFrame)")
    image = np.asarray(Image.open(io.BytesIO(canvas.screenshot())).convert("RGB"))
    for x, y, _ in POINTS:
        left, top = map(round, pixel_of(page, x / 30, y / 30).values())
        assert (image[top - 8 : top + 8, left - 8 : left + 8].min(axis=2) > 190).sum() > 10


@pytest.mark.slow
@pytest.mark.parametrize("most_squares", [10**6, 10**4])
def test_zooming_in_shows_the_maps_own_cells_in_the_legends_colours(
    monkeypatch, scattered, watch, most_squares
):
    monkeypatch.setattr(background, "_MOST_SQUARES", most_squares)
    page = watch(scattered)
    canvas = page.locator("#simulated-map")
    expect(page.locator("#ground-coarsened")).to_have_count(int(most_squares < WIDTH * HEIGHT))
    page.keyboard.press("n")
    for (x, y), colour in (((601.7, 500.2), LAKE), ((602.5, 500.5), SCRUB)):
        assert colour_at(page, canvas, x, y) == pytest.approx(0.6 * np.array(colour), abs=1)
    page.select_option("#ground", label="Suitability")
    assert sum(colour_at(page, canvas, 601.7, 500.2)) < sum(colour_at(page, canvas, 602.5, 500.5))


@pytest.mark.slow
def test_the_legend_and_the_pointer_give_each_class_as_text(viewer):
    page, canvas, readout, light = viewer
    rows = page.locator("#cover li, #cover tbody tr")
    expect(rows).to_contain_text(["100%", f"2 {HOSTILE}", "0%"])
    expect(rows.nth(1)).to_contain_text("40%")
    swatch = ", ".join(str(round(light * part)) for part in SCRUB)
    expect(rows.nth(1).locator("i")).to_have_css("background-color", f"rgb({swatch})")
    page.select_option("#patch", label="Patch 1")
    canvas.hover(position=pixel_of(page, 600.8, 500.2))
    for text in (f"2 {HOSTILE}", "40%", "7"):
        expect(readout).to_contain_text(text)
    expect(page.locator("b:text-is('x')")).to_have_count(0)
    page.set_viewport_size({"width": 360, "height": 740})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.slow
def test_the_pointer_gives_the_cells_map_coordinates(viewer):
    page, canvas, readout, _ = viewer
    page.select_option("#patch", label="Patch 1")
    canvas.hover(position=pixel_of(page, 600.8, 500.2))
    expect(readout).to_contain_text(f"x {WEST + 30 * 600.5:,.0f} · y {SOUTH + 30 * 500.5:,.0f}")


def test_a_figure_draws_each_patch_at_its_map_coordinates(scattered):
    with scattered._open_maps() as maps:
        reach = read_reach(maps)
        figure = reach_figure(maps, reach)
    ax, (x, y, _) = figure.axes[0], POINTS[0]
    west, east, south, north = ax.images[-1].get_extent()
    pixels = ax.images[-1].get_array()
    row = int((SOUTH + y - south) / (north - south) * pixels.shape[0])
    assert pixels[row, int((WEST + x - west) / (east - west) * pixels.shape[1])] == 1
    for axis, low in ((ax.xaxis, WEST), (ax.yaxis, SOUTH)):
        ticks = [float(text.get_text().replace(",", "")) for text in axis.get_ticklabels()]
        assert ticks == axis.get_ticklocs().tolist()
        assert low <= ticks[0] < ticks[-1] <= low + 30 * WIDTH
    assert figure.get_supxlabel() == "Easting (m), WGS 84 / UTM zone 12N (EPSG:32612)"


def test_a_polygon_keeps_its_name_and_outline_and_is_seen_whole():
    strip = {"x": 5, "y": 1, "x_m": 110, "y_m": 3, "radius_m": 3.6, "year": 0, "count": 1}
    strip |= {"name": "Verge", "outline": shapely.box(0, 2, 20, 4).wkb_hex}
    settings = {"grid": [40, 40], "cell_size": 2, "introductions": [strip]}
    (patch,) = find_patches(read_founding_sites(settings, (100, 0), "run.json"), joined([]))
    assert (patch.name, patch.extent > 5) == ("Verge", True)
    assert {tuple(corner) for corner in patch.outline[0]} == {(0, 1), (10, 1), (10, 2), (0, 2)}
    strip["outline"] = "cut short"
    with pytest.raises(thistle_abm.InputError, match="introduction 1: outline"):
        read_founding_sites(settings, (100, 0), "run.json")


@pytest.mark.slow
def test_a_film_shows_land_cover_and_marks_the_patches(scattered, tmp_path):
    film = np.asarray(Image.open(thistle_abm.play(scattered, tmp_path / "a.gif")).convert("RGB"))
    meadow, scrub, lake = ((film == 0.6 * np.array(c)).all(axis=2) for c in (MEADOW, SCRUB, LAKE))
    assert (meadow[300, 100], scrub[300, 410]) == (True, True)
    assert all(each[640:].sum() > 100 for each in (meadow, scrub, lake))
    # The view is 540 cells of 399 pixels around (350, 300), so (300, 400) is at (195, 258).
    assert (film[251:265, 188:202].min(axis=2) > 150).sum() > 10


@pytest.mark.slow
@pytest.mark.parametrize("grain", [0, 0.5])
def test_single_plants_and_flights_are_drawn_at_their_exact_places(
    scattered, watch, tmp_path, grain
):
    folder = shutil.copytree(scattered.folder, tmp_path / "exact")
    settings = scattered.record["settings"] | {"grain": grain}
    (folder / "run.json").write_text(json.dumps(scattered.record | {"settings": settings}))
    places = np.array([(3001.25, 3005.75), (3009.75, 3014.25), (3009.75, 3014.25)])
    rows = [f"0,1,plant,100,100,,0,,{WEST + x},{SOUTH + y}\n" for x, y in places]
    header = "replicate,year,stage,x,y,size,flowered,damage,x_m,y_m\n"
    (folder / "plants.csv").write_text(header + "".join(rows))
    (folder / "flights.csv").write_text(
        "replicate,year,from_x,from_y,to_x,to_y,from_x_m,from_y_m,to_x_m,to_y_m\n"
        f"0,1,100,100,99,100,{WEST + 3001.25},{SOUTH + 3005.75},{WEST + 2998},{SOUTH + 3007}\n"
    )
    page = watch(thistle_abm.open_results(folder))
    page.check("[value=plants]")
    expect(page.locator("#layer-note")).to_contain_text("Plants stand where the run put them")
    shown = page.evaluate("scene.simulated.plants")
    drawn = 30 * np.array([plant["at"] for plant in shown["rosettes"]])
    assert drawn[:2] == pytest.approx(places[:2], abs=0.002)
    assert drawn[2] == pytest.approx(places[2], abs=0.002 + grain / 2)
    assert (drawn[2] != drawn[1]).all() == bool(grain)
    assert 30 * np.ravel(shown["flights"]) == pytest.approx([*places[0], 2998, 3007], abs=0.002)
    page.select_option("#patch", label="Patch 2")
    assert 8.5 < 30 * page.evaluate("camera.view.height / camera.view.scale") < 12
