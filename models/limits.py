"""Sizes past which Equilane refuses at once, instead of running out of time or memory."""

from typing import NamedTuple

from .errors import InputError


class Limit(NamedTuple):
    most: int
    unit: str

    def check(self, size: float, place: object, remedy: str = "") -> None:
        if size > self.most:
            shown = f"{size:,.0f}" if size < 1e15 else f"{size:.3g}"
            raise InputError(
                f"{place}: {shown} {self.unit} is past the limit of {self.most:,}. {remedy}".strip()
            )


# From this many pairs on, a model keeps them in arrays.
FEWEST_FOR_ARRAYS = 2000
# In origins × links: from this size on, an equilibrium takes many seconds.
REGIONAL = 10_000_000
# A table of more pairs is saved as matrices, and not as a list.
MOST_LISTED_PAIRS = 500_000

FILE_BYTES = Limit(2**30, "bytes")
UNPACKED_BYTES = Limit(2**32, "bytes when unpacked")
SHEET_CELLS = Limit(50_000_000, "cells")
LINKS = Limit(1_000_000, "links")
NODES = Limit(2_000_000, "nodes")
ZONES = Limit(10_000, "zones")
CENTRES = Limit(500, "centres")
TRANSIT_CELLS = Limit(50_000_000, "origins × destinations × routes")
ROUTE_STOPS = Limit(1000, "stops to draw routes on")
ROUTE_LINKS = Limit(1_000_000, "routes × links")
CURVE_PIECES = Limit(1_000_000, "links × segments")
SWEEP_POINTS = Limit(100_000, "points")
PLANS = Limit(1_000_000_000, "plans")
LOGIT_FLOWS = Limit(5_000_000, "destinations × links under logit")
SINGLE_LEVEL_FLOWS = Limit(2_000_000, "origin-link flow variables")
