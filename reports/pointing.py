"""What a reader can point at on a map. The report lays it over the picture, with no script."""

from typing import Literal, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import shapely
from matplotlib.figure import Figure

from ..models.arrays import Floats

# The overlay is this many units wide. A disc is a line of no length with round ends.
WIDTH = 1000
_MOST_SPOTS = 4000


class Spot(NamedTuple):
    kind: Literal["area", "line", "disc"]
    # Its rings or lines, in the map's coordinates.
    parts: list[Floats]
    name: str
    figures: str


class Laid(NamedTuple):
    """A spot on the overlay, and where its words stand."""

    spot: Spot
    path: str
    x: int
    y: int
    anchor: str


SPOTS: WeakKeyDictionary[Figure, list[Spot]] = WeakKeyDictionary()


def overlay(figure: Figure) -> tuple[int, list[Laid]]:
    """Its height and spots, once the figure has been drawn. The last lie on top, and are kept."""
    height = round(WIDTH * figure.get_figheight() / figure.get_figwidth())
    axes, laid = figure.axes[0], []
    to_figure = axes.transData + figure.transFigure.inverted()
    (left, bottom), (right, top) = axes.get_position().get_points() * [WIDTH, -height] + [0, height]
    for spot in SPOTS.get(figure, [])[-_MOST_SPOTS:]:
        parts = [to_figure.transform(own) * [WIDTH, -height] + [0, height] for own in spot.parts]
        points = np.vstack(parts)
        seen = points[((points >= [left, top]) & (points <= [right, bottom])).all(axis=1)]
        if len(seen):
            x, y = seen[len(seen) // 2] if len(seen) > 2 and spot.kind == "line" else seen.mean(0)
            anchor = ("start", "middle", "end")[min(int(3 * x / WIDTH), 2)]
            path = "".join(_path(part, spot.kind) for part in parts)
            laid.append(Laid(spot, path, round(x), round(y - 62 if y > 110 else y + 48), anchor))
    return height, laid


def _path(points: Floats, kind: str) -> str:
    if len(points) > 4:
        points = shapely.get_coordinates(shapely.simplify(shapely.linestrings(points), 1.0))
    ending = {"area": "z", "line": "", "disc": "h0"}[kind]
    return "M" + " ".join(f"{x:.0f} {y:.0f}" for x, y in points.tolist()) + ending
