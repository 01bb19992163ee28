"""The colours of playback. Each ramp rises in lightness, so it reads under any colour blindness."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, LinearSegmentedColormap, ListedColormap, to_hex, to_rgb

COLOURS = {
    "night": "#0e1117",
    "panel": "#161b24",
    "line": "#2a3140",
    "text": "#eef1f6",
    "quiet": "#9aa5b5",
    "accent": "#d3a6ff",
    "ground": "#1b2a2e",
    "barren": "#07090d",
    # From Okabe & Ito's palette.
    "simulated": "#56b4e9",
    "projected": "#e69f00",
    "rosette": "#2fc79b",
    "seed": "#cfc6b0",
    "front": "#c9f7ff",
    "mark": "#ffffff",
}


def _upper(name: str, start: float) -> ListedColormap:
    """A colour map without its darkest part, which would be lost against the ground."""
    return ListedColormap(colormaps[name](np.linspace(start, 1, 256)))


RAMPS = {
    "density": _upper("magma", 0.22),
    "reached": _upper("viridis", 0.15),
    "arrival": _upper("viridis", 0.15).reversed(),
    "damage": _upper("plasma", 0.33),
    "habitat": LinearSegmentedColormap.from_list("habitat", [COLOURS["barren"], "#2b4143"]),
}
# Over this share of the density scale the colour fades in, so that a smooth tail has no false edge.
FADE = 0.14
# Land cover is darkened to this share of its brightness, so that plants stand out.
COVER_LIGHT = 0.6
_MOST_FILM_COVERS = 48


def darkened(colour: str) -> str:
    """A class's colour as playback draws it."""
    red, green, blue = (COVER_LIGHT * part for part in to_rgb(colour))
    return to_hex((red, green, blue))


def ramp_bytes(ramps: Mapping[str, Colormap]) -> dict[str, list[list[int]]]:
    """Each ramp as 256 triples of red, green and blue."""
    steps = np.linspace(0, 1, 256)
    return {name: ramp(steps, bytes=True)[:, :3].tolist() for name, ramp in ramps.items()}


def film_colours(covers: Sequence[str]) -> bytes:
    """At most 256 colours, as red, green and blue, for a film, its soft edges and its `covers`."""
    covers = covers[:_MOST_FILM_COVERS]
    rgb = {name: to_rgb(colour) for name, colour in COLOURS.items()}
    density = RAMPS["density"]
    shades: list[Any] = [
        list(rgb.values()),
        np.reshape([to_rgb(darkened(colour)) for colour in covers], (-1, 3)),
        density(np.linspace(0, 1, min(110, 140 - len(covers))))[:, :3],
        RAMPS["habitat"](np.linspace(0, 1, 16))[:, :3],
        *(
            np.linspace(ground, density(FADE / 2)[:3], 7)[1:]
            for ground in (rgb["ground"], rgb["barren"], RAMPS["habitat"](1.0)[:3])
        ),
        *(
            np.linspace(rgb["night"], rgb[ink], 13)[1:-1]
            for ink in ("text", "quiet", "accent", "simulated", "projected", "front")
        ),
    ]
    return bytes((255 * np.concatenate(shades)).round().astype(np.uint8).tobytes())
