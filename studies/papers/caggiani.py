"""Tables 3 to 6 and Figures 3 and 4 of Caggiani et al. (2017): three modes, many starts."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...evaluation.result import Result
from ...methods.building import build, with_parameters
from ...methods.problems import load
from ...models.case import Case
from ...reports.study import Chart, Series
from .caggiani_city import capped_flows, sioux_falls
from .common import DIFFERS, FITTED, NOT_PUBLISHED, Claim, Lab, Reproduction, trend

_STARTS = 60
_MODES = ("crisp", "equity", "fuzzy")
_TABLE_3 = {"crisp": 3_254_904, "equity": 3_116_790, "fuzzy": 3_826_857}
# The costs of the paper's cheapest and dearest starts, from its Figure 3 and Table 4.
_CHEAPEST, _DEAREST = 4.7e6, 40.3e6
_MOST_TRIED_PER_KEPT = 10
# Two ratios are level if they differ by less than this percentage of the cap.
_LEVEL = 1e-3
_OTHER_STARTS = "The paper's starts are not published. Ours are drawn in its range of costs."


def run(lab: Lab) -> Reproduction:
    grid = load("grid-signals")
    tried, drawn = _until_enough(lab, grid, 2 if lab.quick else _STARTS)
    table = tried.dropna(subset="alpha_red").sort_values("start_cost", ignore_index=True)
    table.insert(0, "start", table.index + 1)
    exceptions = table[table["alpha_red"] < -_LEVEL]

    claims = _table_3(lab, grid)
    claims.append(
        Claim(
            "Starts that all three modes solve",
            "60, of an unstated number",
            f"{len(table)} of {len(tried)} that cost 4.7 to 40 million, of {drawn} drawn",
            NOT_PUBLISHED,
            _OTHER_STARTS,
        )
    )
    claims += [
        Claim(
            f"Starts with no feasible {mode} design",
            "dropped, not counted",
            f"{tried[f'{mode}_cost'].isna().sum()} of {len(tried)}",
            NOT_PUBLISHED,
            "Neither IPOPT nor the GA found one, which is no proof. The other modes need a crisp "
            "design.",
        )
        for mode in _MODES
    ]
    dearer = table["fuzzy_cost"] >= table["equity_cost"] * (1 - 1e-6)
    fairer = table["alpha_red"] > _LEVEL
    claims += [
        trend(
            "Figure 3: fuzzy designs mostly cost more",
            dearer.mean() > 0.5,
            f"{dearer.sum()} of {len(table)} cost no less",
            _OTHER_STARTS,
        ),
        Claim(
            "Figure 4, starts where fuzzy has the lower ratio",
            "55 of 60",
            f"{fairer.sum()} of {len(table)}",
            NOT_PUBLISHED,
            _OTHER_STARTS,
        ),
        Claim(
            "Table 4, starts where the crisp cap gives the lower ratio",
            "5 of 60",
            f"{len(exceptions)} of {len(table)}",
            NOT_PUBLISHED,
            _OTHER_STARTS,
        ),
    ]
    city = sioux_falls(lab)
    order = table["start"].tolist()
    axis = "Start, in order of its total cost"
    costs = [
        Series(label=name, x=order, y=table[f"{name}_cost"].tolist(), style="points")
        for name in ("start", *_MODES)
    ]
    reduction = Series(label="α_red", x=order, y=table["alpha_red"].tolist(), style="bars")
    charts = [
        Chart(
            title="Caggiani et al., Figure 3: total costs",
            x_label=axis,
            y_label="Total cost (vehicle-seconds an hour)",
            series=costs,
        ),
        Chart(
            title="Caggiani et al., Figure 4: equation 12",
            x_label=axis,
            y_label="Fall in the worst ratio, α_red (%)",
            series=[reduction],
        ),
    ]
    tables = {"starts": table, "table_4": exceptions.reset_index(drop=True), "tried": tried}
    return Reproduction(claims + city.claims, tables | city.tables, charts)


def _until_enough(lab: Lab, grid: Case, wanted: int) -> tuple[pd.DataFrame, int]:
    """Every start within the range of costs that was tried, and how many were drawn in all."""
    random, drawn = np.random.default_rng(lab.seed), 0
    tried, kept = pd.DataFrame(), 0
    while kept < wanted and len(tried) < _MOST_TRIED_PER_KEPT * wanted:
        starts: list[Case] = []
        while len(starts) < wanted - kept:
            start, drawn = _random_start(grid, random), drawn + 1
            starts += [start] * bool(_CHEAPEST <= build(start).start_cost() <= _DEAREST)
        tried = pd.concat([tried, _three_modes(lab, starts)], ignore_index=True)
        fall = tried["equity_ratio"] - tried["fuzzy_ratio"]
        tried["alpha_red"] = 100 * fall / tried["max_ratio"]
        kept = int(tried["alpha_red"].notna().sum())
    return tried, drawn


def _random_start(case: Case, random: np.random.Generator) -> Case:
    """Greens drawn evenly from all that fill the cycle."""
    phases = dict(case.data.phases)
    for node in dict.fromkeys(node for node, _ in phases):
        own = [key for key in phases if key[0] == node]
        spare = case.parameters.cycle - sum(phases[key].least for key in own)
        while True:
            greens = spare * random.dirichlet([1] * len(own)) + [phases[key].least for key in own]
            if (greens <= [phases[key].most for key in own]).all():
                break
        phases |= {
            key: replace(phases[key], start=green)
            for key, green in zip(own, greens.tolist(), strict=True)
        }
    return replace(case, data=replace(case.data, phases=phases))


def _three_modes(lab: Lab, starts: list[Case]) -> pd.DataFrame:
    def figures(mode: str, result: Result | None) -> dict[str, object]:
        metrics = {} if result is None else result.metrics
        return capped_flows(result, mode) | {
            f"{mode}_status": "not defined" if result is None else result.status,
            f"{mode}_cost": metrics.get("total_cost", np.nan),
            f"{mode}_ratio": metrics.get("worst_ratio", np.nan),
        }

    crisp = lab.solve_all("Signals, crisp", starts, method="ipopt", starts=4)
    rows = [
        {"start_cost": build(case).start_cost(), **figures("crisp", result)}
        for case, result in zip(starts, crisp, strict=True)
    ]
    caps = [
        (1 - starts[0].parameters.ratio_cut) * (result.metrics.get("worst_ratio") or np.nan)
        for result in crisp
    ]
    for mode, floor in (("equity", 0), ("fuzzy", starts[0].parameters.min_ratio)):
        cases = {
            at: with_parameters(starts[at], mode=mode, max_ratio=cap)
            for at, cap in enumerate(caps)
            if cap > floor
        }
        solved = lab.solve_all(f"Signals, {mode}", cases.values(), method="ipopt", starts=4)
        results = dict(zip(cases, solved, strict=True))
        rows = [row | figures(mode, results.get(at)) for at, row in enumerate(rows)]
    return pd.DataFrame(rows).assign(max_ratio=caps)


def _table_3(lab: Lab, grid: Case) -> list[Claim]:
    cases = [with_parameters(grid, mode=mode, max_ratio=9.18) for mode in _MODES]
    results = lab.solve_all("Signals, Table 3", cases, method="ipopt", starts=4)
    unprinted = "The network is not printed. Its figures and units were chosen to give this row."
    better = "The paper's designs are not optimal: its crisp cost is above its own equity cost."
    close = "Within 0.1%, on the network that was fitted to the start."
    start = f"{results[0].metrics['start_cost']:,.0f}"
    claims = [Claim("Table 3, cost of the start", "5,333,852", start, FITTED, unprinted)]
    for mode, result in zip(_MODES, results, strict=True):
        published, ours = _TABLE_3[mode], result.metrics.get("total_cost") or np.nan
        verdict = (FITTED, close) if abs(ours / published - 1) < 1e-3 else (DIFFERS, better)
        claims.append(Claim(f"Table 3, {mode} cost", f"{published:,}", f"{ours:,.0f}", *verdict))
    return claims
