"""The report: one HTML file that needs nothing else, and runs no script."""

import math
from pathlib import Path
from typing import NamedTuple

import jinja2
import pandas as pd

from ..evaluation.result import Result, route_in_words
from ..models.arrays import Fields
from .figures import Shown, show_changes, show_frame, show_metrics
from .meanings import meaning_of
from .plots import plot
from .study import Study
from .style import as_data_url

_MOST_ROWS = 200
_INTERRUPTED = "The run was interrupted. This is what it had found."
# How the warnings begin that a reader must meet before the maps.
_URGENT = (_INTERRUPTED, "The demand is synthetic", "This plan")
_NO_MAP = "There is no map, as the case has no coordinates."
_PROVED = {
    "optimal": "No other plan within the limits does better on the objective, in this model.",
    "local_optimum": "No small change to this plan does better, but a quite different one might.",
    "feasible": "This plan keeps within the limits. It is not proven to be the best.",
}
_EVIDENCE = ("counts", "progress", "timeline")
_DESCRIPTIONS = {
    "map": "Map of the plan",
    "access": "Map of the change in access, by zone",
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


def report_html(answer: Result | Study) -> str:
    page = _study_page(answer) if isinstance(answer, Study) else _result_page(answer)
    images: dict[str, str] = {}
    evidence: dict[str, str] = {}
    for name, figure in plot(answer).items():
        own = evidence if name in _EVIDENCE else images
        own[_DESCRIPTIONS.get(name, name)] = as_data_url(figure)
    warnings = [_INTERRUPTED, *answer.warnings] if answer.interrupted else answer.warnings
    source = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    return template.render(
        page, images=images, evidence=evidence, warnings=warnings, urgent=_URGENT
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


def _result_page(result: Result) -> Fields:
    review, narrow = result.review, []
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
        "seed": result.seed,
        **result.parameters,
        **{f"{name} (SHA-256)": digest for name, digest in result.input_hashes.items()},
        **{f"{name} version": version for name, version in result.versions.items()},
    }
    tables = dict(result.tables)
    wide = _tables({"comparison": tables.pop("comparison")} if "comparison" in tables else {})
    tables["what repeats this run"] = pd.DataFrame(
        [(name, str(figure)) for name, figure in record.items()], columns=["name", "value"]
    )
    has_no_map = result.design and not review.segments
    verdict = " ".join([result.verdict + _objective_in_words(result), *route_in_words(result)])
    run = [result.case, result.problem, f"method {result.method}", f"{result.seconds:.1f} s"]
    return {
        "title": review.summary or result.verdict,
        "subtitle": " · ".join(["Equilane", *filter(None, run)]),
        "headlines": review.headlines,
        "notes": [_NO_MAP] * bool(has_no_map),
        "assumptions": review.assumptions,
        "proved": " ".join([_PROVED.get(result.status, ""), verdict]).strip(),
        "checks": _tables({"count fit": tables.pop("count_fit")} if "count_fit" in tables else {}),
        "wide": wide,
        "narrow": narrow,
        "details": [
            _Section("Metrics, before and after", show_metrics(result, _MOST_ROWS)),
            *_tables(tables),
        ],
    }
