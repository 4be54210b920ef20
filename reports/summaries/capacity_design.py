"""A `capacity-design` plan, for people."""

from ...algebra.pyomo_types import Model
from ...algebra.record import case_of
from ...evaluation.result import Result
from ...models.continuous import CapacityDesign
from .signal_timing import mode_summary
from .summary import Resolve, Summary, in_words

READS = ("added_capacity", "roads")


def summarize(model: Model, result: Result, resolve: Resolve | None) -> Summary:
    data: CapacityDesign = case_of(model).data
    links = data.traffic.network.by_name
    added = {
        link: amount
        for link, amount in result.design["added_capacity"].items()
        if amount > 1e-4 * links[link].capacity
    }
    parts = [
        f"{amount:,.4g} to {link}"
        for link, amount in sorted(added.items(), key=lambda link_and_amount: -link_and_amount[1])
    ]
    action = f"Add capacity of {in_words(parts, 6)}." if added else "Add no capacity."
    summary = mode_summary(model, result, data.traffic, action)
    table = summary.tables["links"]
    table["added_capacity"] = table["link"].map(result.design["added_capacity"])
    summary.draw(data.traffic.network, dict.fromkeys(added, "widened"), ["widened"])
    return summary
