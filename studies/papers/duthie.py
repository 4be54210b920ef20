"""Figures 2.2 to 2.6 of Duthie et al. (2009): what network recourse is worth."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ...formulations.corridor import as_corridor, corridor_flow
from ...models.case import Case
from ...models.toll_road import Scenario
from ..calibration import with_parameters
from ..problems import load
from ..study import Chart, lines
from .common import Lab, Reproduction, trend

_WHY = "The report gives neither link 2's capacity, the years nor the probabilities. See toll-corridor."
# The low and the high demand lie this far from the mean.
_SPREAD = 500
_VARIANCE = "Variance of demand"
_NOISE = 1e-3


def run(lab: Lab) -> Reproduction:
    base = load("toll-corridor", value_measures=False)
    variances = [
        2 * chance * _SPREAD**2
        for chance in ((0.1, 0.4) if lab.quick else (0.05, 0.1, 0.2, 0.3, 0.4, 0.45))
    ]
    done = Reproduction()
    _capacity_effects(base, done)
    _by_toll(lab, base, done)
    _by_risk(lab, base, variances, done)
    for figure, link, capacities in (("2.5", "1", (400, 500, 600)), ("2.6", "2", (400, 500, 700))):
        _value_of_recourse(lab, base, variances, figure, link, capacities[:: 1 + lab.quick], done)
    return done


def _changed(
    base: Case,
    variance: float | None = None,
    capacity: dict[str, float] | None = None,
    **settings: Any,
) -> Case:
    data = base.data
    links = tuple(
        replace(it, capacity=(capacity or {}).get(it.name, it.capacity))
        for it in data.network.links
    )
    data = replace(
        data, network=replace(data.network, links=links), toll=settings.get("toll", data.toll)
    )
    if variance is not None:
        tail = variance / (2 * _SPREAD**2)
        chances = zip(data.scenarios.items(), (tail, 1 - 2 * tail, tail), strict=True)
        data = replace(
            data, scenarios={name: Scenario(chance, it.demand) for (name, it), chance in chances}
        )
    return with_parameters(replace(base, data=data), **settings)


def _plans(lab: Lab, doing: str, cases: list[Case]) -> pd.DataFrame:
    rows = [
        {"profit": it.objective, "built now": it.design["capacity"]}
        | {
            "{}, link {}".format(*key.split(",")): added
            for key, added in it.design["expansion"].items()
        }
        for it in lab.solve_all(doing, cases, method="ipopt", starts=6)
    ]
    return pd.DataFrame(rows).round(4)


def _add(
    done: Reproduction,
    figure: str,
    table: pd.DataFrame,
    title: str,
    x: str,
    y: str,
    series: list[Any],
) -> None:
    done.tables[f"figure_{figure.replace('.', '_')}"] = table
    done.charts.append(
        Chart(title=f"Duthie et al., Figure {figure}: {title}", x_label=x, y_label=y, series=series)
    )


def _capacity_effects(base: Case, done: Reproduction) -> None:
    corridor = as_corridor(base.data)
    assert corridor is not None
    surcharge = {link.name: base.data.toll * (link is corridor.toll) for link in corridor}

    def flow(feeder: float, toll: float) -> float:
        capacity = {link.name: link.capacity for link in corridor} | {"2": feeder, "3": toll}
        return float(pyo.value(corridor_flow(corridor, 1000, capacity, surcharge)))

    starts = {
        "toll road large": (500, 1000),
        "feeder large": (1000, 100),
        "both large": (1000, 1000),
    }
    table = pd.DataFrame(
        [
            (
                f"{name} ({feeder}, {toll})",
                added,
                flow(feeder + added, toll) - flow(feeder, toll + added),
            )
            for (name, (feeder, toll)), added in product(starts.items(), range(0, 251, 50))
        ],
        columns=["start", "added", "feeder_advantage"],
    )
    y = "Toll flow with the feeder widened, less with the toll road"
    _add(
        done,
        "2.2",
        table,
        "where to add capacity",
        "Added capacity",
        y,
        lines(table, "added", "feeder_advantage", "start"),
    )
    toll_large, feeder_large, _ = table[table["added"] == 250]["feeder_advantage"]
    done.claims += [
        trend(
            "Figure 2.2: beside a large toll road, the feeder gains more",
            toll_large > 0,
            f"{toll_large:+.1f} vehicles",
            _WHY,
        ),
        trend(
            "Figure 2.2: beside a large feeder, the toll road gains more",
            feeder_large < 0,
            f"{-feeder_large:+.1f} vehicles",
            _WHY,
        ),
    ]


def _by_toll(lab: Lab, base: Case, done: Reproduction) -> None:
    tolls = [2.5, 4.0] if lab.quick else [2.0, 2.5, 3.0, 3.5, 4.0, 4.5, 5.0]
    table = _plans(lab, "Toll road, by toll", [_changed(base, toll=toll) for toll in tolls])
    decisions = list(table.columns[1:])
    table.insert(0, "toll", tolls)
    series = [
        line
        for name in decisions
        if table[name].max() > _NOISE
        for line in lines(table, "toll", name)
    ]
    _add(done, "2.3", table, "capacity by toll", "Toll", "Capacity", series)
    low = table[["low, link 2", "low, link 3"]].to_numpy().max()
    feeder, tolled = (
        table[[f"medium, link {it}", f"high, link {it}"]].to_numpy().mean() for it in "23"
    )
    built = table["built now"]
    done.claims += [
        trend(
            "Figure 2.3: low demand brings no expansion", low < _NOISE, f"at most {low:.1f}", _WHY
        ),
        trend(
            "Figure 2.3: a higher toll lowers the first investment",
            _falls(built),
            f"{built.iloc[0]:.0f} to {built.iloc[-1]:.0f}",
            _WHY,
        ),
        trend(
            "Figure 2.3: recourse goes mainly to the feeder",
            feeder > tolled,
            f"means of {feeder:.0f} against {tolled:.0f}",
            _WHY,
        ),
    ]


def _by_risk(lab: Lab, base: Case, variances: list[float], done: Reproduction) -> None:
    points = pd.DataFrame(
        product((0, 10) if lab.quick else (0, 3, 10), variances), columns=["penalty", "variance"]
    )
    cases = [
        _changed(base, variance, penalty=penalty)
        for penalty, variance in points.to_numpy().tolist()
    ]
    table = points.join(_plans(lab, "Toll road, by risk", cases))
    series = lines(table, "variance", "built now", "penalty", "penalty {}")
    _add(
        done, "2.4", table, "the first investment by risk", _VARIANCE, "Capacity built now", series
    )
    built = table.pivot(index="variance", columns="penalty", values="built now")
    for cause, falls, ends in (
        ("variance", all(_falls(built[it]) for it in built), built.iloc[[0, -1], -1]),
        ("penalty", any(_falls(row) for _, row in built.iterrows()), built.iloc[-1, [0, -1]]),
    ):
        evidence = "{:.0f} to {:.0f}".format(*ends)
        done.claims.append(
            trend(f"Figure 2.4: more {cause} lowers the first investment", falls, evidence, _WHY)
        )


def _value_of_recourse(
    lab: Lab,
    base: Case,
    variances: list[float],
    figure: str,
    link: str,
    capacities: tuple[int, ...],
    done: Reproduction,
) -> None:
    table = pd.DataFrame(product(capacities, variances), columns=["capacity", "variance"])
    for name, recourse in (("z_recourse", True), ("z_no_recourse", False)):
        cases = [
            _changed(base, variance, {link: capacity}, recourse=recourse)
            for capacity, variance in zip(table["capacity"], table["variance"], strict=True)
        ]
        table[name] = _plans(lab, f"Toll road, Figure {figure}", cases)["profit"]
    table["value"] = 100 * (
        table["z_recourse"] / table["z_no_recourse"].where(table["z_no_recourse"] > 0) - 1
    )
    series = lines(table, "variance", "value", "capacity", f"link {link} at {{}}")
    _add(
        done,
        figure,
        table,
        "the value of recourse",
        _VARIANCE,
        "Value of network recourse (%)",
        series,
    )

    value = table.pivot(index="variance", columns="capacity", values="value")
    small, large = value.iloc[:, 0], value.iloc[:, -1]
    ends = f"{small.iloc[0]:.1f}% and {large.iloc[0]:.1f}% at the least variance, {small.iloc[-1]:.1f}% and {large.iloc[-1]:.1f}% at the most"
    if link == "1":
        rises, crosses = (
            all(_falls(-value[it]) for it in value),
            small.iloc[0] > large.iloc[0] and small.iloc[-1] < large.iloc[-1],
        )
        done.claims += [
            trend(
                "Figure 2.5: recourse is worth more as variance rises",
                rises,
                f"{small.iloc[0]:.1f}% to {small.iloc[-1]:.1f}%",
                _WHY,
            ),
            trend(
                "Figure 2.5: a small competitor first raises its value, and then lowers it",
                crosses,
                ends,
                _WHY,
            ),
        ]
    else:
        done.claims.append(
            trend(
                "Figure 2.6: a larger feeder lowers the value of recourse",
                bool((small > large).all()),
                ends,
                _WHY,
            )
        )


def _falls(figures: Any) -> bool:
    steps = np.diff(np.asarray(figures, dtype=float))
    return bool((steps <= _NOISE).all() and steps.sum() < -_NOISE)
