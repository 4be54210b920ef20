"""The feeds that a case comes from, as one zip in its folder, and how they were read."""

import io
import json
import tempfile
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

from ...models.errors import InputError
from ..tables.sources import Sources, reading
from .day import Day
from .running import FeedParameters, running_trips

# By each feed's prefix: the text of its files, by name.
Files: TypeAlias = dict[str, dict[str, str]]
_ABOUT = "import.json"


def files_of(day: Day) -> Files:
    return {feed.prefix: feed.texts() for feed in day.read.feeds}


def zipped(files: Files, about: Mapping[str, object] | None = None) -> bytes:
    """One feed is a GTFS zip. Several are a zip of those."""
    members: dict[str, str | bytes] = dict(files.get("", {}))
    members |= {f"{name[:-1]}.zip": zipped({"": own}) for name, own in files.items() if name}
    members |= {_ABOUT: json.dumps(about)} if about else {}
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            # With no date, the same files give the same bytes.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def settings_of(day: Day) -> dict[str, object]:
    sources = day.read.feeds[0].sources
    return {
        "date": day.window.day.isoformat(),
        "window": day.window.span,
        "radii": [day.walk_radius, day.transfer_radius],
        "settings": {name: sources.setting(name) for name in ("broken_trips", "time_zone")},
    }


def unpacked(packed: bytes) -> tuple[Day, Files]:
    with tempfile.TemporaryDirectory() as folder, reading() as sources:
        (path := Path(folder, "feed.zip")).write_bytes(packed)
        try:
            about = json.loads(Sources().plain(path / _ABOUT))
            sources.habits = FeedParameters(**about["settings"])
            when, (walk_radius, transfer_radius) = (about["date"], about["window"]), about["radii"]
        except (InputError, KeyError, TypeError, ValueError) as error:
            raise InputError("the case's `feed` is not one that `import-gtfs` wrote.") from error
        day = Day(running_trips([path], *when, sources, [], True), walk_radius, transfer_radius)
        # These read files, which are about to go.
        _ = day.transfers
        return day, files_of(day)
