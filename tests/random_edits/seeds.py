"""Which trial each seed stands for, in the long runs."""

from .futures import scenario_trial
from .orders import order_trial
from .problems import (
    multimodal,
    road_pricing,
    road_pricing_with_trucks,
    transit_network,
    transit_routes,
    under_logit,
)
from .trial import Trial


def drawn_for(seed):
    rarer = {15: multimodal, 16: under_logit}.get(seed % 22)
    return rarer or {0: road_pricing, 1: transit_network, 2: transit_routes}.get(seed % 11)


def plain_trial(seed, is_wide=False, drawn=None):
    pairs = {1: "arrays", 2: "condensed"}.get(seed % (3 if is_wide else 7), "written out")
    is_restated = seed % (5 if is_wide else 3) == 0
    return Trial(seed, drawn or drawn_for(seed), is_restated, pairs, is_wide).run()


def wide_trial(seed):
    """Shuffled tables, lowered thresholds, resumed searches, edited scenarios, trucks and ties."""
    if seed % 13 < 3:
        return order_trial(seed)
    drawn = road_pricing_with_trucks if seed % 17 == 0 else drawn_for(seed)
    if seed % 13 < 6:
        return scenario_trial(seed, drawn, is_wide=True)
    return plain_trial(seed, True, drawn)
