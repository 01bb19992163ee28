"""Filling in the HTML templates. Every value is escaped, so users' text stays text."""

from pathlib import Path
from typing import Any

import jinja2

from thistle_abm.display import wording
from thistle_abm.files.writing import write_text

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("thistle_abm.display"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {"rough": wording.rough, "counted": wording.counted}
_TEMPLATES.filters["speed_if_clear"] = wording.speed_if_clear


def compile_templates(*templates: str) -> None:
    """Compile some templates now, which `render` would do on first use."""
    for template in templates:
        _TEMPLATES.get_template(template)


def render(template: str, **values: Any) -> str:
    """One self-contained page."""
    return _TEMPLATES.get_template(template).render(**values)


def write_page(path: Path, template: str, **values: Any) -> None:
    """Write a page, all or nothing."""
    write_text(path, render(template, **values))
