"""Table 4 of Santos et al. (2008): their plans, under our fit of their cost function."""

import pandas as pd

from ...evaluation.result import Result
from ...instances.case_file import BUNDLED
from ...methods.building import build
from ...methods.problems import load
from ...methods.solving import evaluate
from ...models.case import Case
from ...reports.study import Chart, Series
from .common import DIFFERS, FITTED, MATCHES, Claim, Lab, Reproduction

_FIT = "The cost function is not published, and ours is fitted. Some misses look like misprints."


def run(lab: Lab) -> Reproduction:
    names = ["regional-1"] if lab.quick else ["regional-1", "regional-2", "regional-3"]
    rows, claims, spending, plans = [], [], [], []
    for name in names:
        lab.say(f"Accessibility: {name}")
        cases = _with_each_equity(name, lab.quick)
        solved = dict(zip(cases, lab.solve_all(name, cases.values()), strict=True))
        for published in pd.read_csv(BUNDLED / name / "published-table-4.csv").to_dict("records"):
            plan = published.pop("plan")
            design: object = {} if plan == "today" else BUNDLED / name / f"published-{plan}.json"
            result = evaluate(build(cases.get(plan, cases["none"])), design)
            rows += [
                (name, plan, figure, published[figure], ours)
                for figure, ours in _figures(result).items()
            ]
            if plan != "today":
                spending.append((result.metrics["spent"] or 0) / cases["none"].parameters.budget)
            if (best := solved.get(plan)) is not None:
                goal = "accessibility" if plan == "none" else f"blend with {plan}"
                why = f"Both are scored by the fitted cost. Ours is {best.status}."
                both = f"{result.objective:.3f}", f"{best.objective:.3f}"
                claims.append(Claim(f"{name}, best {goal}", *both, FITTED, why))
                plans += [
                    {"network": name, "equity": plan, "plan": whose, "objective": solved.objective}
                    | _figures(solved)
                    for whose, solved in (("published", result), ("ours", best))
                ]
    table = pd.DataFrame(rows, columns=["network", "plan", "figure", "published", "ours"])
    table["difference"] = table["ours"] / table["published"] - 1
    error = table["difference"].abs()
    today = table[(table["plan"] == "today") & (table["figure"] == "deviation")]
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
            "Table 4, standard deviations of today's networks",
            ", ".join(f"{figure:.3f}" for figure in today["published"]),
            ", ".join(f"{figure:.3f}" for figure in today["ours"]),
            DIFFERS,
            "The printed figures are the regions' sums of squared deviations: on our figures, "
            + ", ".join(f"{4 * figure**2:.3f}" for figure in today["ours"])
            + ". The other rows print the standard deviation.",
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
    return Reproduction(claims, {"table_4": table, "plans": pd.DataFrame(plans)}, [chart])


def _with_each_equity(name: str, is_quick: bool) -> dict[str, Case]:
    """The scales of equation 1 are solved for once, and shared."""
    measures = ["gini"] if is_quick else ["lowest", "gini", "theil"]
    scales = build(load(name, equity=",".join(measures))).case.parameters.scales
    return {measure: load(name, equity=measure, scales=scales) for measure in ("none", *measures)}


def _figures(result: Result) -> dict[str, float]:
    centres = result.tables["centres"]
    access = centres["access"]
    regions = access.groupby(centres["region"]).mean()
    return {
        "highest": access.max(),
        "lowest": access.min(),
        "average": access.mean(),
        "lowest_fifth": result.metrics["lowest"] or 0.0,
        **regions.to_dict(),
        "deviation": regions.std(ddof=0),
    }
