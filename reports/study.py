"""The answer to a question that takes many solves: tables, charts and what they show."""

from html import escape
from typing import Any, Literal

import pandas as pd
from pydantic import ConfigDict, field_serializer, field_validator

from ..evaluation.result import FORMAT, Review, Stored, finite
from ..models.arrays import Fields


class Series(Stored):
    label: str
    x: list[float | str]
    y: list[float | None]
    style: Literal["line", "points", "rings", "bars", "steps"] = "line"
    # For each x, the two ends of a range around y.
    band: list[tuple[float | None, float | None]] = []

    @field_validator("y", mode="before")
    @classmethod
    def _gaps_are_none(cls, figures: Any) -> list[float | None]:
        return [finite(figure) for figure in figures]

    @field_validator("band", mode="before")
    @classmethod
    def _open_ends_are_none(cls, ranges: Any) -> list[tuple[float | None, ...]]:
        return [tuple(map(finite, ends)) for ends in ranges]


class Chart(Stored):
    title: str
    x_label: str
    y_label: str
    series: list[Series]
    # Whether x has a logarithmic scale.
    is_logarithmic: bool = False


class Study(Stored):
    """The answer to a question that takes many solves, such as a front or a sweep.

    - `kind` and `title`: what was asked. `kind` also tells its `result.json` from a `Result`'s.
    - `tables`: DataFrames by name. `table` is the main one.
    - `charts`, and `map` if there are links to draw: what `plot` draws.
    - `notes` and `warnings`: the findings and the doubts, in words.
    - `interrupted`: whether Ctrl-C ended it early.
    - `format`: that of the stored file.
    """

    model_config = ConfigDict(arbitrary_types_allowed=True)

    format: int = FORMAT
    kind: str
    title: str
    notes: list[str] = []
    warnings: list[str] = []
    interrupted: bool = False
    tables: dict[str, pd.DataFrame] = {}
    charts: list[Chart] = []
    map: Review | None = None

    @property
    def table(self) -> pd.DataFrame:
        """The main table."""
        return next(iter(self.tables.values()))

    @field_validator("tables", mode="before")
    @classmethod
    def _read_rows(cls, tables: Any) -> Any:
        if not isinstance(tables, dict):
            return tables
        return {
            name: pd.DataFrame(rows) if isinstance(rows, list) else rows
            for name, rows in tables.items()
        }

    @field_serializer("tables")
    def _write_rows(self, tables: dict[str, pd.DataFrame]) -> dict[str, list[Fields]]:
        return {name: records(table) for name, table in tables.items()}

    def __str__(self) -> str:
        return "\n\n".join([self.title, self.table.to_string(index=False), *self.notes])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{escape(note)}</p>" for note in (*self.notes, *self.warnings))
        return f"<h3>{escape(self.title)}</h3>{self.table.to_html(index=False)}{notes}"


def records(table: pd.DataFrame) -> list[Fields]:
    """The rows as JSON takes them, with None for a missing figure."""
    return [
        {str(name): finite(cell) if isinstance(cell, float) else cell for name, cell in row.items()}
        for row in table.astype(object).to_dict("records")
    ]


def lines(
    table: pd.DataFrame, x: str, y: str, by: str | None = None, label: str = "{}"
) -> list[Series]:
    """A line of `y` against `x` for each value of `by`."""
    groups = [(y, table)] if by is None else list(table.groupby(by, sort=False))
    return [
        Series(label=label.format(key), x=rows[x].tolist(), y=rows[y].tolist())
        for key, rows in groups
    ]
