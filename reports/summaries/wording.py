"""Figures as a planner reads them."""

from collections.abc import Mapping

_GROUPS = {"everyone": "everyone", "other": "the others"}


def amount(figure: float, unit: str = "") -> str:
    shown = f"{figure:,.0f}" if abs(figure) >= 1000 else f"{figure:.4g}"
    return f"{shown} {unit}".strip()


def changes_in_words(subject: str, unit: str, figures: Mapping[str, tuple[float, float]]) -> str:
    """One measure before and after: for everyone, and then for each group."""
    ordered = sorted(figures, key=lambda group: group != "everyone")
    sentences = []
    for at, group in enumerate(ordered):
        who = _GROUPS.get(group, f"the {group.replace('_', ' ')} group")
        change = _change(*figures[group], "" if at else unit)
        sentences.append(f"For {who} it {change}." if at else f"{subject} {change}.")
    return " ".join(sentences)


def _change(before: float, after: float, unit: str) -> str:
    if abs(after - before) <= 5e-5 * abs(before):
        return f"stays at {amount(before, unit)}"
    percent = 100 * abs(after / before - 1) if before else 0
    share = (
        "" if not before else f" by {percent:,.0f}%," if percent >= 10 else f" by {percent:.2g}%,"
    )
    verb = "rises" if after > before else "falls"
    return f"{verb}{share} from {amount(before)} to {amount(after, unit)}"
