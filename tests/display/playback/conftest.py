import json
import os
import shutil

import numpy as np
import pytest

import thistle_abm

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
HOSTILE = "</script><b>x"


@pytest.fixture(scope="session")
def browser():
    """The system's Chromium. Where THISTLE_NEEDS_BROWSER is set, its absence is a failure."""
    names = ("chromium", "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        give_up = pytest.fail if os.environ.get("THISTLE_NEEDS_BROWSER") else pytest.skip
        give_up("Chromium is not installed: run `make browser`")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def visit(browser):
    """Open an address. The test fails on any console error, or any request for anything else."""
    faults, pages = [], []

    def open_page(address, **screen):
        page = browser.new_page(**{"viewport": {"width": 1400, "height": 900}} | screen)

        def stop(route):
            faults.append(f"requested {route.request.url}")
            route.abort()

        page.route(lambda url: not url.startswith(address), stop)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        pages.append(page)
        page.goto(address)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert faults == []


@pytest.fixture
def watch(visit, tmp_path):
    """Write the playback page of some results, and open it."""

    def open_results(results, **screen):
        path = thistle_abm.play(results, tmp_path / "playback.html", overwrite=True)
        page = visit(path.as_uri(), **screen)
        page.wait_for_selector("#year:not(:empty)")
        return page

    return open_results


@pytest.fixture(scope="session")
def invasion():
    """Three replicates, two of them mapped, on a grid that is not square."""
    settings = {"grid": (41, 31), "cell_size": 2, "years": 6, "replicates": 3, "maps": 2}
    return thistle_abm.run("nodding-thistle", "steady-wind", workers=1, **settings)


@pytest.fixture
def edited(invasion, tmp_path):
    """A copy of `invasion` whose record has other settings, and a shape of front."""

    def edit(settings, shape):
        folder = shutil.copytree(invasion.folder, tmp_path / "edited")
        record = invasion.record | {"settings": invasion.record["settings"] | settings}
        (folder / "run.json").write_text(json.dumps(record | {"front_shape": shape}))
        return thistle_abm.open_results(folder)

    return edit


@pytest.fixture
def two_introductions(edited):
    """Rectangular fronts: 0.4 c* to the north, 0.6 east, 0.2 south and 0.1 west."""
    shape = np.full(72, 5.0)
    shape[::18] = 0.4, 0.6, 0.2, 0.1
    founders = {"stage": "large", "count": 5}
    places = [{"x": 12, "y": 20, "year": 1}, {"x": 25, "y": 9, "year": 3}]
    return edited({"start": {}, "introductions": [founders | p for p in places]}, shape.tolist())


@pytest.fixture
def hostile_model(model_file):
    return model_file(f"""name = "{HOSTILE}"
[parameters]
survival = {{ value = 0.5, description = "{HOSTILE}", unit = "{HOSTILE}" }}
reach = {{ value = 1, unit = "m" }}
[dispersal.wind]
kernel = "gaussian"
sd = "reach"
[stages."{HOSTILE}"]
fates."{HOSTILE}" = "survival"
seeds = {{ mean = 1, to = "{HOSTILE}", dispersal = "wind" }}
[scenarios."{HOSTILE}"]
set.survival = 0.6
[run]
grid = [15, 15]
""")
