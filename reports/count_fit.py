"""How well the flows match the counts."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from ..models.arrays import Floats
from ..models.errors import counted
from ..models.network import Network
from .study import Chart, Series

_CLASSES = (0, 500, 1000, 2500, 5000, 10_000, 25_000, 50_000, np.inf)


@dataclass(frozen=True)
class CountFit:
    # `link, from, to, count, flow` for the links that were counted.
    links: pd.DataFrame

    @classmethod
    def of(cls, network: Network, flow: Floats) -> "CountFit":
        table = network.link_table()
        table = table.assign(count=table["link"].map(network.counts), flow=flow)
        return cls(table.dropna(subset="count").reset_index(drop=True))

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        labels = [
            f"{least:,} and over" if most == np.inf else f"{least:,} to {most:,}"
            for least, most in pairwise(_CLASSES)
        ]
        classes = pd.cut(self.links["count"], list(_CLASSES), right=False, labels=labels)
        groups = [*self.links.groupby(classes, observed=True), ("all", self.links)]
        fit = pd.DataFrame([{"volume_class": name, **_figures(rows)} for name, rows in groups])
        return {"count_fit": fit, "counts": self.links}

    @property
    def points(self) -> list[tuple[float, float]]:
        return list(zip(self.links["count"], self.links["flow"], strict=True))

    @property
    def figures(self) -> dict[str, float]:
        return _figures(self.links)

    def __str__(self) -> str:
        figures = self.figures
        shown = [
            text.format(figures[name])
            for name, text in (("r_squared", "R² is {:.3f}"), ("rmse_percent", "RMSE is {:.0f}%"))
            if np.isfinite(figures[name])
        ]
        fit = " and ".join(shown) or "no fit is defined"
        return f"Against {counted(len(self.links), 'count')}, {fit}."

    @property
    def warnings(self) -> list[str]:
        counted, modelled = self.links["count"].sum(), self.links["flow"].sum()
        if not (counted and modelled) or 0.5 < modelled / counted < 2:
            return []
        return [
            f"The flows on the counted links are {modelled / counted:.3g} times the counts. If the "
            "counts are for another period than the trips, give the trips' share of that period "
            "as `count_scale`."
        ]


def _figures(links: pd.DataFrame) -> dict[str, float]:
    """R² is the squared correlation. RMSE is over the mean count."""
    count, flow = links["count"].to_numpy(), links["flow"].to_numpy()
    spread, mean = count.std() * flow.std(), count.mean()
    together = np.mean((count - mean) * (flow - flow.mean()))
    return {
        "links": len(links),
        "mean_count": float(mean),
        "mean_flow": float(flow.mean()),
        "rmse_percent": float(
            100 * np.sqrt(np.mean((flow - count) ** 2)) / mean if mean else np.nan
        ),
        "r_squared": float((together / spread) ** 2 if spread else np.nan),
    }


def fit_chart(points: list[tuple[float, float]]) -> Chart:
    counts, flows = zip(*points, strict=True)
    most = max(*counts, *flows)
    series = [
        Series(label="a link", x=list(counts), y=list(flows), style="points"),
        Series(label="a perfect fit", x=[0, most], y=[0, most]),
    ]
    return Chart(title="Flows against counts", x_label="Counted", y_label="Modelled", series=series)
