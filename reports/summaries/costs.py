"""What a plan costs, by the metric that its problem counts in."""

from ...evaluation.result import Result
from ...models.errors import counted
from .wording import amount

# The first of these that a model has is the cost of a change.
COST_METRICS = ("net_cost", "spent", "fleet", "route_minutes")


def cost_in_words(result: Result) -> str:
    """Empty for a model of the user's own, whose names may mean anything."""
    metrics, label = result.metrics, result.parameters.get("cost_label")
    if result.problem == "custom":
        return ""
    if (spent := metrics.get("spent")) is not None:
        unit = f" {label}" if label else ", in the unit of the case's costs"
        return f"The plan costs {amount(spent)}{unit}."
    if (fleet := metrics.get("fleet")) is not None:
        buses = f"The plan takes {fleet:,.0f} bus{'es' * (fleet != 1)}"
        return buses + against_today(fleet, metrics.get("fleet_before"))
    if (minutes := metrics.get("route_minutes")) is not None:
        length = f"One way, its routes take {counted(round(minutes), 'minute')} in all"
        return length + against_today(
            round(minutes), round(metrics.get("route_minutes_before") or 0) or None
        )
    if (revenue := metrics.get("revenue")) is not None:
        added = revenue - (metrics.get("revenue_before") or 0)
        return (
            f"Drivers pay {amount(abs(added), label or 'units of money')} "
            f"{'more' if added >= 0 else 'less'} in tolls. The cost of collecting is not counted."
        )
    return "The plan builds nothing, and no cost is counted." * (result.problem == "signal-timing")


def against_today(figure: float, today: float | None) -> str:
    if today is None or figure == today:
        return "." if today is None else ", as today."
    return f", {abs(figure - today):,.0f} {'more' if figure > today else 'fewer'} than today."
