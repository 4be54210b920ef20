"""Who gains and who loses, group by group: the arithmetic of a service equity analysis."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ...modeling.disparity import least_gain
from ...models.arrays import Fields, Floats
from ...models.demand import OTHER
from .summary import Outcomes, Summary
from .wording import group_in_words, share_in_words

FOUR_FIFTHS = 0.8
# A constraint counts as met within about this share of today's outcome.
_MARGIN = 2e-6


def disparity_table(outcomes: Outcomes, ratio: float, notable: float) -> pd.DataFrame:
    """Those with no outcome today, such as trips with no service, count in no change."""
    is_known, loss, everyone = np.isfinite(outcomes.before), outcomes.loss, outcomes.weights
    sign, sides = 1 if outcomes.higher_is_better else -1, {"gainers": -1, "losers": 1}

    def change(weights: Floats) -> float:
        counts = is_known & (weights > 1e-9 * everyone)
        then, now = (weights[counts] @ own[counts] for own in (outcomes.before, outcomes.after))
        with np.errstate(divide="ignore"):
            return (
                float((now - then) / abs(then)) if now != then else 0.0 if counts.any() else np.nan
            )

    def row(group: str, weights: Floats) -> Fields:
        own, others = change(weights), change(everyone - weights)
        moved = {name: side * loss > notable for name, side in sides.items()}
        least = pyo.value(least_gain(sign * np.nan_to_num(others), ratio))
        return {
            "group": group,
            "persons": weights.sum(),
            **{name: weights[is_so].sum() for name, is_so in moved.items()},
            "change": own,
            "change_of_others": others,
            "share_of_persons": weights.sum() / everyone.sum(),
            **{
                f"share_of_{name}": weights[is_so].sum() / (everyone[is_so].sum() or np.nan)
                for name, is_so in moved.items()
            },
            "passes": bool(np.isnan(own - others) or sign * own >= least - _MARGIN),
        }

    return pd.DataFrame([row(*group) for group in outcomes.groups.items() if group[1].any()])


def add_disparity(summary: Summary, parameters: Fields) -> None:
    outcomes = summary.by_zone or summary.outcomes
    if outcomes is None or not outcomes.are_people or not np.isfinite(outcomes.before).any():
        return
    ratio, notable = rule_in(parameters)
    if (table := disparity_table(outcomes, ratio, notable)).empty:
        return
    summary.tables["disparity"] = table
    summary.disparity = (
        f"{outcomes.measure}. Gainers and losers are those whose own moves by over "
        f"{100 * notable:g}%. A group passes if its relative gain is at least {ratio:g} times "
        "that of everyone outside it. If those lose, its loss may be at most theirs divided by "
        f"{ratio:g}. Each agency sets its own threshold, and this is no legal finding."
    )
    protected = parameters.get("protected") or summary.protected or set(table["group"]) - {OTHER}
    compared = table[table["group"].isin(protected) & table["change_of_others"].notna()]
    summary.fairness = [
        f"For {group_in_words(own['group'])}, {outcomes.subject} {share_in_words(own['change'])}. "
        f"For everyone else it {share_in_words(own['change_of_others'])}. That "
        f"{'meets' if own['passes'] else 'falls short of'} the threshold of {ratio:g} for a fair "
        "share."
        for own in compared.head(4).to_dict("records")
    ]


def rule_in(parameters: Fields) -> tuple[float, float]:
    """The ratio of the table, and the change that counts."""
    return parameters.get("min_gain_ratio") or FOUR_FIFTHS, parameters.get("notable_change", 0.01)
