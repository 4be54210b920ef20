"""Table 4 of Santos et al. (2008): their plans, under our fit of their cost function."""

import pandas as pd

from ...instances.case_file import BUNDLED
from ...solvers.result import Result
from ..building import build
from ..problems import load
from ..solving import evaluate
from ..study import Chart, Series
from .common import DIFFERS, FITTED, MATCHES, Claim, Lab, Reproduction

_FIT = "The cost function is not published, and ours is fitted. Some misses look like misprints."


def run(lab: Lab) -> Reproduction:
    names = ["regional-1"] if lab.quick else ["regional-1", "regional-2", "regional-3"]
    cases = [load(name) for name in names]
    rows, claims, spending = [], [], []
    for case, best in zip(cases, lab.solve_all("Accessibility", cases), strict=True):
        model, folder = build(case), BUNDLED / case.name
        for published in pd.read_csv(folder / "published-table-4.csv").to_dict("records"):
            plan = published.pop("plan")
            result = evaluate(model, {} if plan == "today" else folder / f"published-{plan}.json")
            rows += [
                (case.name, plan, name, published[name], ours)
                for name, ours in _figures(result).items()
            ]
            if plan != "today":
                spending.append((result.metrics["spent"] or 0) / case.parameters.budget)
            if plan == "none":
                why = f"Both are scored by the fitted cost. Ours is {best.status}."
                both = f"{result.objective:.3f}", f"{best.objective:.3f}"
                claims.append(Claim(f"{case.name}, best accessibility", *both, FITTED, why))
    table = pd.DataFrame(rows, columns=["network", "plan", "figure", "published", "ours"])
    table["difference"] = table["ours"] / table["published"] - 1
    error = table["difference"].abs()
    is_within = all(0.985 <= share <= 1 + 1e-9 for share in spending)
    claims += [
        Claim(
            "Table 4",
            f"{len(table)} figures",
            f"{(error <= 0.03).sum()} within 3%, median {error.median():.1%}",
            FITTED,
            _FIT,
        ),
        Claim(
            "The plans spend the budget",
            "within it",
            f"{min(spending):.1%} to {max(spending):.1%} of it",
            MATCHES if is_within else DIFFERS,
            "From Tables 2 and 3, with a three-lane freeway at one more unit a km than a "
            "four-lane one.",
        ),
    ]
    series = [
        Series(label=str(name), x=own["published"].tolist(), y=own["ours"].tolist(), style="points")
        for name, own in table.groupby("network")
    ]
    chart = Chart(
        title="Santos et al., Table 4",
        x_label="Published accessibility",
        y_label="Ours",
        series=series,
    )
    return Reproduction(claims, {"table_4": table}, [chart])


def _figures(result: Result) -> dict[str, float]:
    centres = result.tables["centres"]
    access = centres["access"]
    return {
        "highest": access.max(),
        "lowest": access.min(),
        "average": access.mean(),
        "lowest_fifth": result.metrics["lowest"] or 0.0,
        **access.groupby(centres["region"]).mean().to_dict(),
    }
