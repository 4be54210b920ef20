"""One look for every figure, in colours that colour-blind readers can tell apart."""

import base64
import io
import re
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette. Markers differ too, so that colour is never the only cue.
COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
GREY, PALE, INK = "#767676", "#C8C8C8", "#222222"
# In a plan's report, blue is always better or more service, and red worse or less.
LOSS, GAIN = COLOURS[:2]
# So what only needs telling apart, such as routes, has neither.
NEUTRAL = (
    "#117733", "#AA4499", "#B8860B", "#44AA99", "#5B2C83", "#7F7F19", "#E377C2", "#6B4226",
    "#66A61E", "#882255", "#00665E", "#9E7BD8",
)  # fmt: skip

_NOT_IN_XML = re.compile("[\\x00-\\x08\\x0b-\\x1f\\ud800-\\udfff\\ufffe\\uffff]")
_SETTINGS: dict[Any, Any] = {
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "svg.hashsalt": "equilane",
    # A user's name with a dollar sign in it is text, not a formula.
    "text.parse_math": False,
}


@contextmanager
def new_axes(title: str, size: tuple[float, float] = (6.4, 4.2)) -> Iterator[Axes]:
    """Axes on a figure that pyplot knows nothing of, so that no window ever opens."""
    with matplotlib.rc_context(_SETTINGS):
        axes = Figure(size, layout="constrained").add_subplot()
        axes.set_title(wrapped(title, size[0] - 0.8, 12))
        yield axes


def wrapped(text: str, inches: float, points: float) -> str:
    """Matplotlib's own wrapping reads dollar signs as a formula, whatever it is told."""
    width = int(72 * inches / (0.6 * points))
    return "\n".join(textwrap.fill(line, width) for line in text.split("\n"))


def figure_of(axes: Axes) -> Figure:
    assert isinstance(axes.figure, Figure)
    return axes.figure


def as_bytes(figure: Figure, kind: str, dpi: int = 130) -> bytes:
    image = io.BytesIO()
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(
            image, format=kind, dpi=dpi, metadata={"Date": None} if kind == "svg" else None
        )
    if kind == "svg":
        return _NOT_IN_XML.sub("?", image.getvalue().decode(errors="replace")).encode()
    return image.getvalue()


def as_data_url(figure: Figure) -> str:
    """A city's thousands of lines are far smaller as a picture."""
    lines = sum(
        len(collection.get_paths()) for axes in figure.axes for collection in axes.collections
    )
    kind, media = ("png", "png") if lines > 1500 else ("svg", "svg+xml")
    return f"data:image/{media};base64,{base64.b64encode(as_bytes(figure, kind, 190)).decode()}"
