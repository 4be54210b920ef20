"""The answer of `benchmark`, and its table for a paper."""

import pandas as pd

from .latex.text import in_text
from .study import Study

# Each column of the paper's table, with its heading and its format.
_COLUMNS = {
    "best": ("Best", "{:.7g}"),
    "mean": ("Mean", "{:.7g}"),
    "spread": ("Std.\\ dev.", "{:.2g}"),
    "gap_to_best": ("Gap", "{:.2%}"),
    "seeds_found": ("Found", "{:.0%}"),
    "seconds_to_best": ("Time (s)", "{:.3g}"),
}


class Benchmark(Study):
    """A `Study` of methods on cases.

    - `runs`: a row for each run, with its `case`, `method`, `seed`, `objective`, `status`, `bound`,
      `evaluations`, `cpu_seconds` and `seconds`. A run that raised an error has that in `message`.
    - `summary`: a row for each case and method.
    """

    @property
    def runs(self) -> pd.DataFrame:
        return self.tables["runs"]

    @property
    def summary(self) -> pd.DataFrame:
        return self.tables["summary"]

    def to_latex(self) -> str:
        """The `summary` as a LaTeX `tabular`, which needs no package."""
        rows = [" & ".join(["Case", "Method", *(name for name, _ in _COLUMNS.values())]) + r" \\"]
        for case, own in self.summary.groupby("case", sort=False):
            rows.append(r"\hline")
            for at, row in enumerate(own.to_dict("records")):
                figures = (
                    "--" if pd.isna(row[column]) else form.format(row[column])
                    for column, (_, form) in _COLUMNS.items()
                )
                cells = "" if at else str(case), row["method"], *figures
                rows.append(" & ".join(map(in_text, cells)) + r" \\")
        opening = r"\begin{tabular}{ll" + "r" * len(_COLUMNS) + "}"
        return "\n".join([opening, r"\hline", *rows, r"\hline", r"\end{tabular}"])
