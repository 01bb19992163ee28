"""`thistle play`."""

from pathlib import Path
from typing import Annotated

import typer

import thistle_abm
from thistle_abm import own_process
from thistle_abm.cli import options
from thistle_abm.cli.options import option, switch


def play(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The result folder of a run.")],
    out: Annotated[Path | None, option("FILE", "Write .html, .gif or .mp4 instead.")] = None,
    stage: Annotated[
        str | None, option("NAME", "A stage or species to show alone; by default all but seeds.")
    ] = None,
    trait: Annotated[str | None, option("NAME", "Colour the map by this trait's mean.")] = None,
    replicate: Annotated[int, option("N", "The replicate to show; 0 by default.")] = 0,
    speed: Annotated[float, option("N", "Years a second; 2 by default.")] = 2,
    overwrite: Annotated[bool, switch("--overwrite", "Replace FILE if thistle wrote it.")] = False,
    json: options.Json = False,
) -> None:
    """Watch a run beside its spatial projection, in the browser or as a film.

    The spatial projection is the run's deterministic equivalent, on the same map.
    """
    play_run = thistle_abm.play  # This loads its libraries.
    own_process.resume_collecting()
    path = play_run(
        folder, out, stage=stage, trait=trait, replicate=replicate, speed=speed, overwrite=overwrite
    )
    size = path.stat().st_size
    if json:
        options.print_json({"file": str(path), "bytes": size})
    else:
        print(f"Playback: {path} ({size / 1e6:.2f} MB)")
