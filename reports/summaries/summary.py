"""What a problem has to say about a plan, and how that becomes part of a result."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from ...algebra.pyomo_types import Model
from ...evaluation.result import Area, Change, Result, Review, RouteNote, Segment, finite
from ...models import equity
from ...models.arrays import Fields, Floats
from ...models.network import Network

_LOSERS, _MOST_DRAWN = 10, 12_000
# Changes below this share are the noise of an equilibrium.
NOISE = 1e-7


@dataclass(frozen=True)
class Outcomes:
    """How each trip or place fares. `groups` holds each group's part of the weights."""

    measure: str
    higher_is_better: bool
    names: Sequence[str]
    weights: Floats
    before: Floats
    after: Floats
    groups: Mapping[str, Floats] = field(default_factory=dict)
    # False where the entries are futures, which the weights then give the chances of.
    are_people: bool = True

    @property
    def subject(self) -> str:
        """The measure within a sentence, as `travel time per trip`."""
        return re.split(r" \(|,", self.measure)[0].lower()

    @property
    def loss(self) -> Floats:
        """The relative change for the worse."""
        with np.errstate(divide="ignore", invalid="ignore"):
            change = np.nan_to_num((self.after - self.before) / np.abs(self.before))
        return -change if self.higher_is_better else change


@dataclass
class Summary:
    # The plan in words.
    sentence: str
    outcomes: Outcomes | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    metrics: dict[str, float | None] = field(default_factory=dict)
    places: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    is_on_globe: bool = False
    segments: list[Segment] = field(default_factory=list)
    highlights: list[str] = field(default_factory=list)
    time_is_cost: bool = False
    headlines: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    areas: list[Area] = field(default_factory=list)
    area_measure: str = ""
    counted: list[tuple[float, float]] = field(default_factory=list)
    trade_off: list[tuple[float, float, float]] = field(default_factory=list)
    poorest: str = ""
    # How each zone's persons fare, whether or not that is the main outcome: by their access, or
    # else by the time of their trips.
    by_zone: Outcomes | None = None
    # In words: the plan in detail, its cost, how each protected group fares, and what
    # `disparity` measures.
    actions: list[str] = field(default_factory=list)
    cost: str = ""
    fairness: list[str] = field(default_factory=list)
    disparity: str = ""
    # The groups that are protected by default, if not all named ones are.
    protected: Sequence[str] = ()
    route_notes: dict[str, RouteNote] = field(default_factory=dict)
    courses: dict[str, list[list[str]]] = field(default_factory=dict)
    feed: bytes = b""
    # By link: its `flow` and `load`, as a segment holds them.
    traffic: dict[str, Fields] = field(default_factory=dict)

    def draw(self, network: Network, kinds: Mapping[str, str], highlights: Sequence[str]) -> None:
        """Map the links whose ends have coordinates. Those not in `kinds` are plain roads."""
        self.places = {
            node: at for node, at in network.coordinates.items() if node in network.nodes
        }
        self.is_on_globe = network.is_on_globe
        self.highlights = [kind for kind in highlights if kind in kinds.values()]
        self.segments = [
            Segment(
                name=link.name,
                kind=kinds.get(link.name, "road"),
                start=self.places[link.tail],
                end=self.places[link.head],
                bends=list(network.bends.get(link.name, ())),
                **self.traffic.get(link.name, {}),
            )
            for link in network.links
            if {link.tail, link.head} <= self.places.keys() and link.name not in network.turns
        ]
        if len(self.segments) > _MOST_DRAWN and self.traffic:
            self.assumptions.append(
                f"The maps show the plan's links and the busiest others, {_MOST_DRAWN:,} of "
                f"{len(self.segments):,}. The table of links has them all."
            )
            self.segments = sorted(self.segments, key=_prominence)[-_MOST_DRAWN:]


def _prominence(segment: Segment) -> tuple[bool, float]:
    return segment.kind != "road", max(filter(None, segment.flow or ()), default=0.0)


# Solves another model by the method and options of the solve in hand.
Resolve: TypeAlias = Callable[[Model], Result]


def attach(result: Result, summary: Summary) -> None:
    result.warnings += summary.warnings
    result.metrics |= summary.metrics
    result.tables = {"design": _design_table(result), **summary.tables}
    result.list_tables()
    result.feed = summary.feed
    shown = summary.by_zone or summary.outcomes
    result.review = review = Review(
        summary=summary.sentence,
        places=dict(summary.places),
        is_on_globe=summary.is_on_globe,
        segments=summary.segments,
        highlights=summary.highlights,
        time_is_cost=summary.time_is_cost,
        headlines=summary.headlines,
        assumptions=summary.assumptions,
        areas=summary.areas,
        area_measure=summary.area_measure,
        counted=summary.counted,
        trade_off=summary.trade_off,
        poorest=summary.poorest,
        courses=summary.courses,
        route_notes=summary.route_notes,
        actions=summary.actions,
        cost=summary.cost,
        fairness=summary.fairness,
        disparity=summary.disparity,
        areas_hold_costs=shown is not None and not shown.higher_is_better,
        areas_weigh="trips" if summary.by_zone is None else "people",
    )
    if (outcomes := summary.outcomes) is None:
        return
    review.measure, review.higher_is_better = outcomes.measure, outcomes.higher_is_better
    groups = {
        **outcomes.groups,
        "everyone" if outcomes.are_people else "expected": outcomes.weights,
    }
    review.groups = [
        _mean(name, weights, outcomes) for name, weights in groups.items() if weights.any()
    ]
    loss = outcomes.loss
    review.losers = [
        Change(
            name=outcomes.names[row],
            weight=outcomes.weights[row],
            before=finite(outcomes.before[row]),
            after=finite(outcomes.after[row]),
        )
        for row in np.argsort(-loss, kind="stable")[:_LOSERS]
        if loss[row] > NOISE
    ]
    for when, values in (("before", outcomes.before), ("after", outcomes.after)):
        are_amounts = (np.isfinite(values) & (values >= 0)).all()
        if outcomes.are_people and outcomes.weights.any() and are_amounts:
            # Each measure sorts, which is quick on what is sorted already.
            order = np.argsort(values, kind="stable")
            values, weights = values[order], outcomes.weights[order]
            curve = equity.lorenz(values, weights)
            review.lorenz[when] = np.interp(np.linspace(0, 1, 51), *curve).tolist()
            suffix = "_before" if when == "before" else ""
            for name, figure in _inequality(values, weights).items():
                result.metrics.setdefault(f"outcome_{name}{suffix}", finite(figure))


def _inequality(values: Floats, weights: Floats) -> dict[str, float]:
    return {
        "gini": equity.gini(values, weights),
        "theil": equity.theil(values, weights).total,
        "atkinson": equity.atkinson(values, weights),
        "palma": equity.palma(values, weights),
    }


def _mean(name: str, weights: Floats, outcomes: Outcomes) -> Change:
    counts = weights > 0
    before, after = (
        finite(np.average(values[counts], weights=weights[counts]))
        for values in (outcomes.before, outcomes.after)
    )
    return Change(name=name, weight=weights.sum(), before=before, after=after)


def _design_table(result: Result) -> pd.DataFrame:
    rows = [
        (name, index, number)
        for name, values in result.design.items()
        for index, number in (values if isinstance(values, dict) else {"": values}).items()
    ]
    return pd.DataFrame(rows, columns=["variable", "index", "value"])


def in_words(names: Sequence[str], limit: int = 12) -> str:
    """`a, b and c`."""
    if len(names) > limit:
        return f"{', '.join(names[:limit])} and {len(names) - limit} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
