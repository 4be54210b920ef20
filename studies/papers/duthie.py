"""Figures 2.2 to 2.6 of Duthie et al. (2009): what network recourse is worth."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ...followers.equilibrium.corridor import closed_form_flow
from ...methods.building import with_parameters
from ...methods.problems import load
from ...models.case import Case
from ...models.toll_road import Scenario
from ...reports.study import Chart, Series, lines
from .common import FITTED, NOT_PUBLISHED, Lab, Reproduction, trend

_CASES = {
    "toll-corridor": (
        NOT_PUBLISHED,
        "The report gives neither link 2's capacity, the years nor the probabilities.",
    ),
    "toll-corridor-fitted": (FITTED, "The inputs were chosen to give these trends."),
}
# The low and the high demand lie this far from the mean.
_SPREAD = 500
_VARIANCE = "Variance of demand"
_NOISE = 1e-3


def run(lab: Lab) -> Reproduction:
    assumed, fitted = (_Figures(lab, name).all() for name in _CASES)
    claims = [claim for both in zip(assumed.claims, fitted.claims, strict=True) for claim in both]
    tables = assumed.tables | {f"fitted_{name}": table for name, table in fitted.tables.items()}
    return Reproduction(claims, tables, assumed.charts + fitted.charts)


class _Figures:
    def __init__(self, lab: Lab, name: str) -> None:
        self.lab, self.done = lab, Reproduction()
        self.base, (self.verdict, self.why) = load(name, value_measures=False), _CASES[name]
        self.mark = " (fitted)" * (self.verdict == FITTED)
        tails = (0.1, 0.4) if lab.quick else (0.05, 0.1, 0.2, 0.3, 0.4, 0.45)
        self.variances = [2 * chance * _SPREAD**2 for chance in tails]
        self.figure = ""

    def all(self) -> Reproduction:
        self.where_to_add()
        self.by_toll()
        self.by_risk()
        self.by_competitor()
        self.by_feeder()
        return self.done

    def where_to_add(self) -> None:
        data = self.base.data
        links, toll_flow = data.network.by_name, closed_form_flow(data)
        assert toll_flow is not None
        surcharge = {name: data.toll * (name == data.toll_link) for name in links}

        def flow(feeder: float, toll: float) -> float:
            capacity = {name: link.capacity for name, link in links.items()} | {
                "2": feeder,
                "3": toll,
            }
            return float(pyo.value(toll_flow(1000, capacity, surcharge)))

        starts = {"toll road": (500, 1000), "feeder": (1000, 100), "both": (1000, 1000)}
        rows = [
            (f"{large} large ({a}, {b})", added, flow(a + added, b) - flow(a, b + added))
            for (large, (a, b)), added in product(starts.items(), range(0, 251, 50))
        ]
        table = pd.DataFrame(rows, columns=["start", "added", "feeder_advantage"])
        axes = "Added capacity", "Toll flow with the feeder widened, less with the toll road"
        series = lines(table, "added", "feeder_advantage", "start")
        self._show("2.2", "where to add capacity", table, axes, series)
        one, other, _ = table[table["added"] == 250]["feeder_advantage"]
        self._claim("beside a large toll road, the feeder gains more", one > 0, f"{one:+.1f}")
        self._claim("beside a large feeder, the toll road gains more", other < 0, f"{-other:+.1f}")

    def by_toll(self) -> None:
        tolls = [2.5, 4.0] if self.lab.quick else [2.0, 2.5, 3.0, 3.5, 4.0, 4.5, 5.0]
        table = self._plans("by toll", [_changed(self.base, toll=toll) for toll in tolls])
        used = [name for name in table.columns[1:] if table[name].max() > _NOISE]
        table.insert(0, "toll", tolls)
        series = [line for name in used for line in lines(table, "toll", name)]
        self._show("2.3", "capacity by toll", table, ("Toll", "Capacity"), series)
        low, built = table.filter(like="low").to_numpy().max(), table["built now"]
        feeder, tolled = (
            table[[f"medium, link {link}", f"high, link {link}"]].to_numpy().mean() for link in "23"
        )
        self._claim("low demand brings no expansion", low < _NOISE, f"at most {low:.1f}")
        self._claim("a higher toll lowers the first investment", _falls(built), _span(built))
        means = f"means of {feeder:.0f} against {tolled:.0f}"
        self._claim("recourse goes mainly to the feeder", feeder > tolled, means)

    def by_risk(self) -> None:
        points = list(product((0, 10) if self.lab.quick else (0, 3, 10), self.variances))
        cases = [_changed(self.base, variance, penalty=penalty) for penalty, variance in points]
        table = pd.DataFrame(points, columns=["penalty", "variance"])
        table = table.join(self._plans("by risk", cases))
        series = lines(table, "variance", "built now", "penalty", "penalty {}")
        axes = _VARIANCE, "Capacity built now"
        self._show("2.4", "the first investment by risk", table, axes, series)
        built = table.pivot(index="variance", columns="penalty", values="built now")
        falls = all(_falls(built[penalty]) for penalty in built)
        self._claim("more variance lowers the first investment", falls, _span(built.iloc[:, -1]))
        falls = any(_falls(row) for _, row in built.iterrows())
        self._claim("more penalty lowers the first investment", falls, _span(built.iloc[-1]))

        last = table[table["penalty"] == table["penalty"].max()]
        later = [name for name in last.filter(like="link") if last[name].max() > _NOISE]
        series = [line for name in later for line in lines(last, "variance", name)]
        title = f"later expansions by risk, at a penalty of {table['penalty'].max()}"
        self._show("2.4", title, table, (_VARIANCE, "Capacity added later"), series)
        feeder, tolled = table["high, link 2"], last["high, link 3"]
        is_capped = (feeder > self.base.parameters.max_expansion - 0.1).all()
        self._claim("high demand widens the feeder by 250 throughout", is_capped, _range(feeder))
        self._claim(
            "high demand adds more toll road as variance rises", _falls(-tolled), _span(tolled)
        )
        feeder, tolled = table["medium, link 2"], table["medium, link 3"]
        is_alone = feeder.max() > _NOISE > tolled.max()
        ranges = f"feeder {_range(feeder)}, toll road {_range(tolled)}"
        self._claim("medium demand widens the feeder alone", is_alone, ranges)

    def by_competitor(self) -> None:
        value = self._value_of_recourse("2.5", "1", (400, 500, 600))
        small, large = value.iloc[:, 0], value.iloc[:, -1]
        rises = all(_falls(-value[capacity]) for capacity in value)
        self._claim("recourse is worth more as variance rises", rises, _span(small, "%"))
        crosses = small.iloc[0] > large.iloc[0] and small.iloc[-1] < large.iloc[-1]
        claim = "a small competitor first raises its value, and then lowers it"
        self._claim(claim, crosses, f"small {_span(small, '%')}, large {_span(large, '%')}")

    def by_feeder(self) -> None:
        value = self._value_of_recourse("2.6", "2", (400, 500, 700))
        small, large = value.iloc[:, 0], value.iloc[:, -1]
        spans = f"small {_span(small, '%')}, large {_span(large, '%')}"
        self._claim("a larger feeder lowers the value of recourse", (small > large).all(), spans)

    def _value_of_recourse(self, figure: str, link: str, sizes: tuple[int, ...]) -> pd.DataFrame:
        """In percent, by variance and by the link's capacity."""
        points = list(product(sizes[::2] if self.lab.quick else sizes, self.variances))
        table = pd.DataFrame(points, columns=["capacity", "variance"])
        for name, recourse in (("z_recourse", True), ("z_no_recourse", False)):
            cases = [
                _changed(self.base, variance, {link: capacity}, recourse=recourse)
                for capacity, variance in points
            ]
            table[name] = self._plans(f"Figure {figure}", cases)["profit"]
        rigid = table["z_no_recourse"]
        table["value"] = 100 * (table["z_recourse"] / rigid.where(rigid > 0) - 1)
        series = lines(table, "variance", "value", "capacity", f"link {link} at {{}}")
        axes = _VARIANCE, "Value of network recourse (%)"
        self._show(figure, "the value of recourse", table, axes, series)
        return table.pivot(index="variance", columns="capacity", values="value")

    def _plans(self, doing: str, cases: list[Case]) -> pd.DataFrame:
        rows = [
            {"profit": result.objective, "built now": result.design["capacity"]}
            | {
                key.replace(",", ", link "): added
                for key, added in result.design["expansion"].items()
            }
            for result in self.lab.solve_all(f"Toll road, {doing}", cases, method="ipopt", starts=6)
        ]
        return pd.DataFrame(rows).round(4)

    def _show(
        self,
        figure: str,
        title: str,
        table: pd.DataFrame,
        axes: tuple[str, str],
        series: list[Series],
    ) -> None:
        """Claims from now on are about this figure."""
        self.figure, title = figure, f"Duthie et al., Figure {figure}: {title}{self.mark}"
        self.done.tables[f"figure_{figure.replace('.', '_')}"] = table
        self.done.charts.append(Chart(title=title, x_label=axes[0], y_label=axes[1], series=series))

    def _claim(self, claim: str, holds: Any, evidence: str) -> None:
        row = trend(f"Figure {self.figure}: {claim}{self.mark}", holds, evidence, self.why)
        self.done.claims.append(row._replace(verdict=self.verdict))


