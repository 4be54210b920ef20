"""The one shape of every answer, and its stored form, `result.json`."""

import json
import math
from html import escape
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ..instances.tables.sources import Sources
from ..models.arrays import Fields
from ..models.errors import InputError

FORMAT = 1
# The method of a comparison of feeds.
BY_TIMETABLE = "timetable"

Status = Literal["optimal", "local_optimum", "feasible", "infeasible", "no_solution"]


class Stored(BaseModel):
    model_config = ConfigDict(extra="allow", allow_inf_nan=False)

    @classmethod
    def restore(cls, stored: Fields, path: Path) -> Self:
        if stored.get("format") != FORMAT:
            raise InputError(
                f"{path}: has format {stored.get('format')!r}, and this release reads {FORMAT}."
            )
        try:
            return cls.model_validate(stored)
        except ValidationError as error:
            fault = error.errors()[0]
            key = ".".join(map(str, fault["loc"]))
            raise InputError(f"{path}: is not a result: `{key}`: {fault['msg']}.") from error

    def to_dict(self) -> Fields:
        return self.model_dump(mode="json")


class Change(Stored):
    """How one group, or one trip or place, fares before and after."""

    name: str
    weight: float
    before: float | None
    after: float | None


class Segment(Stored):
    name: str
    kind: str
    start: tuple[float, float]
    end: tuple[float, float]
    # Before and after: the flow, and the flow as a share of the capacity.
    flow: tuple[float | None, float | None] | None = None
    load: tuple[float | None, float | None] | None = None
    # Its figures in words, where those are not flows.
    note: str = ""
    # The points between its ends.
    bends: list[tuple[float, float]] = []


class Area(Change):
    """A zone on the map, with its persons as its weight."""

    place: tuple[float, float]
    outlines: list[list[tuple[float, float]]] = []


class RouteNote(Stored):
    """What riders call a route, and its figures in words."""

    name: str
    figures: str
    runs: bool = True


class Review(Stored):
    """A plan as people read it. It holds all that a report shows."""

    summary: str = ""
    # What `groups`, `losers` and `lorenz` measure, with its unit.
    measure: str = ""
    higher_is_better: bool = False
    # Whether a trip's time includes tolls or distance, at the time that they are worth.
    time_is_cost: bool = False
    groups: list[Change] = []
    losers: list[Change] = []
    # The share of the measure that falls to the lowest 0%, 2%, ... 100%, before and after.
    lorenz: dict[str, list[float]] = {}
    places: dict[str, tuple[float, float]] = {}
    # Whether a file stated that those are longitudes and latitudes.
    is_on_globe: bool = False
    segments: list[Segment] = []
    # The kinds of segment to set off in colour, in the legend's order. The rest are grey.
    highlights: list[str] = []
    # In plain words: the plan in detail, its cost, each protected group's share, what else
    # changes, and what the figures rest on.
    actions: list[str] = []
    cost: str = ""
    fairness: list[str] = []
    headlines: list[str] = []
    assumptions: list[str] = []
    # What the table `disparity` measures, with its rule. Then the outcome in the tables on why.
    disparity: str = ""
    outcome: str = ""
    # Each zone's outcome, which `area_measure` names.
    areas_hold_costs: bool = False
    areas_weigh: str = "people"
    areas: list[Area] = []
    area_measure: str = ""
    # For each link that was counted: the count, and the flow if nothing is done.
    counted: list[tuple[float, float]] = []
    # At shares of the plan's tolls: the share, welfare, and the loss of the group `poorest`.
    trade_off: list[tuple[float, float, float]] = []
    poorest: str = ""
    # By bus route: the stops of each stretch that it runs.
    courses: dict[str, list[list[str]]] = {}
    route_notes: dict[str, RouteNote] = {}

    @property
    def has_roads(self) -> bool:
        """Whether its segments are roads, and not stretches of routes."""
        return not self.courses or any(segment.flow for segment in self.segments)


