import re
from pathlib import Path

import pytest

from thistle_abm import project

STORED = Path(__file__).with_name("model-format-1.toml")
(GUIDE,) = (Path(__file__).parents[2] / "docs").rglob("model-files.md")


@pytest.mark.parametrize(
    ("scenario", "survival", "banked"), [("home", 0.5, 24 * 0.5), ("away", 0.25, 24 * 0.25)]
)
def test_a_format_1_file_keeps_its_meaning(scenario, survival, banked):
    # Size changes no rate, so λ² − survival·λ − 0.25·banked = 0. An adult sets 20 + 4 seeds.
    expected = (survival + (survival**2 + banked) ** 0.5) / 2
    assert project(STORED, scenario, spread=False).growth_rate == pytest.approx(expected)


def test_every_whole_model_in_the_guide_projects_and_spreads(model_file):
    models = re.findall(r"```toml\nformat = 1\n(.*?)```", GUIDE.read_text("utf-8"), re.DOTALL)
    results = [project(model_file(body), repeats=5) for body in models]
    assert results[0].growth_rate == pytest.approx(2)  # λ² − 0.5·λ − 3 = 0
    assert all(result.wave_speed.speed > 0 for result in results)
