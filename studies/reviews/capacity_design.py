"""A `capacity-design` plan, for people."""

from ...formulations.algebra.components import Model
from ...models.continuous import CapacityDesign
from ...solvers.result import Result
from .findings import Findings, Resolve, in_words
from .signal_timing import mode_findings


def review(model: Model, result: Result, resolve: Resolve | None) -> Findings:
    data: CapacityDesign = model.case.data
    links = data.traffic.network.by_name
    added = {
        link: amount
        for link, amount in result.design["added_capacity"].items()
        if amount > 1e-4 * links[link].capacity
    }
    parts = [
        f"{amount:,.4g} to {link}" for link, amount in sorted(added.items(), key=lambda it: -it[1])
    ]
    action = f"Add capacity of {in_words(parts, 6)}." if added else "Add no capacity."
    findings = mode_findings(model, result, data.traffic, action)
    findings.draw(data.traffic.network, dict.fromkeys(added, "widened"), ["widened"])
    return findings
