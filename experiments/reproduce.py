"""Run every paper's script, and write docs/concepts/reproduction.md."""

import maines_2013
import rose_2005
import shea_2010
import tenhumberg_2008
import tenhumberg_2015
from findings import DOCS

PAPERS = (shea_2010, tenhumberg_2008, rose_2005, maines_2013, tenhumberg_2015)
INTRODUCTION = """# Five published studies, reproduced

The built-in models come from five papers. This page puts each paper's numbers beside ours, and says
which do not come back. Ours are worked out from each model's rates, by the
[matrix projection or the forecast](projections.md). None is from a simulation of single plants.

| Term | Meaning |
|---|---|
| λ | The factor by which an uncrowded population multiplies each year. Above 1 it grows |
| c\\* | The speed at which the edge of an invasion advances in theory, in metres a year |
| Elasticity | The percentage change in λ or c\\* when one rate rises by 1% |
| IPM | An integral projection model: a matrix model in which size is continuous |

## How to read the tables

A row with no cause agrees with the paper to within one in the last published digit. Any other row
names the cause of its gap, and the range that this cause allows. The script stops with an error if
our number is outside that range.

| Cause | What it allows, besides the rounding of the published number |
|---|---|
| Other random numbers | Four standard errors of the difference between the two samples |
| Rounded inputs | The change if each were off by half of its last digit, in the worst direction |
| A round figure | Any value that rounds to it |
| A term left out | Exactly that term |
| A bootstrap median | The paper's own 5th to 95th percentiles |

A row marked **Not reproduced** has a gap with no cause that we can bound. Its range is then around
a second calculation of the same model, so it tests our arithmetic and not our agreement with the
paper. The second calculations, which also give the standard errors, are in `experiments/separate/`.
They share no code with the simulator.

## What was chosen to fit

Rates are as published, but four choices were made with the published results in view. Rows that
rest on them are weaker evidence than the rest.

- **Platte thistle's establishment** is 0.076, where the paper prints 0.067. It was chosen partly
  because it gives the published λ.
- **Platte thistle's size limits** are not printed, and were inferred.
- **Nodding thistle's sample of 10,000 seeds** is not printed. c\\* grows with the sample, and this
  size gives the published speeds.
- **Bull thistle's mowing and cropland** act as the paper's figures need, and not as its text says.

`make reproduce` writes this page from the scripts in `experiments/`, one for each paper. Two tables
that belong to other people are read from the folder in `THISTLE_DATA`: `platte-seeds-recruits.csv`
and `boulder-precipitation.csv`. `tests/README.md` says where to get them. Without them, their parts
are left out.
"""

if __name__ == "__main__":
    sections = []
    for paper in PAPERS:
        print(paper.__doc__, flush=True)
        found = paper.compare()
        paper.draw(found)
        sections.append(f"{found}\n")
    page = DOCS / "concepts" / "reproduction.md"
    page.parent.mkdir(parents=True, exist_ok=True)
    page.write_text("\n".join([INTRODUCTION, *sections]), encoding="utf-8")
    print(f"Wrote {page}")