def _changed(
    base: Case,
    variance: float | None = None,
    capacity: dict[str, float] | None = None,
    **settings: Any,
) -> Case:
    data, capacity = base.data, capacity or {}
    links = [
        replace(link, capacity=capacity.get(link.name, link.capacity))
        for link in data.network.links
    ]
    network = replace(data.network, links=tuple(links))
    data = replace(data, network=network, toll=settings.get("toll", data.toll))
    if variance is not None:
        tail = variance / (2 * _SPREAD**2)
        chances = zip(data.scenarios.items(), (tail, 1 - 2 * tail, tail), strict=True)
        scenarios = {
            name: Scenario(chance, scenario.demand) for (name, scenario), chance in chances
        }
        data = replace(data, scenarios=scenarios)
    return with_parameters(replace(base, data=data), **settings)


def _falls(figures: Any) -> bool:
    steps = np.diff(np.asarray(figures, dtype=float))
    return bool((steps <= _NOISE).all() and steps.sum() < -_NOISE)


def _range(figures: Any) -> str:
    return f"{figures.min():.1f} to {figures.max():.1f}"


def _span(figures: Any, unit: str = "") -> str:
    """From the first to the last, by way of any peak between them."""
    first, peak, last = figures.iloc[0], figures.max(), figures.iloc[-1]
    points = (first, peak, last) if peak > max(first, last) + 0.1 else (first, last)
    return " to ".join(f"{point:.1f}{unit}" for point in points)
