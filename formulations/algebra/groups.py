"""Population groups' shares of each pair's trips, as data that a modeler may change."""

from typing import Any

import numpy as np

from ...models.arrays import Floats
from ...models.delay import Algebra
from ...models.demand import OTHER, Demand, Pair
from ...models.errors import InputError
from .components import Model, declared_params, on_each_solve
from .declarations import add_data

_ROUNDING = 1e-8


def add_shares(m: Model, demand: Demand) -> dict[str, dict[Pair, Algebra]]:
    """`data.share[group, origin, destination]`. The group `other` is what the rest leave.

    Returns each group's shares by pair.
    """
    named = [group for group in demand.shares if group != OTHER] or [OTHER]
    figures = {
        (group, *pair): min(share, 1.0)
        for group in named
        for pair, share in zip(demand.pairs, demand.shares[group].tolist(), strict=True)
    }
    add_data(m, share=figures)
    entries, size = list(m.data.share.values()), len(demand.pairs)
    shares = {group: entries[at * size : (at + 1) * size] for at, group in enumerate(named)}
    if has_other := len(named) < len(demand.shares):
        shares[OTHER] = [
            1 - sum(rest, first) for first, *rest in zip(*shares.values(), strict=True)
        ]
    on_each_solve(m, _check_shares, m, size, has_other)
    return {it: dict(zip(demand.pairs, shares[it], strict=True)) for it in demand.shares}


def shares_now(m: Model, demand: Demand) -> dict[str, Floats]:
    """The shares as the model holds them."""
    if (share := declared_params(m).get("data.share")) is None:
        return demand.shares
    table = _table(share, len(demand.pairs))
    named = dict(zip(dict.fromkeys(group for group, *_ in share), table, strict=True))
    return {
        group: named.get(group, np.maximum(1 - table.sum(axis=0), 0)) for group in demand.shares
    }


def _table(share: Any, size: int) -> Floats:
    return np.array([entry.value for entry in share.values()], dtype=float).reshape(-1, size)


def _check_shares(m: Model, size: int, has_other: bool) -> None:
    share = declared_params(m)["data.share"]
    totals = _table(share, size).sum(axis=0)
    is_wrong = (totals > 1 + _ROUNDING) | ((totals < 1 - _ROUNDING) & (not has_other))
    for at in np.flatnonzero(is_wrong)[:1].tolist():
        rule = "at most 1" if has_other else "1, as the case was built with no group `other`"
        raise InputError(
            f"data.share: the shares from {' to '.join(list(share)[at][1:])} sum to "
            f"{totals[at]:.7g}, and must sum to {rule}."
        )