class Result(Stored):
    """A plan, and what was proved of it. `print` gives both in words.

    - `status`: "optimal", "local_optimum", "feasible", "infeasible" or "no_solution".
    - `objective`: the plan's value at a tight equilibrium, and `sense` its direction. On a region,
      `objective_error` estimates how far it is off.
    - `bound`: no plan of the model as edited beats it. `gap` is its relative distance from the
      objective. Both are None where nothing is proved.
    - `gain_share`: the plan's gain on doing nothing, over the most that the bound leaves possible.
    - `design`: the plan, by variable, as `evaluate` takes it.
    - `metrics`: the model's Expressions at the plan, by name.
    - `tables`: DataFrames by name, stored as CSV files. `table_names` lists them in the JSON,
      and `text_columns` their columns of text, which may look like numbers.
    - `feed`: for a case that came from GTFS, the plan as the bytes of `gtfs.zip`.
    - `review`: what the report shows, such as each group's figures before and after.
    - `warnings`: what to know before you trust it. `interrupted` is true after Ctrl-C.
    - `method`, `seconds` and `evaluations`: what ran, for how long, and how many plans it scored.
    - `details`: what the method adds. `route` names the algorithm, and `declined` says why each
      faster one stepped aside.
    - `history`: evaluations, seconds and the best objective, each time that it improved.
    - `bound_history`: seconds and the bound. A comparison's `timelines` have each method's best.
    - `problem`, `case`, `parameters`, `seed`, `versions`, `input_hashes` and `format`: what is
      needed to run it again.
    """

    format: int = FORMAT
    problem: str
    case: str = ""
    method: str
    status: Status
    sense: Literal["minimize", "maximize"]
    objective: float | None = None
    objective_error: float | None = None
    bound: float | None = None
    gap: float | None = None
    gain_share: float | None = None
    design: Fields = {}
    metrics: dict[str, float | None] = {}
    seconds: float = 0.0
    warnings: list[str] = []
    parameters: Fields = {}
    seed: int = 0
    versions: dict[str, str] = {}
    input_hashes: dict[str, str] = {}
    evaluations: int = 0
    interrupted: bool = False
    details: Fields = {}
    history: list[tuple[int, float, float]] = []
    bound_history: list[tuple[float, float]] = []
    timelines: dict[str, list[tuple[float, float]]] = {}
    review: Review = Review()
    table_names: list[str] = []
    text_columns: dict[str, list[str]] = {}
    tables: Fields = Field(default={}, exclude=True)
    feed: bytes = Field(default=b"", exclude=True, repr=False)

    def list_tables(self) -> None:
        """Set `table_names` and `text_columns` from the `tables` as they stand."""
        from pandas.api.types import infer_dtype

        self.table_names = list(self.tables)
        self.text_columns = {
            name: [str(column) for column, cells in table.items() if infer_dtype(cells) == "string"]
            for name, table in self.tables.items()
        }

    def to_dict(self) -> Fields:
        """JSON has no infinity, so an infinite objective is null, beside `is_infinite`."""
        if self.objective is None or math.isfinite(self.objective):
            return super().to_dict()
        return self.model_copy(update={"objective": None, "bound": None}).to_dict() | {
            "is_infinite": True
        }

    @classmethod
    def restore(cls, stored: Fields, path: Path) -> Self:
        result = super().restore(stored, path)
        if stored.get("is_infinite"):
            result.objective = math.inf if result.sense == "maximize" else -math.inf
            result.bound = result.objective if result.status == "optimal" else None
        return result

    @property
    def is_feasible(self) -> bool:
        return self.status in ("optimal", "local_optimum", "feasible")

    @property
    def verdict(self) -> str:
        """What was proved, in words."""
        if self.method == BY_TIMETABLE:
            return "Both feeds are scored by their timetables. No other plan was tried."
        if not self.is_feasible:
            if self.status == "no_solution":
                return "No feasible plan was found. That does not prove that there is none."
            is_given = self.method == "evaluate"
            return "This plan is not feasible." if is_given else "No plan meets the constraints."
        opening = f"Objective {self.objective:,.8g}"
        if self.objective_error is not None:
            opening += f" (to about {self.objective_error:.1g})"
        if self.status == "optimal":
            return f"{opening}, proven optimal."
        kind = "a local optimum" if self.status == "local_optimum" else "feasible"
        if self.bound is None:
            return f"{opening}: {kind}, with no bound on how much better a plan could be."
        share = f", a gap of {100 * self.gap:.3g}%" if self.gap and self.objective else ""
        bounded = f"{opening}: {kind}. No plan can beat {self.bound:,.8g}{share}."
        if self.gain_share is None:
            return bounded
        gain = math.floor(1000 * self.gain_share) / 10
        return f"{bounded} It achieves at least {gain:g}% of the most possible gain."

    def __str__(self) -> str:
        lines = [
            self.review.summary,
            self.verdict,
            *(f"Warning: {warning}" for warning in self.warnings),
        ]
        return "\n".join(filter(None, lines))

    def __repr__(self) -> str:
        return f"Result({self.method}, {self.status}, objective={self.objective}, gap={self.gap})"

    def _repr_html_(self) -> str:
        import pandas as pd

        text = "".join(f"<p>{escape(line)}</p>" for line in str(self).splitlines())
        rows = [(group.name, group.before, group.after) for group in self.review.groups]
        groups = pd.DataFrame(rows, columns=[self.review.measure, "before", "after"])
        return text + (groups.to_html(index=False) if rows else "")


def route_in_words(result: Result) -> list[str]:
    """How the plan was found, and why each faster way stepped aside."""
    route, declined = result.details.get("route"), result.details.get("declined")
    found = [f"Route: {route}."] if route and route != result.method else []
    reasons = declined.items() if isinstance(declined, dict) else ()
    return [*found, *(f"Not used, {name}: {str(why).rstrip('.')}." for name, why in reasons)]


def finite(number: Any) -> float | None:
    """JSON has no infinity and no NaN, so an undefined figure is None."""
    return float(number) + 0.0 if number is not None and math.isfinite(number) else None


def read_json(path: Path) -> Fields:
    try:
        content = json.loads(Sources().plain(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: is not valid JSON: {error.msg}.") from error
    except RecursionError as error:
        raise InputError(f"{path}: is nested too deeply.") from error
    if not isinstance(content, dict):
        raise InputError(f"{path}: must hold one JSON object.")
    return content
