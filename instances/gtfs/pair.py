"""Two feeds on like days and in one window, with the zones that judge them."""

import math
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...models.case import NetworkParameters
from ...models.errors import InputError
from ...models.zones import EVERYONE, Zones
from ..tables.sources import Sources, reading
from ..zones import with_the_rest
from .calendar import Calendar
from .day import Day
from .feed import feeds_in
from .importer import Request, zones_of
from .network import DECAY, TRANSFER_METRES, zone_table
from .running import running_trips


class FeedPair(NamedTuple):
    today: Day
    proposed: Day
    zones: Zones
    parameters: NetworkParameters
    notes: list[str]
    warnings: list[str]
    hashes: dict[str, str]


def read_pair(request: Request, proposed: Path, proposed_date: str | None) -> FeedPair:
    if not 0 < request.walk_radius < math.inf:
        raise InputError("--walk-radius must be above 0.")
    notes: list[str] = []
    with reading() as sources:
        listed, parameters = zones_of(request, sources, notes)
        then = running_trips(request.feeds, request.date, request.window, sources, notes, True)
        if proposed_date is None and (request.date or _covers(proposed, sources, then.window.day)):
            proposed_date = then.window.day.isoformat()
        try:
            now = running_trips([proposed], proposed_date, then.window.span, sources, notes, True)
        except InputError as error:
            if not str(error).startswith("no bus"):
                raise
            cause = str(error).replace("--date", "--proposed-date")
            raise InputError(f"{proposed.name}: {cause}") from error
        # Monday to Friday are alike.
        if max(then.window.day.weekday(), 4) != max(now.window.day.weekday(), 4):
            cause = f"today's service is of {then.window}, and the proposed of {now.window}"
            if proposed_date is None:
                raise InputError(f"{cause}. Name like days, with --date and --proposed-date.")
            sources.warnings.append(f"The days are unlike: {cause}.")
    radii = request.walk_radius, min(TRANSFER_METRES, request.walk_radius)
    header, *rows = zone_table(request.zones, listed, notes)
    columns = {
        str(name): np.array(own) for name, own in zip(header, zip(*rows, strict=True), strict=True)
    }
    everyone = columns["persons"]
    groups = {
        name.removesuffix("_persons"): np.minimum(own, everyone)
        for name, own in columns.items()
        if name.endswith("_persons") and own.any()
    }
    if request.groups or (groups["protected"] == everyone).all():
        del groups["protected"]
        notes[:] = [note for note in notes if not note.startswith("Protected persons are")]
    if "decay" not in parameters.model_fields_set:
        parameters = parameters.model_copy(update={"decay": DECAY})
    zones = Zones(
        {zone.name: zone.name for zone in listed},
        # Where groups may overlap, no one can say who is in none.
        groups | {EVERYONE: everyone} if len(groups) > 1 else with_the_rest(groups, everyone),
        columns["amenities"],
        {zone.name: zone.place for zone in listed},
        {zone.name: list(zone.outlines) for zone in listed if zone.outlines},
    )
    days = Day(then, *radii), Day(now, *radii)
    return FeedPair(*days, zones, parameters, notes, sources.warnings, sources.hashes)


def _covers(path: Path, sources: Sources, day: date) -> bool:
    return bool(Calendar(feeds_in([path], sources)).services(day))
