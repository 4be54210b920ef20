"""Two GTFS feeds side by side, whatever their routes and stops."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..evaluation.result import BY_TIMETABLE, Result
from ..exact.result_fields import versions
from ..instances.gtfs.importer import Request
from ..instances.gtfs.pair import read_pair
from ..reports.summaries.feeds import summarize
from ..reports.summaries.summary import attach

_STATED = {"decay", "cutoff", "min_gain_ratio", "notable_change"}


def compare_feeds(
    today: str | Path,
    proposed: str | Path,
    zones: str | Path,
    *,
    date: str | None = None,
    proposed_date: str | None = None,
    window: str | None = None,
    walk_radius: float = 400.0,
    protected: str | Sequence[str] = (),
    persons: str | None = None,
    amenities: str | None = None,
    census: str | Path | None = None,
    **settings: Any,
) -> Result:
    """Score the feed `proposed` against `today`'s by their timetables, for the people of `zones`.

    The `Result` has the tables `zones`, `routes`, `disparity` and `disparity_of_trips`. Its
    `objective` is the mean person's access.

    - `date` and `window`: by default today's busiest. The proposal takes the same, or
      `proposed_date`. If no date is named and it does not run then, it takes its own busiest.
    - `walk_radius`: the longest walk to a stop, in metres.
    - `protected`, `persons` and `amenities`: the zones' columns. Several `protected` may overlap.
    - `census`: a layer of people, to share out among the zones by area.
    - `settings`: such as `decay`, `cutoff`, `min_gain_ratio`, `notable_change` and `encoding`.
    """
    began, groups = time.monotonic(), [protected] if isinstance(protected, str) else [*protected]
    if persons is not None:
        settings[f"columns.{'census' if census else 'zones'}.persons"] = persons
    request = Request(
        [Path(today)], Path(zones), date, window, walk_radius, next(iter(groups), None), amenities,
        Path(census) if census else None, settings, groups if len(groups) > 1 else (),
    )  # fmt: skip
    pair = read_pair(request, Path(proposed), proposed_date)
    stated = pair.parameters.model_dump(
        mode="json", include=_STATED | pair.parameters.model_fields_set
    )
    result = Result(
        problem="feeds",
        case=f"{Path(proposed).name} against {Path(today).name}",
        method=BY_TIMETABLE,
        status="feasible",
        sense="maximize",
        versions=versions(),
        input_hashes=pair.hashes,
        parameters={
            "date": pair.today.window.day.isoformat(),
            "proposed_date": pair.proposed.window.day.isoformat(),
            "window": pair.today.window.span,
            "walk_radius": walk_radius,
            **stated,
        },
    )
    attach(result, summarize(pair))
    del result.tables["design"]
    result.list_tables()
    result.objective, result.seconds = result.metrics["access_everyone"], time.monotonic() - began
    return result
