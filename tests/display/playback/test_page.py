"""The playback page, in Chromium."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image
from playwright.sync_api import expect

import thistle_abm
from thistle_abm.display.playback.data import PlaybackData, playback_data
from thistle_abm.display.playback.film import pictures

pytestmark = pytest.mark.slow
HOSTILE = "</script><b>x"


def census(results, replicate, year):
    with (results.folder / "census.csv").open(encoding="utf-8") as file:
        rows = [r for r in csv.DictReader(file) if r["replicate"] == str(replicate)]
    return {
        row["stage"].removeprefix("'"): int(row["count"])
        for row in rows
        if row["year"] == str(year)
    }


def expect_census(page, results, replicate, year):
    expect(page.locator("#year")).to_have_text(str(year))
    counts = census(results, replicate, year)
    expect(page.locator("#census tbody th")).to_have_text(list(counts))
    shown = page.locator("#census tbody td:nth-child(2)")
    expect(shown).to_have_text([f"{count:,}" for count in counts.values()])


def play_through(page, last):
    page.click("#rewind")
    expect(page.locator("#year")).to_have_text("0")
    page.select_option("#speed", "16")
    page.click("#play")
    expect(page.locator("#year")).to_have_text(str(last), timeout=60_000)
    expect(page.locator("#play")).to_have_attribute("aria-label", "Play")


def pixel_of(page, grid, x, y):
    """Where a cell must be in a map that shows the whole grid with north up."""
    box = page.locator("#simulated-map").bounding_box()
    scale = min(box["width"] / grid[0], box["height"] / grid[1])
    left = box["width"] / 2 + (x + 0.5 - grid[0] / 2) * scale
    return {"x": left, "y": box["height"] / 2 - (y + 0.5 - grid[1] / 2) * scale}


def drawn(page, source="simulated"):
    page.evaluate("new Promise(requestAnimationFrame)")
    image = Image.open(io.BytesIO(page.locator(f"#{source}-map").screenshot()))
    return np.asarray(image.convert("RGB"), dtype=int)


def test_the_numbers_shown_are_the_census_through_play_scrub_and_switches(watch, invasion):
    page = watch(invasion)
    play_through(page, 6)
    expect_census(page, invasion, 0, 6)
    for replicate in (0, 1):
        page.select_option("#replicate", label=str(replicate))
        for year in range(6, -1, -1):
            page.locator("#scrub").fill(str(year))
            expect_census(page, invasion, replicate, year)
            counts = census(invasion, replicate, year)
            plants = sum(counts.values()) - counts["seed_bank"]
            for stage, count in (counts | {"All plants": plants}).items():
                page.select_option("#stage", label=stage)
                expect(page.locator("#simulated-total")).to_have_text(f"{count:,}")


def test_keys_and_charts_move_through_the_years(watch, invasion):
    page = watch(invasion)
    for key, year in (("Home", 0), ("ArrowRight", 1), ("End", 6), ("ArrowLeft", 5)):
        page.keyboard.press(key)
        expect(page.locator("#year")).to_have_text(str(year))
    page.keyboard.press("r")
    expect_census(page, invasion, 1, 5)
    page.locator("#front-chart").click(position={"x": 37, "y": 40})
    expect(page.locator("#year")).to_have_text("0")
    for key, label in (("[", "Play"), ("Space", "Pause"), ("Space", "Play")):
        page.keyboard.press(key)
        expect(page.locator("#play")).to_have_attribute("aria-label", label)
    expect(page.locator("#speed")).to_have_value("1")


def test_hovering_reads_the_stored_cell_in_each_layer(watch, invasion):
    page, maps = watch(invasion), invasion.maps
    page.click("#whole")
    page.select_option("#stage", label="seed_bank")
    x, y = 22, 14
    for layer, text in (
        ("density", f"{int(maps['count'][0, 6, 0, y, x]):,}"),
        ("reached", f"{100 * float(maps['reached'][y, x]):.0f}%"),
        ("arrival", f"year {round(float(maps['arrival_year'][y, x]), 1):g}"),
    ):
        page.check(f"[value={layer}]")
        page.hover("#simulated-map", position=pixel_of(page, (41, 31), x, y))
        expect(page.locator("#readout .simulated b")).to_have_text(text)
        expect(page.locator("#readout")).to_contain_text("4 m east, 2 m south")


def test_zoom_and_pan_move_the_ground_under_the_pointer(watch, invasion):
    page = watch(invasion)
    page.click("#whole")
    middle, east = (pixel_of(page, (41, 31), x, 15) for x in (20, 26))
    page.click("#zoom-in")
    page.hover("#projected-map", position=east)
    expect(page.locator("#readout")).to_contain_text("8 m east, 0 m north")  # 6 cells / 1.5
    page.mouse.down()
    page.hover("#projected-map", position=middle)
    page.mouse.up()
    page.hover("#simulated-map", position=middle)
    expect(page.locator("#readout")).to_contain_text("8 m east, 0 m north")


@pytest.mark.parametrize("grid", [(31, 11), (11, 31)])
def test_north_is_up_on_grids_that_are_not_square(watch, tmp_path, grid):
    width, height = grid
    # A raster's first row is its northernmost. Only the north-east corner is habitable.
    habitat = np.zeros((height, width))
    habitat[:3, -3:] = 1
    header = f"ncols {width}\nnrows {height}\nxllcorner 0\nyllcorner 0\ncellsize 5"
    np.savetxt(tmp_path / "corner.asc", habitat, "%g", header=header, comments="")
    settings = {"landscape": tmp_path / "corner.asc", "start_density": {"small": 3}, "years": 1}
    results = thistle_abm.run("nodding-thistle", replicates=1, workers=1, **settings)
    page = watch(results)
    play_through(page, 1)
    expect_census(page, results, 0, 1)
    expect(page.locator("#wave")).to_have_count(0)
    page.click("#whole")
    corner = pixel_of(page, grid, width - 2, height - 2)
    for source in ("simulated", "projected"):
        red, _, blue = drawn(page, source).transpose(2, 0, 1)
        rows, columns = np.nonzero(red > blue + 30)
        assert (columns.mean(), rows.mean()) == pytest.approx((corner["x"], corner["y"]), abs=5)
    film = Image.open(thistle_abm.play(results, tmp_path / "film.gif")).convert("RGB")
    red, _, blue = np.asarray(film, dtype=int)[135:525, 35:430].transpose(2, 0, 1)
    rows, columns = np.nonzero(red > blue + 30)
    assert rows.max() < 195 < columns.min()


def test_a_map_counts_the_plants_that_its_view_leaves_out(watch, invasion):
    page = watch(invasion)
    # Cells 18 to 22 and 13 to 16, in a view of one pixel a cell.
    view = "{width: 5, height: 4, toCell: (x, y) => [18 + x, 17 - y]}"
    plants = invasion.maps["count"][0, 6, 1:].to_numpy()
    outside = plants.sum() - plants[:, 13:17, 18:23].sum()
    assert page.evaluate(f"countBeyond({view}, scene.simulated.frame)") == outside > 0


def test_both_maps_colour_a_density_alike(watch):
    settings = {"grid": (9, 9), "start": {"large": 50}, "years": 0, "replicates": 1}
    page = watch(thistle_abm.run("nodding-thistle", "steady-wind", workers=1, **settings))
    for image in (drawn(page), drawn(page, "projected")):
        centre = image[image.shape[0] // 2, image.shape[1] // 2]
        assert centre.tolist() == pytest.approx(colormaps["magma"](1.0, bytes=True)[:3], abs=2)


def test_the_front_is_drawn_on_both_maps_at_the_wave_speed_times_the_year(watch, invasion):
    page = watch(invasion)
    page.click("#whole")
    cells = thistle_abm.project("nodding-thistle", "steady-wind").wave_speed.speed * 6 / 2
    middle, edge = (pixel_of(page, (41, 31), x, 15) for x in (20, 20 + cells))
    for source in ("simulated", "projected"):
        red, green, blue = drawn(page, source).transpose(2, 0, 1)
        rows, columns = np.nonzero((blue > red + 35) & (green > 190))
        radii = np.hypot(columns - middle["x"], rows - middle["y"])
        assert np.median(radii) == pytest.approx(edge["x"] - middle["x"], abs=1.5)


def expect_rectangles(points, year, within):
    """That points, in cells, trace the fronts of `two_introductions`, all round and no more."""
    speed = thistle_abm.project("nodding-thistle", "steady-wind").wave_speed.speed / 2
    traced = np.zeros(len(points), bool)
    for start, since in (((12.5, 20.5), 1), ((25.5, 9.5), 3)):
        if year > since:
            low, high = start + speed * (year - since) * np.array([(-0.1, -0.2), (0.6, 0.4)])
            on_it = abs(np.maximum(low - points, points - high).max(axis=1)) < within
            assert points[on_it].min(axis=0) == pytest.approx(low, abs=within)
            assert points[on_it].max(axis=0) == pytest.approx(high, abs=within)
            traced |= on_it
    assert traced.all()


def dashes(image):
    """The columns and rows of the pixels that have a front's colour."""
    red, green, blue = np.asarray(image, dtype=int).transpose(2, 0, 1)
    return np.argwhere((blue > red + 30) & (green > 170))[:, ::-1] + 0.5


