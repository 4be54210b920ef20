"""Population groups' shares of each pair's trips, as data that a modeler may change."""

from collections.abc import Callable, Sequence

import numpy as np
import pyomo.environ as pyo

from ..algebra.arrays import numbers_of, param_over
from ..algebra.components import declared_params, on_each_solve
from ..algebra.declarations import add_data, mark_data
from ..algebra.pyomo_internals.indexed import PairSet
from ..algebra.pyomo_types import Algebra, Model
from ..models.arrays import Floats
from ..models.demand import OTHER, Demand
from ..models.errors import InputError
from ..models.pairs import Pair, PairList

_ROUNDING = 1e-8


def add_shares(m: Model, demand: Demand) -> Callable[[str, Pair], Algebra]:
    """Add the groups' shares of `demand`, as `data.share[group, origin, destination]`.

    Returns `share(group, pair)`, which also knows the group `other`: what the rest leave.
    """
    named = [group for group in demand.shares if group != OTHER] or [OTHER]
    figures = {group: np.minimum(demand.shares[group], 1.0) for group in named}
    pairs = PairSet(demand.pairs) if isinstance(demand.pairs, PairList) else demand.pairs
    add_data(m)
    m.data.share = given = param_over(pairs, figures, pyo.NonNegativeReals)
    mark_data(given)
    on_each_solve(m, _check_shares, m, demand.pairs, len(named) < len(demand.shares))

    # Each is free of branches, so that a sum over many pairs can trace it.
    def stated(group: str) -> Callable[[Pair], Algebra]:
        return lambda pair: given[group, *pair]

    def left_over(pair: Pair) -> Algebra:
        return 1 - sum(given[group, *pair] for group in named)

    rules = {OTHER: left_over} | {group: stated(group) for group in named}
    return lambda group, pair: rules[group](pair)


def shares_now(m: Model, demand: Demand) -> dict[str, Floats]:
    """The shares as the model holds them."""
    if (share := declared_params(m).get("data.share")) is None:
        return demand.shares
    table = numbers_of(share).reshape(-1, len(demand.pairs))
    named = dict(
        zip([share for share in demand.shares if share != OTHER] or [OTHER], table, strict=True)
    )
    return {
        group: named.get(group, np.maximum(1 - table.sum(axis=0), 0)) for group in demand.shares
    }


def _check_shares(m: Model, pairs: Sequence[Pair], has_other: bool) -> None:
    totals = numbers_of(declared_params(m)["data.share"]).reshape(-1, len(pairs)).sum(axis=0)
    is_wrong = (totals > 1 + _ROUNDING) | ((totals < 1 - _ROUNDING) & (not has_other))
    for at in np.flatnonzero(is_wrong)[:1].tolist():
        rule = "at most 1" if has_other else "1, as the case was built with no group `other`"
        raise InputError(
            f"data.share: the shares from {' to '.join(pairs[at])} sum to "
            f"{totals[at]:.7g}, and must sum to {rule}."
        )
