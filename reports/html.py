"""The report: one HTML file that needs nothing else, and runs no script."""

import math
from pathlib import Path
from typing import NamedTuple

import jinja2
import pandas as pd

from ..evaluation.result import BY_TIMETABLE, Result, route_in_words
from ..models.arrays import Fields
from .figures import Shown, show_changes, show_frame, show_metrics
from .meanings import meaning_of
from .plots import plot
from .pointing import WIDTH, Laid, overlay
from .study import Study
from .style import as_data_url

_MOST_ROWS = 200
_INTERRUPTED = "The run was interrupted. This is what it had found."
# How the warnings begin that a reader must meet before the maps.
_URGENT = (_INTERRUPTED, "The demand is synthetic", "This plan")
_NO_MAP = "There is no map, as the case has no coordinates."
_HOW_SURE = {
    "optimal": "No other plan within the limits does better by the chosen goal, in this model.",
    "local_optimum": "No small change to this plan does better, but a quite different one might.",
    "feasible": "This plan keeps within the limits. It is not proven to be the best.",
    "infeasible": "No plan keeps within the limits.",
    "no_solution": "No plan was found that keeps within the limits. There may still be one.",
}
_FIRST_HEADLINES = 3
_EVIDENCE = ("counts", "progress", "timeline")
_DESCRIPTIONS = {
    "map": "Map of the plan",
    "routes": "Map of the routes",
    "access": "Map of who gains and who loses, by zone",
    "traffic_before": "Map of flows and congestion before the plan",
    "traffic": "Map of flows and congestion after the plan",
    "traffic_change": "Map of the change in flows",
    "trade_off": "Welfare against the poorest group's loss, at lower and higher tolls",
    "counts": "Modelled flows against counts",
    "groups": "Each group's mean, before and after",
    "lorenz": "Lorenz curve, before and after",
    "timeline": "Each method's best objective and the bound, against time",
    "progress": "The best objective during the search, and the bound",
}


class _Section(NamedTuple):
    heading: str
    shown: Shown
    text: str = ""


class _Picture(NamedTuple):
    description: str
    source: str
    height: int
    spots: list[Laid]


def report_html(answer: Result | Study) -> str:
    page = _study_page(answer) if isinstance(answer, Study) else _result_page(answer)
    images: list[_Picture] = []
    evidence: list[_Picture] = []
    for name, figure in plot(answer).items():
        own = evidence if name in _EVIDENCE else images
        own.append(_Picture(_DESCRIPTIONS.get(name, name), as_data_url(figure), *overlay(figure)))
    warnings = [_INTERRUPTED, *answer.warnings] if answer.interrupted else answer.warnings
    source = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    return template.render(
        page, images=images, evidence=evidence, warnings=warnings, urgent=_URGENT, width=WIDTH
    ).lstrip()


def _tables(tables: dict[str, pd.DataFrame]) -> list[_Section]:
    return [
        _Section(name.replace("_", " ").capitalize(), show_frame(table, _MOST_ROWS))
        for name, table in tables.items()
    ]


def _study_page(study: Study) -> Fields:
    sections = _tables(study.tables)
    if study.kind == "sensitivity":
        leading = study.table.groupby("metric", sort=False).head(10)
        sections = _tables({"the first ten links for each metric": leading}) + sections
    subtitle = f"Equilane · {study.kind}"
    return {
        "title": study.title,
        "subtitle": subtitle,
        "notes": study.notes,
        "wide": sections[:1],
        "details": sections[1:],
    }


def _objective_in_words(result: Result) -> str:
    """An edit may have replaced the objective, so it is known by its value."""
    name = result.parameters.get("objective")
    names = [name] if name else ["total_cost", "expected_profit", "accessibility"]
    for metric in names:
        figure = result.metrics.get(metric)
        is_it = figure and math.isclose(figure, result.objective or 0, rel_tol=1e-12)
        if is_it and (meaning := meaning_of(metric, result.problem, result.review.time_is_cost)):
            return f" The objective is {metric}: {meaning}."
    return ""


