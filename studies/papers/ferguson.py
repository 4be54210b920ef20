"""Figure 2 of Ferguson et al. (2012), and their sensitivity findings, on a synthetic city."""

import pandas as pd

from ...heuristics.settings import QUICK
from ..problems import load
from ..study import Chart, lines
from .common import NOT_PUBLISHED, Claim, Lab, Reproduction, trend

_WHY = "The paper's city is not published. Ours is synthetic-transit."
_CASE = "synthetic-transit"


def run(lab: Lab) -> Reproduction:
    levels = [0.0, 0.15, 0.75] if lab.quick else [0.0, 0.05, 0.15, 0.25, 0.35, 0.5, 0.65, 0.75]
    base = load(_CASE).parameters
    changes = {
        "a larger α raises the objective": {"alpha": 1.2},
        "a larger β raises the objective": {"beta": 1.7},
        "smaller budgets raise the objective": {
            "capital_budget": base.capital_budget / 2,
            "operating_budget": base.operating_budget / 2,
        },
    }
    cases = [load(_CASE, uncertainty=level) for level in levels]
    cases += [load(_CASE, **change) for change in changes.values()]
    results = lab.solve_all("Transit", cases, method="ga", preset=QUICK if lab.quick else "default")
    table = pd.DataFrame(
        [
            (100 * level, *it)
            for level, result in zip(levels, results, strict=False)
            for it in result.design["frequency"].items()
        ],
        columns=["uncertainty", "route", "frequency"],
    )
    by_route = table.groupby("route", sort=False)["frequency"]
    steady, running = by_route.nunique() == 1, by_route.max() > 0
    usual = results[levels.index(base.uncertainty)]
    before, after = (usual.metrics[f"protected_access{when}"] or 0 for when in ("_before", ""))
    claims = [
        Claim(
            "Figure 2, routes with one frequency at every uncertainty",
            "14 of 29",
            f"{steady.sum()} of {len(steady)}, of which {(steady & ~running).sum()} stay closed",
            NOT_PUBLISHED,
            _WHY,
        ),
        trend(
            "Table 2: the plan improves access for protected people",
            after > before,
            f"{before:,.0f} to {after:,.0f}",
            f"{_WHY} The objective divides by the mean gap, so it can gain by closing routes.",
        ),
        *(
            trend(
                f"Section 4.3: {claim}",
                (result.objective or 0) > (usual.objective or 0) * (1 + 1e-6),
                f"{usual.objective:.5f} to {result.objective:.5f}",
                _WHY,
            )
            for claim, result in zip(changes, results[len(levels) :], strict=True)
        ),
    ]
    shown = table[table["route"].isin(by_route.mean().nlargest(6).index)]
    chart = Chart(
        title="Ferguson et al., Figure 2: the busiest routes by uncertainty",
        x_label="Uncertainty (± %)",
        y_label="Buses an hour",
        series=lines(shown, "uncertainty", "frequency", "route", "route {}"),
    )
    return Reproduction(claims, {"figure_2": table}, [chart])
