"""Tables 5 and 6 of Caggiani et al. (2017): the three modes on Sioux Falls."""

import pandas as pd

from ...evaluation.result import Result
from ...methods.building import with_parameters
from ...methods.problems import load
from ...models.ga_settings import QUICK
from .common import NOT_PUBLISHED, Claim, Lab, Reproduction, trend

# Table 5, phase by phase at the nodes 4, 5, 6, 14, 15 and 19.
_GREENS = {
    "crisp": "23.9 13.2 66.2 16.1 40.8 49.2 19.7 14.8 58.7 37.8 15.5 79.8 79.4 12.2 15 13.9 "
    "13.4 48.2 80",
    "equity": "45.5 9.3 69.2 15.6 5 71.5 9.4 10.2 71.4 36.9 12.6 80 80 8.6 12.8 19.7 13.2 48.2 8.4",
    "fuzzy": "29.9 28.9 31.4 29.9 29.2 31 29.9 30.2 30.1 34.5 30.8 30.3 29.4 10.9 22 26.5 "
    "27.2 32 30.2",
}
# Table 6: the total cost in vehicle-seconds, the worst ratio, and the flow on link 14-15.
_TABLE_6 = {
    "start": (32_010_688, 1.0, 798),
    "equity": (12_696_878, 1.4794, 156),
    "fuzzy": (26_177_456, 1.1072, 303),
}
_WHY = "The paper lists only some capacities, and neither its scale of trips nor its phases' links."


def capped_flows(result: Result | None, mode: str) -> dict[str, object]:
    """The flows on the nine-node network's two capped links, as Table 4 has them."""
    if result is None or not result.is_feasible:
        return {}
    links = result.tables["links"].set_index("link").loc[["1-2", "1-4"]]
    return {
        f"{name}_flow_{link}": flow
        for name, column in (("start", "flow_before"), (mode, "flow"))
        for link, flow in links[column].items()
    }


def sioux_falls(lab: Lab) -> Reproduction:
    case = load("sioux-falls-signals")
    options = {"method": "ga", "preset": QUICK, "time_limit": 2.0 if lab.quick else None}
    (crisp,) = lab.solve_all("Sioux Falls, crisp", [case], **options)
    cap = (1 - case.parameters.ratio_cut) * (crisp.metrics.get("worst_ratio") or 2.0)
    cases = [with_parameters(case, mode=mode, max_ratio=cap) for mode in ("equity", "fuzzy")]
    results = dict(
        zip(_GREENS, [crisp, *lab.solve_all("Sioux Falls", cases, **options)], strict=True)
    )

    phases = case.data.phases
    greens = pd.DataFrame(
        [(*key, phase.start) for key, phase in phases.items()], columns=["node", "phase", "start"]
    )
    for mode, result in results.items():
        greens[f"{mode}_published"] = list(map(float, _GREENS[mode].split()))
        greens[mode] = [result.design.get("green", {}).get(",".join(key)) for key in phases]
    ours = {"start": _figures(crisp, "_before")} | {
        result: _figures(results[result]) for result in results
    }
    table = pd.DataFrame(
        [(name, *figures, *_TABLE_6.get(name, [None] * 3)) for name, figures in ours.items()],
        columns=[
            "design",
            *(figure + by for by in ("", "_published") for figure in ("cost", "ratio", "flow")),
        ],
    )

    cycles = greens.groupby("node")[["crisp_published", "crisp"]].sum().astype(float)
    spans = (f"{cycles[cycle].min():.0f} to {cycles[cycle].max():.0f} s" for cycle in cycles)
    claims = [
        Claim("Table 5, cycles of the crisp design", next(spans), next(spans), NOT_PUBLISHED, _WHY)
    ]
    shown = "{:,.0f}; {:.4f}; {:.0f}".format
    claims += [
        Claim(
            f"Table 6, {name}: cost, worst ratio, flow on 14-15",
            shown(*published),
            shown(*ours[name]),
            NOT_PUBLISHED,
            _WHY,
        )
        for name, published in _TABLE_6.items()
    ]
    (cost, ratio, _), (fuzzy_cost, fuzzy_ratio, _) = ours["equity"], ours["fuzzy"]
    claims.append(
        trend(
            "Table 6: the fuzzy design costs more, and has the lower ratio",
            fuzzy_cost > cost and fuzzy_ratio < ratio,
            f"cost {fuzzy_cost / cost - 1:+.1%}, ratio {ratio:.3f} to {fuzzy_ratio:.3f}",
            _WHY,
        )
    )
    return Reproduction(claims, {"table_5": greens, "table_6": table})


def _figures(result: Result, when: str = "") -> tuple[float, float, float]:
    if not result.is_feasible:
        return (float("nan"),) * 3
    flow = result.tables["links"].set_index("link").at["14-15", f"flow{when}"]
    cost, ratio = (result.metrics[name + when] or 0.0 for name in ("total_cost", "worst_ratio"))
    return cost * result.parameters["time_unit"], ratio, float(flow)
