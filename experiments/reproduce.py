"""Run every paper's script, and write docs/concepts/reproduction.md."""

import maines_2013
import rose_2005
import shea_2010
import tenhumberg_2008
import tenhumberg_2015
from findings import DOCS

INTRODUCTION = """# Five published studies, reproduced

`make reproduce` writes this page from the scripts in `experiments/`, one for each paper. No
parameter is tuned. A gap of more than one in the last published digit is given its cause.
Two tables that belong to other people are read from the folder in `THISTLE_DATA`
(`platte-seeds-recruits.csv` and `boulder-precipitation.csv`). Without them,
their parts are left out.
"""

if __name__ == "__main__":
    sections = []
    for paper in (shea_2010, tenhumberg_2008, rose_2005, maines_2013, tenhumberg_2015):
        print(paper.__doc__, flush=True)
        sections.append(f"{paper.reproduce()}\n")
    page = DOCS / "concepts" / "reproduction.md"
    page.parent.mkdir(parents=True, exist_ok=True)
    page.write_text("\n".join([INTRODUCTION, *sections]), encoding="utf-8")
    print(f"Wrote {page}")
