"""`thistle app`, as its own process on a port of its own choosing."""

import re
import socket
import subprocess
import sys

import psutil
import pytest
from matplotlib.figure import Figure
from playwright.sync_api import expect

import thistle_abm
from thistle_abm.display.live.choices import Choices
from thistle_abm.display.live.invasion import LiveInvasion
from thistle_abm.display.live.pictures import draw_agents
from thistle_abm.display.live.server import local_only

HOSTILE = "</script><b>x"
PATIENCE = {"timeout": 20_000}


@pytest.fixture
def serve():
    """Start the app, and return its address."""
    started = []

    def start(*arguments):
        command = [sys.executable, "-m", "thistle_abm", "app", "--no-browser", *arguments]
        started.append(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
        said = ""
        for line in started[-1].stderr:
            said += line
            if found := re.search(r"http://[\d.]+:\d+", line):
                sockets = psutil.Process(started[-1].pid).net_connections()
                assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
                return found[0]
        pytest.fail(said)

    yield start
    for process in started:
        process.terminate()
        assert "Traceback" not in process.communicate(timeout=60)[1]


def pick(page, label, option):
    page.locator(".v-select", has_text=label).click()
    page.get_by_role("listbox").get_by_text(option, exact=True).click()
    page.keyboard.press("Escape")


def expect_theory(page, *model):
    theory = thistle_abm.project(*model)
    expect(page.locator(".lambda")).to_have_text(f"λ = {theory.growth_rate:.4f}", **PATIENCE)
    speed = f"c* = {theory.wave_speed.speed:.3g} m/yr" if theory.wave_speed else "No c*"
    expect(page.locator(".wave")).to_have_text(speed)


@pytest.mark.slow
def test_the_agents_counts_are_the_census_of_the_same_run(serve, visit):
    page = visit(serve("platte-thistle"))
    census = thistle_abm.run("platte-thistle", engine="mesa", years=3, replicates=1).census
    for year, count in zip(census["year"], census["count"], strict=True):
        expect(page.locator(".year")).to_have_text(f"Year {year}", **PATIENCE)
        expect(page.locator(".count")).to_have_text(f"{count:,}")
        page.get_by_role("button", name="Step").click()
    page.get_by_role("button", name="Restart").click()
    expect(page.locator(".year")).to_have_text("Year 0", **PATIENCE)
    page.get_by_role("button", name="Play").click()
    expect(page.locator(".year")).to_have_text(re.compile(r"Year [2-9]"), **PATIENCE)
    page.get_by_role("button", name="Pause").click()
    expect(page.get_by_role("button", name="Step")).to_be_enabled(**PATIENCE)


@pytest.mark.slow
def test_sliders_and_choices_change_the_theory_and_names_stay_text(serve, visit, hostile_model):
    page = visit(serve(str(hostile_model)))
    # One stage that survives with s and leaves one seedling has λ = s + 1.
    expect(page.locator(".lambda")).to_have_text("λ = 1.5000", **PATIENCE)
    for place in (".name", ".stage-name", ".slider .quiet", ".slider .value"):
        expect(page.locator(place).first).to_contain_text(HOSTILE)
    # With Gaussian flights, c* is in proportion to their SD.
    before = float(page.locator(".wave").inner_text().split()[2])
    page.locator(".slider", has_text="reach").get_by_role("slider").press("End")
    expect(page.locator(".wave")).not_to_contain_text(f"= {before:g} ", **PATIENCE)
    after = float(page.locator(".wave").inner_text().split()[2])
    assert after == pytest.approx(2 * before, rel=0.01)  # Each is shown to three figures.
    page.get_by_role("slider").first.press("End")
    expect(page.locator(".lambda")).to_have_text("λ = 2.0000", **PATIENCE)
    expect_theory(page, hostile_model, (), {"survival": 1, "reach": 2})
    pick(page, "Scenarios", HOSTILE)
    expect(page.locator(".lambda")).to_have_text("λ = 1.6000", **PATIENCE)
    expect(page.locator("b:text-is('x')")).to_have_count(0)
    expect(page.locator(".scenario")).to_have_text(HOSTILE)
    pick(page, "Model", "bull-thistle")
    expect_theory(page, "bull-thistle")


def test_the_apps_front_leans_downwind(model_file):
    model = model_file("""[dispersal.wind]
kernel = "gaussian"
sd = 1
wind_rose = [[270, 3, 9], [90, 3, 1]]
[stages.plant]
seeds = { mean = 2, to = "plant", dispersal = "wind" }
""")
    invasion, ax = LiveInvasion(Choices(str(model)), 1), Figure().add_subplot()
    draw_agents(ax, invasion, invasion.step())
    east, north = ax.lines[0].get_data()
    # The wind comes mostly from the west, and c* is the speed downwind.
    assert -east.min() < east.max() <= invasion.theory.wave_speed.speed * (1 + 1e-9)
    assert north.max() == pytest.approx(-north.min(), rel=0.01)


def test_of_two_alternative_scenarios_the_later_stands():
    chosen = Choices("nodding-thistle").with_scenarios(["france", "gallfly", "australia"])
    assert set(chosen.scenarios) == {"australia", "gallfly"}


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "solara", None)
    with pytest.raises(thistle_abm.InputError, match=re.escape("pip install 'thistle-abm[app]'")):
        thistle_abm.serve_app(browser=False)


def test_a_port_in_use_is_bad_input():
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(thistle_abm.InputError, match="Choose another"),
    ):
        thistle_abm.serve_app(port=taken.getsockname()[1], browser=False)


@pytest.mark.parametrize(
    ("host", "origin", "path", "status"),
    [
        ("127.0.0.1:9", "http://localhost:9", "/", 200),
        ("other.invalid:9", None, "/", 403),
        ("127.0.0.1:9", "http://other.invalid", "/", 403),
        ("127.0.0.1:9", None, "/_solara/cdn/absent.js", 404),
    ],
)
def test_only_its_own_pages_are_served(tmp_path, host, origin, path, status):
    sent = []

    async def application(scope, receive, send):
        await send({"type": "http.response.start", "status": 200, "headers": []})

    async def send(message):
        sent.append(message)

    headers = [(k, v.encode()) for k, v in ((b"host", host), (b"origin", origin)) if v]
    request = local_only(application, 9, tmp_path)(
        {"type": "http", "path": path, "headers": headers}, None, send
    )
    with pytest.raises(StopIteration):  # Nothing in it waits, so it needs no event loop.
        request.send(None)
    assert sent[0]["status"] == status
