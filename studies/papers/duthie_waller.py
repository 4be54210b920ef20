"""Tables 2 and 3 and Figure 3 of Duthie and Waller (2007), with their GA."""

from dataclasses import replace

import pandas as pd

from ...evaluation.result import Result
from ...methods.problems import load
from ...models.ga_settings import DUTHIE_WALLER
from ...reports.study import Chart, Series
from .common import DIFFERS, NOT_PUBLISHED, Claim, Lab, Reproduction, trend

_COUNT = 20
# The paper says only that Z9's weights are equal. Its tables add the terms up as they stand.
_WEIGHTS = [1.0] * 8
# Table 3's rows for Z1, Z4 and Z7.
_TABLE_3 = (
    (8.24, 8.59, 0.19, 88637.9, 7.26, 6.20, 1.78, 206.75, 88674.2),
    (8.55, 8.93, 0.23, 0, 7.44, 6.35, 1.83, 0, 33.58),
    (8.38, 8.85, 0.34, 574.15, 7.35, 6.31, 1.70, 11.48, 609.16),
)
_STATED_EXPONENTS, _IMPLIED_EXPONENTS = (1, 1, 1, 0.5, 1, 1, 1, 0.25), (1, 1, 0.5, 1, 1, 1, 1, 0.25)
_OBJECTIVES = [f"z{k}" for k in range(1, 10)]
_PUBLISHED = {
    "least_published": (8.24, 8.59, 0.11, 0, 7.26, 6.20, 1.70, 0, 33.58),
    "greatest_published": (8.55, 8.93, 0.33, 84909, 7.44, 6.35, 1.91, 189.17, 84952.4),
    "generations_published": (15, 15, 7, 1, 15, 13, 5, 1, 2),
}
_WHY = (
    "The paper gives neither the link data, the added capacity nor the number of projects. "
    f"We widen {_COUNT} links of sioux-falls-ej, which suits its count of plans."
)


def run(lab: Lab) -> Reproduction:
    settings = replace(DUTHIE_WALLER, population=40) if lab.quick else DUTHIE_WALLER
    cases = [
        load("sioux-falls-ej", objective=name, count=_COUNT, weights=_WEIGHTS)
        for name in _OBJECTIVES
    ]
    results = lab.solve_all("Road design", cases, method="ga", preset=settings)
    ranges = pd.DataFrame(
        {
            "objective": _OBJECTIVES,
            "least": [result.objective for result in results],
            "greatest": [result.details["worst_seen"] for result in results],
            "generations": [_generations(result) for result in results],
            **_PUBLISHED,
        }
    )
    tradeoffs = pd.DataFrame(
        [{name: result.metrics[name] for name in _OBJECTIVES} for result in results]
    )
    z8, z6 = tradeoffs["z8"], tradeoffs["z6"]
    tradeoffs.insert(0, "minimized", _OBJECTIVES)

    claims = [
        Claim(f"Table 2, least {name}", f"{published:g}", f"{ours:.4g}", NOT_PUBLISHED, _WHY)
        for name, published, ours in zip(
            _OBJECTIVES, ranges["least_published"], ranges["least"], strict=True
        )
    ]
    claims += [
        trend(
            "Table 3: the fastest plans change the groups' times far more unequally",
            z8[5] > 100 * z8[7],
            f"z8 is {z8[5]:.3g} when z6 is minimized, and {z8[7]:.3g} at its own best",
            _WHY,
        ),
        trend(
            "Table 3: the plan that minimizes z8 is slower than the plan that minimizes z6",
            z6[7] > z6[5],
            f"z6 is {z6[7]:.4g} against {z6[5]:.4g}",
            "z4 and z8 are zero when nothing changes, so their best plans widen unused roads.",
        ),
        Claim(
            "Table 3, Z9 from the other columns, with weights of 1",
            ", ".join(f"{row[-1]:g}" for row in _TABLE_3),
            _blends(_STATED_EXPONENTS),
            DIFFERS,
            "The text gives Z4 the exponent 1/2, as we do. With that exponent on Z3 instead, the "
            f"rows give {_blends(_IMPLIED_EXPONENTS)}.",
        ),
        Claim(
            "Figure 3, generations for z1 to settle",
            "15",
            str(ranges["generations"][0]),
            NOT_PUBLISHED,
            _WHY,
        ),
    ]
    proven = (4,) if lab.quick else (0, 1, 4, 5)
    optima = lab.solve_all("Proofs", [cases[at] for at in proven], method="exact")
    for at, optimum in zip(proven, optima, strict=True):
        assert optimum.bound is not None
        ranges.loc[at, "bound"] = optimum.bound
        kind = "proven optimum" if optimum.status == "optimal" else "bound"
        above = f"{ranges['least'][at] / optimum.bound - 1:.2%}"
        claims.append(
            Claim(
                f"How far the GA ends from the best plan, for {_OBJECTIVES[at]}",
                "not known",
                f"{above} above the {kind}, {optimum.bound:.6g}",
                NOT_PUBLISHED,
                "The paper has no exact method. Ours is branch and bound on group cuts.",
            )
        )
    best = results[0].details["best_by_generation"]
    chart = Chart(
        title="Duthie and Waller, Figure 3: convergence of z1",
        x_label="Generation",
        y_label="Best z1 (time per unit of distance)",
        series=[Series(label="z1", x=list(range(1, len(best) + 1)), y=best)],
    )
    return Reproduction(claims, {"table_2": ranges, "table_3": tradeoffs}, [chart])


def _blends(exponents: tuple[float, ...]) -> str:
    sums = (sum(z**power for z, power in zip(row[:-1], exponents, strict=True)) for row in _TABLE_3)
    return ", ".join(f"{total:.2f}" for total in sums)


def _generations(result: Result) -> int:
    """The first generation whose best is within 0.001 of the last's, as the paper counts."""
    best = result.details["best_by_generation"]
    return next(count for count, value in enumerate(best, 1) if value - best[-1] <= 0.001)
