"""All that a formulation needs beside Pyomo. The built-in formulations import nothing else.

A formulation is a function `formulate(data, parameters)` that returns a Pyomo model. Give your own
to `el.build(case, formulate=...)`, or start from a copy: `equilane new CASE DIR --model`.
"""

from ..algebra import inequality
from ..algebra.declarations import (
    Calibration,
    add_data,
    calibrate,
    keep_before,
    limit_by_budget,
    mark_data,
    mark_goods,
    mark_projects,
    objective_named,
    set_default_limit,
    set_do_nothing,
)
from ..algebra.pyomo_types import Algebra, Component, Model
from ..algebra.quantity import Measure, Quantity, Sampled
from ..algebra.sums import expression_over, total
from ..algebra.terms import largest, smallest
from ..followers.bus_routes.block import add_route_riders
from ..followers.equilibrium.block import add_equilibrium
from ..followers.equilibrium.corridor import closed_form_flow
from ..followers.groups.block import add_group_equilibrium, pairs_of
from ..followers.least_cost.block import add_least_cost_routes
from ..followers.mode_choice.block import add_mode_choice
from ..followers.program.block import add_follower, dual_of
from ..followers.transit.block import add_transit
from ..models.accessibility import NO_ROAD, Accessibility, AccessibilityParameters
from ..models.continuous import CapacityDesign, CapacityParameters, SignalParameters, SignalTiming
from ..models.delay import BPR_WITH_SIGNAL
from ..models.multimodal import MODES, MultimodalParameters, ObservedTrips, Town, classes_of
from ..models.road_design import RoadDesign, RoadDesignParameters
from ..models.road_pricing import PricingParameters, RoadPricing
from ..models.toll_road import TollParameters, TollRoad
from ..models.transit import BUS_ROUNDING, Transit, TransitParameters
from ..models.transit_network import TransitCity, TransitNetworkParameters
from ..models.transit_routes import RouteCity, TransitRoutesParameters
from . import fuzzy
from .groups import add_shares
from .ratios import max_ratio_from_crisp_optimum
from .zones import add_access, add_residents, add_zone_measures

__all__ = [
    "BPR_WITH_SIGNAL",
    "BUS_ROUNDING",
    "MODES",
    "NO_ROAD",
    "Accessibility",
    "AccessibilityParameters",
    "Algebra",
    "Calibration",
    "CapacityDesign",
    "CapacityParameters",
    "Component",
    "Measure",
    "Model",
    "MultimodalParameters",
    "ObservedTrips",
    "PricingParameters",
    "Quantity",
    "RoadDesign",
    "RoadDesignParameters",
    "RoadPricing",
    "RouteCity",
    "Sampled",
    "SignalParameters",
    "SignalTiming",
    "TollParameters",
    "TollRoad",
    "Town",
    "Transit",
    "TransitCity",
    "TransitNetworkParameters",
    "TransitParameters",
    "TransitRoutesParameters",
    "add_access",
    "add_data",
    "add_equilibrium",
    "add_follower",
    "add_group_equilibrium",
    "add_least_cost_routes",
    "add_mode_choice",
    "add_residents",
    "add_route_riders",
    "add_shares",
    "add_transit",
    "add_zone_measures",
    "calibrate",
    "classes_of",
    "closed_form_flow",
    "dual_of",
    "expression_over",
    "fuzzy",
    "inequality",
    "keep_before",
    "largest",
    "limit_by_budget",
    "mark_data",
    "mark_goods",
    "mark_projects",
    "max_ratio_from_crisp_optimum",
    "objective_named",
    "pairs_of",
    "set_default_limit",
    "set_do_nothing",
    "smallest",
    "total",
]  # fmt: skip