def test_a_shaped_front_grows_from_each_introduction_after_its_year(watch, two_introductions):
    page = watch(two_introductions)
    page.click("#whole")
    expect(page.locator("#wave")).to_contain_text("shaped by the wind, from each introduction")
    zero, one = (np.array([*pixel_of(page, (41, 31), n, n).values()]) for n in (-0.5, 0.5))
    for year in (1, 3, 6):
        page.locator("#scrub").fill(str(year))
        expect(page.locator("#year")).to_have_text(str(year))
        for source in ("simulated", "projected"):
            expect_rectangles((dashes(drawn(page, source)) - zero) / (one - zero), year, 0.25)


def test_a_patch_of_introductions_has_one_front_around_it(watch, edited):
    cells = [{"x": x, "y": 15, "stage": "large", "count": 1, "year": 2} for x in range(12, 27)]
    page = watch(edited({"start": {}, "introductions": cells}, None))
    page.click("#whole")
    zero, one = (np.array([*pixel_of(page, (41, 31), n, n).values()]) for n in (0, 1))
    x, y = ((dashes(drawn(page)) - zero) / (one - zero)).T
    reach = thistle_abm.project("nodding-thistle", "steady-wind").wave_speed.speed * 4 / 2
    assert x.size > 100
    assert np.hypot(x - x.clip(12, 26), y - 15) == pytest.approx(reach, abs=0.25)


