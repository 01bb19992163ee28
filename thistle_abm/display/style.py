"""The look that every figure shares."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import matplotlib

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# From Okabe & Ito's palette, which stays distinct under each kind of colour blindness.
SIMULATED = "#0072B2"
PROJECTED = "#D55E00"
THIRD = "#009E73"
NEUTRAL = "#5b6470"
INK = "#1f2630"
FONTS = ["Arial", "Helvetica", "Liberation Sans", "DejaVu Sans"]
_DPI = 150  # of the parts of a figure that are drawn as pixels

_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # Users' names are text, dollar signs included.
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "thistle",
    "font.size": 10,
    "font.sans-serif": FONTS,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": NEUTRAL,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.color": NEUTRAL,
    "ytick.color": NEUTRAL,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "figure.constrained_layout.use": True,
}


@contextmanager
def styled() -> Iterator[None]:
    """Draw in the house style, leaving the caller's own Matplotlib settings as they were."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser has its own fonts.
        yield


def axes_or_current(ax: "Axes | None") -> "Axes":
    """`ax`, or pyplot's current axes."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.gca()


def label(name: object, most: int = 32) -> str:
    """A user's name, short enough for an axis."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    return text if len(text) <= most else f"{text[: most - 1]}…"


def as_image(figure: "Figure", *, trimmed: bool = False) -> str:
    """A figure as an SVG data URI, so that a page needs no other file. It may be `trimmed`."""
    from matplotlib.backends.backend_svg import FigureCanvasSVG

    drawing, metadata = io.BytesIO(), {"Date": None, "Creator": None}
    if trimmed:
        figure.savefig(drawing, format="svg", dpi=_DPI, metadata=metadata, bbox_inches="tight")
    else:  # `savefig` would draw it twice.
        figure.set_dpi(_DPI)
        FigureCanvasSVG(figure).print_svg(drawing, metadata=metadata)  # type: ignore[no-untyped-call]
    return svg_address(drawing.getvalue())


def svg_address(drawing: bytes) -> str:
    """The data URI of an SVG file."""
    return f"data:image/svg+xml;base64,{base64.b64encode(drawing).decode()}"
