"""Figure 2 and Table 2 of Ferguson et al. (2012), and their sensitivity findings."""

import pandas as pd

from ...evaluation.result import Result
from ...methods.building import build, with_parameters
from ...methods.problems import load
from ...methods.solving import evaluate
from ...models.case import Case
from ...models.ga_settings import QUICK
from ...reports.study import Chart, lines
from .common import NOT_PUBLISHED, Claim, Lab, Reproduction, trend

_CASE, _UNCORRELATED = "synthetic-corridors", "synthetic-transit"
_WHY = f"The paper's city is not published. Ours is {_CASE}."
_SECONDS_FOR_A_PROOF = 60.0


def run(lab: Lab) -> Reproduction:
    levels = [0.0, 0.15, 0.75] if lab.quick else [0.0, 0.05, 0.15, 0.25, 0.35, 0.5, 0.65, 0.75]
    city, other = (
        load(case, realizations=2 if lab.quick else 20) for case in (_CASE, _UNCORRELATED)
    )
    changes = {
        "a larger α raises the objective": {"alpha": 1.2},
        "a larger β raises the objective": {"beta": 1.7},
        "smaller budgets raise the objective": {
            "capital_budget": city.parameters.capital_budget / 2,
            "operating_budget": city.parameters.operating_budget / 2,
        },
    }
    cases = [with_parameters(city, uncertainty=level) for level in levels]
    cases += [with_parameters(city, **change) for change in changes.values()]
    preset = QUICK if lab.quick else "default"
    *results, contrast = lab.solve_all("Transit", [*cases, other], method="ga", preset=preset)
    usual = results[levels.index(city.parameters.uncertainty)]

    done = _figure_2(dict(zip(levels, results, strict=False)))
    done.claims += _table_2(city, usual, contrast)
    done.claims += [
        trend(
            f"Section 4.3: {claim}",
            (result.objective or 0) > (usual.objective or 0) * (1 + 1e-6),
            f"{usual.objective:.5f} to {result.objective:.5f}",
            _WHY,
        )
        for claim, result in zip(changes, results[len(levels) :], strict=True)
    ]
    done.tables["table_2"] = _most_protected(usual)
    _add_methods(lab, city, done)
    return done


def _figure_2(by_level: dict[float, Result]) -> Reproduction:
    table = pd.DataFrame(
        [
            (100 * level, *item)
            for level, result in by_level.items()
            for item in result.design["frequency"].items()
        ],
        columns=["uncertainty", "route", "frequency"],
    )
    by_route = table.groupby("route", sort=False)["frequency"]
    steady, running = by_route.nunique() == 1, by_route.max() > 0
    claim = Claim(
        "Figure 2, routes with one frequency at every uncertainty",
        "14 of 29",
        f"{steady.sum()} of {len(steady)}, of which {(steady & ~running).sum()} stay closed",
        NOT_PUBLISHED,
        _WHY,
    )
    shown = table[table["route"].isin(by_route.mean().nlargest(6).index)]
    chart = Chart(
        title="Ferguson et al., Figure 2: the busiest routes by uncertainty",
        x_label="Uncertainty (± %)",
        y_label="Buses an hour",
        series=lines(shown, "uncertainty", "frequency", "route", "route {}"),
    )
    return Reproduction([claim], {"figure_2": table}, [chart])


def _table_2(city: Case, usual: Result, contrast: Result) -> list[Claim]:
    def access(result: Result, where: str, why: str) -> Claim:
        before, after = (result.metrics[f"protected_access{when}"] or 0 for when in ("_before", ""))
        claim = f"Table 2: the plan improves access for protected people{where}"
        return trend(claim, after > before, f"{before:,.0f} to {after:,.0f}", why)

    def correlation(result: Result) -> str:
        pairs = result.tables["pairs"]
        return f"{pairs['bus_access_before'].corr(pairs['car_access']):.2f}"

    no_buses = evaluate(build(city), {"frequency": dict.fromkeys(city.data.routes, 0)}).objective
    worked_out = f"{_WHY} The paper's figure is worked out from the 30 pairs that it prints."
    return [
        Claim(
            "Table 2, correlation of access by bus and by car",
            "0.85",
            correlation(usual),
            NOT_PUBLISHED,
            worked_out,
        ),
        Claim(
            "Table 2, the objective with no buses, today and in the plan",
            "0.651, 0.625, 0.583",
            f"{no_buses:.3f}, {usual.metrics['variation_before']:.3f}, {usual.objective:.3f}",
            NOT_PUBLISHED,
            worked_out,
        ),
        access(usual, "", _WHY),
        access(
            contrast,
            f", in {_UNCORRELATED}",
            f"There the correlation is {correlation(contrast)}, and the objective gains by "
            "closing routes.",
        ),
    ]


def _most_protected(result: Result) -> pd.DataFrame:
    """As in Table 2, the pairs from three origins."""
    origins, pairs = result.tables["origins"], result.tables["pairs"]
    chosen = origins.nlargest(3, "protected_persons")["origin"]
    table: pd.DataFrame = pairs[pairs["origin"].isin(chosen)].reset_index(drop=True)
    return table


def _add_methods(lab: Lab, city: Case, done: Reproduction) -> None:
    """The paper's GA, with its own settings and coding, beside the exact method."""
    cases = [with_parameters(city, count_routes=reading) for reading in ("running", "listed")]
    limit = 2.0 if lab.quick else _SECONDS_FOR_A_PROOF
    papers = lab.solve_all("Transit, the paper's GA", cases, method="ga", preset="paper")
    exact = lab.solve_all("Transit, exact", cases, method="exact", time_limit=limit, tolerance=1e-4)
    rows = []
    for case, ga, best in zip(cases, papers, exact, strict=True):
        reading = case.parameters.count_routes
        rows += [
            (reading, name, result.status, result.objective, result.bound, result.evaluations)
            for name, result in (("the paper's GA", ga), ("exact", best))
        ]
        excess = (ga.objective or 0) / (best.objective or 1) - 1
        done.claims.append(
            Claim(
                f"Section 3, the paper's GA beside the exact method, counting {reading} routes",
                "no comparison",
                f"{ga.objective:.5f}, which is {excess:+.1%} on {best.objective:.5f}",
                NOT_PUBLISHED,
                f"The exact method says: {best.verdict} The GA's rates are assumed.",
            )
        )
    columns = ["count_routes", "method", "status", "objective", "bound", "evaluations"]
    done.tables["methods"] = pd.DataFrame(rows, columns=columns)