def test_a_film_draws_the_same_fronts(two_introductions, monkeypatch):
    monkeypatch.setattr(PlaybackData, "view", [0, 0, 41, 31])
    film = list(pictures(playback_data(two_introductions, 10**7), progress=False))
    for year in (1, 3, 6):
        for left in (32, 458):  # Each map is 399 pixels on a side, and 41 cells.
            pixels = dashes(film[year].crop((left, 132, left + 399, 531)))
            expect_rectangles((20.5, 15.5) + (pixels - 199.5) * (1, -1) * 41 / 399, year, 0.25)


def test_a_run_that_dies_out_plays(watch, tmp_path):
    settings = {"grid": (21, 21), "years": 4, "replicates": 2, "workers": 1}
    doomed = {f"survival_{size}": 0 for size in ("small", "medium", "large")}
    results = thistle_abm.run("nodding-thistle", set=doomed, **settings)
    page = watch(results)
    for layer in ("arrival", "reached", "plants", "density"):
        page.check(f"[value={layer}]")
        play_through(page, 4)
    expect_census(page, results, 0, 4)
    expect(page.locator("#simulated-message")).to_have_text("Died out")
    expect(page.locator("#no-wave")).to_contain_text("no wave speed")
    with Image.open(thistle_abm.play(results, tmp_path / "film.gif")) as film:
        assert film.n_frames == 5


def test_a_one_year_run_plays_as_a_page_and_as_a_film(watch, tmp_path):
    settings = {"grid": (15, 9), "years": 1, "replicates": 2, "workers": 1}
    results = thistle_abm.run("nodding-thistle", "steady-wind", **settings)
    page = watch(results)
    for layer in ("arrival", "reached", "plants", "density"):
        page.check(f"[value={layer}]")
        play_through(page, 1)
        expect_census(page, results, 0, 1)
    with Image.open(thistle_abm.play(results, tmp_path / "film.gif")) as film:
        assert film.n_frames == 2


