"""Numbers and tables as people read them, for the terminal and the report alike."""

import math
from typing import TYPE_CHECKING, NamedTuple

from ..evaluation.result import Change, Result
from .meanings import meaning_of

if TYPE_CHECKING:
    import pandas as pd

_PERCENTAGES = (
    "gap",
    "gap_to_best",
    "seeds_found",
    "gain_share",
    "price_of_fairness",
    "change",
    "change_of_others",
    "share_of_persons",
    "share_of_gainers",
    "share_of_losers",
    "difference",
)


class Shown(NamedTuple):
    """A table as text. `hidden` counts the rows that were left off."""

    header: list[str]
    rows: list[list[str]]
    is_numeric: list[bool]
    hidden: int = 0


def figure_text(cell: object, digits: int = 4) -> str:
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return "–"
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    is_large = isinstance(cell, float) and 10 ** (digits - 1) <= abs(cell) < 1e15
    if is_large or isinstance(cell, int):
        return f"{cell:,.0f}"
    return f"{cell + 0.0:,.{digits}g}" if isinstance(cell, float) else str(cell)


def _cell_text(column: str, cell: object) -> str:
    if not isinstance(cell, float) or math.isnan(cell):
        return figure_text(cell)
    if column in _PERCENTAGES:
        return f"{round(100 * cell, 4) + 0.0:{'+' * column.startswith('change')}.3g}%"
    if column == "seconds":
        return f"{cell:.1f}"
    return figure_text(cell, 8 if column.startswith(("objective", "bound")) else 5)


def _shown(columns: list[str], rows: list[list[object]], hidden: int = 0) -> Shown:
    is_numeric = [not any(isinstance(row[at], str) for row in rows) for at in range(len(columns))]
    texts = [[_cell_text(*pair) for pair in zip(columns, row, strict=True)] for row in rows]
    return Shown([name.replace("_", " ") for name in columns], texts, is_numeric, hidden)


def show_frame(table: "pd.DataFrame", most_rows: int) -> Shown:
    """A column of whole designs is for programs, and is left out."""
    table = table.drop(columns="design", errors="ignore")
    rows = table.head(most_rows).astype(object).to_numpy().tolist()
    return _shown(list(map(str, table.columns)), rows, len(table) - len(rows))


def _relative(before: float | None, after: float | None) -> float | None:
    return (after - before) / abs(before) if before and after is not None else None


def show_changes(who: str, changes: list[Change]) -> Shown:
    rows: list[list[object]] = [
        [
            change.name,
            change.weight,
            change.before,
            change.after,
            _relative(change.before, change.after),
        ]
        for change in changes
    ]
    return _shown([who, "weight", "before", "after", "change"], rows)


def show_metrics(result: Result, most_rows: int) -> Shown:
    metrics, context = result.metrics, (result.problem, result.review.time_is_cost)
    names = [name for name in metrics if not name.endswith("_before")]
    if len(names) > most_rows:
        # Metrics with an entry for each route or year give way to the single ones.
        families = [name.rpartition("_")[0] for name in names]
        names.sort(key=lambda name: families.count(name.rpartition("_")[0] or name) > 6)
    rows: list[list[object]] = [
        [name, metrics.get(f"{name}_before"), metrics[name], meaning_of(name, *context)]
        for name in names[:most_rows]
    ]
    return _shown(["metric", "before", "after", "meaning"], rows, len(names) - len(rows))
