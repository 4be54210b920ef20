"""What `plot` and `save` take: a result, a study, an assignment or a comparison."""

import pandas as pd

from ..evaluation.result import Result
from ..followers.equilibrium.assignment import Assignment
from ..models.errors import InputError
from .count_fit import CountFit, fit_chart
from .study import Study


class ComparisonTable(pd.DataFrame):
    """A row for each method. `best` is the best run's `Result`, which holds this table too."""

    _metadata = ["best"]
    best: Result

    @classmethod
    def of(cls, table: pd.DataFrame, best: Result) -> "ComparisonTable":
        compared = cls(table)
        compared.best = best
        return compared


def answer_in(given: object) -> Result | Study | Assignment:
    if isinstance(given, ComparisonTable):
        return given.best
    if not isinstance(given, Result | Study | Assignment):
        raise InputError(
            "expected what `solve`, `evaluate`, `compare`, `assign` or a study returned, not "
            f"{type(given).__name__}."
        )
    return given


def as_study(assignment: Assignment) -> Study:
    title = f"Traffic assignment by the {assignment.method} method"
    notes, tables = str(assignment).splitlines(), {"links": assignment.links}
    if groups := assignment.figures.get("groups"):
        tables = {"groups": pd.DataFrame(groups), **tables}
    charts = []
    if assignment.network.counts:
        fit = CountFit.of(assignment.network, assignment.flow)
        tables, charts = fit.tables | tables, [fit_chart(fit.points)]
    return Study(
        kind="assign",
        title=title,
        notes=notes,
        tables=tables,
        charts=charts,
        **assignment.to_dict(),
    )
