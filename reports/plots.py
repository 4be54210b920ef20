"""Results and studies as Matplotlib figures."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..evaluation.result import Result, Review
from ..followers.equilibrium.assignment import Assignment
from .answers import answer_in, as_study
from .count_fit import fit_chart
from .figures import figure_text
from .maps import access_map, flow_change_map, plan_map, route_map, traffic_map
from .study import Chart, Study
from .style import COLOURS, GREY, INK, MARKERS, NEUTRAL, PALE, figure_of, new_axes, wrapped

_MOST_GROUPS = 14


def plot(answer: Result | Study | Assignment | pd.DataFrame) -> dict[str, Figure]:
    """The Matplotlib figures that an `answer` has, by name. A study's go by their titles.

    A result's are among `map`, `routes`, `access`, `traffic_before`, `traffic`, `traffic_change`,
    `groups`, `trade_off`, `lorenz`, `counts`, `progress` and a comparison's `timeline`.
    """
    answer = answer_in(answer)
    answer = as_study(answer) if isinstance(answer, Assignment) else answer
    if isinstance(answer, Study):
        drawn = {answer.map.summary: plan_map(answer.map, answer.map.summary)} if answer.map else {}
        return drawn | {chart.title: _chart(chart) for chart in answer.charts}
    review, figures = answer.review, {}
    if review.segments:
        figures["map"] = plan_map(review)
    if review.courses:
        figures["routes"] = route_map(review)
    if review.areas:
        figures["access"] = access_map(review)
    if any(segment.flow and None not in segment.flow for segment in review.segments):
        figures["traffic_before"] = traffic_map(review, is_after=False)
        figures["traffic"] = traffic_map(review, is_after=True)
        figures["traffic_change"] = flow_change_map(review)
    if review.trade_off:
        figures["trade_off"] = _trade_off(review)
    if review.groups:
        figures["groups"] = _groups(review)
    if review.lorenz:
        figures["lorenz"] = _lorenz(review)
    if review.counted:
        figures["counts"] = _chart(fit_chart(review.counted))
    if answer.history:
        figures["progress"] = _progress(answer)
    if any(answer.timelines.values()):
        figures["timeline"] = _timeline(answer)
    return figures


def _groups(review: Review) -> Figure:
    groups = review.groups[-_MOST_GROUPS:]
    with new_axes("Before and after", (6.4, 1.8 + 0.55 * len(groups))) as axes:
        rows = np.arange(len(groups))
        for when, shift, colour in (("before", -0.19, PALE), ("after", 0.19, INK)):
            figures = np.array([getattr(group, when) for group in groups], dtype=float)
            bars = axes.barh(rows + shift, figures, 0.36, color=colour, label=when)
            axes.bar_label(bars, [figure_text(figure) for figure in figures], padding=3, fontsize=9)
        axes.set_yticks(rows, [group.name for group in groups])
        axes.invert_yaxis()
        axes.margins(x=0.15)
        axes.set_xlabel(
            f"{review.measure}. {'More' if review.higher_is_better else 'Less'} is better."
        )
        figure_of(axes).legend(loc="outside lower center", ncols=2)
    return figure_of(axes)


def _trade_off(review: Review) -> Figure:
    shares, welfare, loss = np.array(review.trade_off).T
    with new_axes("Welfare against the poorest group's loss") as axes:
        axes.plot(loss, welfare, "o-", color=GREY, markersize=4, label="its tolls, scaled")
        for share, place in list(zip(shares, zip(loss, welfare, strict=True), strict=True))[::2]:
            label = f"{share:.0%}"
            axes.annotate(label, place, xytext=(0, -16), textcoords="offset points", fontsize=8)
        plan = loss[shares == 1], welfare[shares == 1]
        axes.plot(*plan, "o", color=INK, markersize=9, label="the plan")
        axes.legend(reverse=True)
        axes.margins(0.12)
        axes.set_xlabel(f"Loss of the group {review.poorest}, in money for each trip today")
        axes.set_ylabel("Welfare gained, in money")
    return figure_of(axes)


def _lorenz(review: Review) -> Figure:
    with new_axes("How evenly it is shared (Lorenz curve)") as axes:
        axes.plot([0, 100], [0, 100], color=PALE, label="equal for all")
        for when, shares in review.lorenz.items():
            colour, dashes = (GREY, "--") if when == "before" else (INK, "-")
            people = np.linspace(0, 100, len(shares))
            axes.plot(people, 100 * np.array(shares), dashes, color=colour, label=when)
        axes.set_xlabel("People, from the lowest value up (%)")
        axes.set_ylabel(f"Their share of {review.measure.split(' per ')[0].lower()} (%)")
        axes.legend()
    return figure_of(axes)


def _progress(result: Result) -> Figure:
    evaluations, _, values = zip(*result.history, strict=True)
    with new_axes("The search") as axes:
        is_rival = result.details.get("history_of", result.method) != result.method
        last = evaluations[-1] * 1.2 if is_rival else max(result.evaluations, evaluations[-1])
        axes.step(
            [*evaluations, last],
            [*values, values[-1]],
            where="post",
            color=INK,
            label="the GA's best" if is_rival else "best plan so far",
        )
        axes.plot(evaluations, values, "o", color=INK, markersize=4)
        if result.bound is not None:
            axes.axhline(result.bound, color=GREY, linestyle="--", label="proven bound")
        axes.set_xlim(left=0)
        axes.set_xlabel("Plans evaluated")
        axes.set_ylabel(f"Objective, to {result.sense}")
        axes.legend()
    return figure_of(axes)


def _timeline(result: Result) -> Figure:
    with new_axes("Each method's best plan, and the bound") as axes:
        lines = {name: timeline for name, timeline in result.timelines.items() if timeline}
        for rank, (name, line) in enumerate(lines.items()):
            colour, marker = NEUTRAL[rank % len(NEUTRAL)], MARKERS[rank % len(MARKERS)]
            axes.step(*np.array(line).T, marker + "-", where="post", color=colour, label=name)
        if result.bound_history:
            seconds, bounds = np.array(result.bound_history).T
            axes.step(seconds, bounds, ".--", where="post", color=GREY, label="proven bound")
        axes.set_xlabel("Seconds")
        axes.set_ylabel(f"Objective, to {result.sense}")
        axes.legend()
    return figure_of(axes)


def _chart(chart: Chart) -> Figure:
    with new_axes(chart.title) as axes:
        for rank, series in enumerate(chart.series):
            colour, marker = COLOURS[rank % len(COLOURS)], MARKERS[rank % len(MARKERS)]
            x, y, label = np.array(series.x), np.array(series.y, dtype=float), f" {series.label}"
            if series.style == "bars":
                axes.bar(x, y, color=COLOURS[1], label=label)
            elif series.style == "steps":
                axes.step(x, y, where="post", color=colour, label=label)
                if series.band:
                    low, high = np.array(series.band, dtype=float).T
                    axes.fill_between(
                        x, low, high, step="post", color=colour, alpha=0.15, linewidth=0
                    )
            elif series.style == "rings":
                axes.plot(
                    x, y, "o", color=COLOURS[1], markerfacecolor="none", markersize=10, label=label
                )
            else:
                line = "-" if series.style == "line" else ""
                axes.plot(x, y, marker + line, color=colour, markersize=4, label=label)
        if chart.is_logarithmic:
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:,.7g}")
            axes.xaxis.set_minor_formatter("")
        axes.set_xlabel(chart.x_label)
        axes.set_ylabel(wrapped(chart.y_label, 3.6, 10))
        if 1 < len(chart.series) <= 12:
            axes.legend()
    return figure_of(axes)