def test_a_run_without_maps_still_shows_its_numbers(watch):
    results = thistle_abm.run("platte-thistle", years=2, replicates=2, maps=0, workers=1)
    page = watch(results)
    play_through(page, 2)
    expect_census(page, results, 0, 2)
    expect(page.locator("#simulated-message")).to_contain_text("--maps")


def test_a_folder_from_the_first_release_plays_every_layer(watch):
    results = thistle_abm.open_results(Path(__file__).parents[2] / "formats" / "results-format-1")
    page, last = watch(results), int(results.census["year"].max())
    for layer in ("arrival", "reached", "plants", "density"):
        page.check(f"[value={layer}]")
        play_through(page, last)
        expect_census(page, results, 0, last)


def test_single_plants_are_those_on_record(watch):
    results = thistle_abm.run("platte-thistle", "weevil-clumped", years=1, replicates=1, workers=1)
    page = watch(results)
    page.check("[value=plants]")
    expect(page.locator("#layer-note")).to_contain_text("where the run put them")
    shown = page.evaluate("scene.simulated.plants")
    recorded = results.plants.query("year == 1")
    flowers = recorded.query("flowered == 1")
    assert min(len(flowers), len(results.flights)) > 0
    assert len(shown["rosettes"]) == census(results, 0, 1)["rosette"]
    assert [f["damage"] for f in shown["flowers"]] == pytest.approx(list(flowers.damage), abs=0.004)
    assert len(shown["flights"]) == len(results.flights)
    places = sorted(tuple(map(int, plant["at"])) for plant in shown["rosettes"] + shown["flowers"])
    assert places == sorted(zip(recorded.x, recorded.y, strict=True))


def test_names_stay_text_in_the_page_and_in_a_notebook(watch, visit, hostile_model, tmp_path):
    results = thistle_abm.run(hostile_model, HOSTILE, years=2, replicates=1, workers=1)
    page = watch(results)
    page.hover("#simulated-map")
    expect(page.locator("#readout")).to_contain_text(HOSTILE)
    notebook = tmp_path / "notebook.html"
    cell = f'<meta charset="utf-8"><link rel="icon" href="data:,">{results._repr_html_()}'
    notebook.write_text(cell, encoding="utf-8")
    for view in (page, visit(notebook.as_uri()).frame_locator("iframe")):
        for place in ("h1", "header .quiet", "#stage", "#census", "#legend", "#numbers-title"):
            expect(view.locator(place)).to_contain_text(HOSTILE)
        expect(view.locator("b:text-is('x')")).to_have_count(0)
        expect_census(view, results, 0, 2)


def test_a_phone_needs_no_sideways_scrolling_and_reads_a_cell_by_touch(watch, invasion):
    page = watch(invasion, viewport={"width": 360, "height": 740}, has_touch=True)
    for layer in ("plants", "reached", "arrival", "density"):
        page.check(f"[value={layer}]")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
    expect(page.locator("#play")).to_be_in_viewport()
    page.tap("#simulated-map")
    expect(page.locator("#readout")).to_be_in_viewport(ratio=1)


def test_a_million_cells_for_fifty_years_fit_a_page_that_says_it_coarsened(
    watch, model_file, tmp_path
):
    # Noise in every cell is what compresses worst. Seeds stay put, which keeps the run cheap.
    model = model_file("[stages.plant]\nfates.plant = 0.97\n")
    settings = {"grid": (1000, 1000), "start_density": {"plant": 30}, "years": 50}
    results = thistle_abm.run(
        model, replicates=1, workers=1, out=tmp_path / "run", report=False, **settings
    )
    page = watch(results)
    assert (tmp_path / "playback.html").stat().st_size < 20e6
    expect(page.locator("#coarsened")).to_contain_text("coarsened")
    # What keeps scrubbing smooth: a burst of moves draws the last of them, and queues none.
    burst = """async () => {
      const read = makeScene, years = [];
      makeScene = (choice) => (years.push(choice.index), read(choice));
      for (let index = 49; index >= 10; index--) transport.seek(index);
      await refreshing;
      return years;
    }"""
    assert page.evaluate(burst) == [10]
    assert page.evaluate("scene.simulated.frame.values.length") <= 512 * 512
    for year in (*range(50, 0, -7), 0):
        page.locator("#scrub").fill(str(year))
        expect_census(page, results, 0, year)
