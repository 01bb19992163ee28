"""Sphinx's settings for the manual. `make docs` builds it into build/manual."""

import re
from importlib.metadata import version as installed_version
from pathlib import Path

from pygments.lexers.special import TextLexer

DOCS = Path(__file__).resolve().parent

project = "thistle-abm"
author = "The thistle-abm developers"
release = installed_version(project)

extensions = ["myst_parser"]
myst_heading_anchors = 3
smartquotes = False  # It would turn the -- of an option into a dash.
highlight_language = "text"

html_theme = "furo"
html_title = f"thistle-abm {release}"
html_show_copyright = False
html_show_sourcelink = False
html_copy_source = False
html_static_path = ["manual.css"]
html_css_files = ["manual.css"]
# A browser does not let a page that was opened from disk fetch the excerpts.
html_show_search_summary = False


def add_contents(app, name, source):
    """Make the sidebar from the index's lists of links, so that the index stays plain Markdown."""
    if name != "index":
        return
    for title, body in re.findall(r"(?ms)^## (.*?)\n(.*?)(?=^## |\Z)", source[0]):
        pages = "\n".join(re.findall(r"(?m)^- \[.*?\]\((.*?)\.md\)", body))
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n{pages}\n```\n"


def name_files_outside(app, name, source):
    """Show a link to the rest of the repository as a path, since the site has only the manual."""

    def shown(link):
        target = (DOCS / name).parent.joinpath(link[2]).resolve()
        if target.is_relative_to(DOCS):
            return link[0]
        path = f"`{target.relative_to(DOCS.parent).as_posix()}`"
        return path if link[1] == path else f"{link[1]} ({path})"

    source[0] = re.sub(r"\[([^\[\]]+)\]\((\.\./[^)#]+)\)", shown, source[0])


def setup(app):
    """Called by Sphinx."""
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", add_contents)
    app.connect("source-read", name_files_outside)