def _how_sure(result: Result) -> str:
    if result.method == BY_TIMETABLE:
        return "The figures come from the two timetables, and take every vehicle to run on time."
    if result.method == "evaluate":
        keeps = "keeps within the limits" if result.is_feasible else "breaks a limit"
        return f"This plan was given, and {keeps}. No other plan was tried."
    if result.status != "optimal" and result.gain_share:
        share = math.floor(100 * result.gain_share)
        return f"{_HOW_SURE[result.status]} It gains at least {share}% of what any plan could."
    return _HOW_SURE[result.status]


def _people(result: Result, tables: dict[str, pd.DataFrame]) -> list[_Section]:
    """It takes its tables out of `tables`."""
    texts = {
        "disparity": ("Does each group get a fair share?", result.review.disparity),
        "scenario_disparity": ("Does each group get a fair share?", result.review.disparity),
        "disparity_of_trips": ("The same, by trips a day within a walk", ""),
    }
    return [
        _Section(heading, show_frame(_in_whole_persons(tables.pop(name)), _MOST_ROWS), text)
        for name, (heading, text) in texts.items()
        if name in tables
    ]


def _in_whole_persons(table: pd.DataFrame) -> pd.DataFrame:
    is_crowd = table["persons"].sum() >= 100
    return table.round(dict.fromkeys(("persons", "gainers", "losers"), 0 if is_crowd else 2))


def _reasons(result: Result, tables: dict[str, pd.DataFrame]) -> list[_Section]:
    """It takes its tables out of `tables`."""
    cost, outcome = result.details.get("cost_metric"), result.review.outcome
    units = f" A cost is in `{cost}`." * bool(cost) + f" An outcome is the mean {outcome}." * bool(
        outcome
    )
    texts = {
        "contributions": (
            "What each change adds",
            "The figures with only that change, and with all changes but that one. Such plans "
            "need not keep within the limits.",
        ),
        "alternatives": (
            "The next best plans",
            "A rank is either proven, or only that among the plans that were found.",
        ),
    }
    return [
        _Section(heading, show_frame(table.dropna(axis=1, how="all"), _MOST_ROWS), text + units)
        for name, (heading, text) in texts.items()
        if name in tables and len(table := tables.pop(name))
    ]


def _result_page(result: Result) -> Fields:
    review, narrow, tables = result.review, [], dict(result.tables)
    if review.groups:
        narrow = [
            _Section(
                "Each group",
                show_changes("group", review.groups),
                f"{review.measure}. A weight is the trips, people or probability.",
            ),
            _Section(
                "Who loses most",
                show_changes("who", review.losers),
                "" if review.losers else "No one is worse off.",
            ),
        ]
    record = {
        "method": result.method,
        "seconds": f"{result.seconds:.1f}",
        "seed": result.seed,
        **result.parameters,
        **{f"{name} (SHA-256)": digest for name, digest in result.input_hashes.items()},
        **{f"{name} version": version for name, version in result.versions.items()},
    }
    tables["what repeats this run"] = pd.DataFrame(
        [(name, str(figure)) for name, figure in record.items()], columns=["name", "value"]
    )
    has_no_map = result.design and not (review.segments or review.areas)
    verdict = " ".join([result.verdict + _objective_in_words(result), *route_in_words(result)])
    sure = _how_sure(result)
    cards = {
        "What to do": review.actions,
        "What it costs": [review.cost] * bool(review.cost),
        "How sure this is": [sure],
        "Who gains and who loses": [*review.headlines[:_FIRST_HEADLINES], *review.fairness],
    }
    return {
        "title": review.summary or sure,
        "subtitle": " · ".join(filter(None, ["Equilane", result.case])),
        "cards": {heading: lines for heading, lines in cards.items() if lines},
        "headlines": review.headlines[_FIRST_HEADLINES:],
        "notes": [_NO_MAP] * bool(has_no_map),
        "people": _people(result, tables),
        "narrow": narrow,
        "proved": f"{sure} {verdict}",
        "reasons": [
            *_tables({"comparison": tables.pop("comparison")} if "comparison" in tables else {}),
            *_reasons(result, tables),
        ],
        "checks": _tables({"count fit": tables.pop("count_fit")} if "count_fit" in tables else {}),
        "assumptions": review.assumptions,
        "details": [
            _Section("Metrics, before and after", show_metrics(result, _MOST_ROWS)),
            *_tables(tables),
        ],
    }
