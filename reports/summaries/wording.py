"""Figures as a planner reads them."""

import math
from collections.abc import Mapping

_GROUPS = {"everyone": "everyone", "other": "the others", "no_car": "those with no car"}


def amount(figure: float, unit: str = "") -> str:
    shown = f"{figure:,.0f}" if abs(figure) >= 1000 else f"{figure:.4g}"
    return f"{shown} {unit}".strip()


def group_in_words(group: str) -> str:
    if group.startswith("region "):
        return group
    return _GROUPS.get(group, f"the {group.replace('_', ' ')} group")


def share_in_words(change: float) -> str:
    """A relative change, as `rises by 2.5%`."""
    if abs(change) <= 5e-5:
        return "stays the same"
    percent = 100 * abs(change)
    size = f" by {percent:,.0f}%" if percent >= 10 else f" by {percent:.2g}%"
    return ("rises" if change > 0 else "falls") + size * math.isfinite(percent)


def changes_in_words(subject: str, unit: str, figures: Mapping[str, tuple[float, float]]) -> str:
    """One measure before and after: for everyone, and then for each group."""
    ordered = sorted(figures, key=lambda group: group != "everyone")
    sentences = []
    for at, group in enumerate(ordered):
        change = _change(*figures[group], "" if at else unit)
        sentences.append(
            f"For {group_in_words(group)} it {change}." if at else f"{subject} {change}."
        )
    return " ".join(sentences)


def _change(before: float, after: float, unit: str) -> str:
    if abs(after - before) <= 5e-5 * abs(before):
        return f"stays at {amount(before, unit)}"
    moves = share_in_words((after - before) / abs(before) if before else after * math.inf)
    return f"{moves}{',' * bool(before)} from {amount(before)} to {amount(after, unit)}"


def every(frequency: float) -> str:
    return f"every {60 / frequency:.3g} minutes" if frequency > 1e-9 else "no service"
