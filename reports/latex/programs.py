"""The built-in followers' programs, in the field's symbols. `@name` is a component of the block."""

from typing import NamedTuple

from ...followers.bus_routes.block import RouteRiders
from ...followers.equilibrium.block import Equilibrium, LogitEquilibrium
from ...followers.groups.block import GroupEquilibrium, LogitGroups
from ...followers.least_cost.block import LeastCostRoutes
from ...followers.mode_choice.block import ModeChoice
from ...followers.transit.block import Strategies


class Stated(NamedTuple):
    title: str
    rows: list[str]


_ROUTED = [
    r"\text{s.t.} \quad & \sum_{r \in R_w} h_r = @trips_w \quad \forall w \in @pairs, \quad R_w "
    r"\text{ its routes over links with } @open_a = 1",
    r"& @flow_a = \sum_{r \ni a} h_r \quad \forall a \in @links",
]
PROGRAMS: dict[type, Stated] = {
    Equilibrium: Stated(
        "user equilibrium",
        [
            r"\min_{h \ge 0} \quad & \sum_{a \in @links} \int_0^{@flow_a} \left(t_a(x) + "
            r"@surcharge_a\right) dx",
            *_ROUTED,
            r"& @link_time_a = t_a(@flow_a), \quad @time_w = \min_{r \in R_w} \sum_{a \in r} "
            r"\left(@link_time_a + @surcharge_a\right)",
        ],
    ),
    GroupEquilibrium: Stated(
        "user equilibrium among groups",
        [
            r"\text{find } h \ge 0 \quad & @cost_{g,w} \le \sum_{a \in r} \left(t_a(@flow_a) + "
            r"@surcharge_a + \frac{@toll_a}{@value_of_time_g}\right)",
            r"& \text{for each } (g,w) \in @pairs \text{ and route } r \text{ over links with } "
            r"@open_a = 1, \text{ equal if } h_{g,r} > 0",
            r"& \sum_{r \in R_w} h_{g,r} = @trips_made_{g,w}, \quad @group_flow_{g,a} = \sum_{r "
            r"\ni a} h_{g,r}",
            r"& @flow_a = \sum_g \mathrm{pce}_g \cdot @group_flow_{g,a}, \quad @link_time_a = "
            r"t_a(@flow_a) \quad \forall a \in @links",
        ],
    ),
    LogitEquilibrium: Stated(
        "stochastic user equilibrium",
        [
            r"\min_{x \ge 0} \quad & \sum_{a \in @links} \int_0^{@flow_a} \left(t_a(x) + "
            r"@surcharge_a\right) dx + \frac{1}{@logit} \sum_d \sum_{ij} x^d_{ij} \ln "
            r"\frac{x^d_{ij}}{\sum_k x^d_{ik}}",
            r"\text{s.t.} \quad & x^d \text{ takes the } @trips \text{ to } d \text{ over links "
            r"with } @open_a = 1, \quad @flow_a = \sum_d x^d_a",
            r"& @link_time_a = t_a(@flow_a), \quad @time_w = \text{the mean cost of the walks "
            r"of } w \in @pairs",
        ],
    ),
    LogitGroups: Stated(
        "stochastic user equilibrium among groups",
        [
            r"& @cost_{g,w} = -\frac{1}{@logit} \ln \sum_{\text{walks } r} \exp\left(-@logit "
            r"\sum_{a \in r} \left(t_a(@flow_a) + @surcharge_a + \frac{@toll_a}{@value_of_time_g}"
            r"\right)\right)",
            r"& @flow \text{ loads the } @trips_made \text{ on the walks over links with } @open_a "
            r"= 1, \text{ in proportion to those terms}",
        ],
    ),
    ModeChoice: Stated(
        "a choice among modes",
        [
            r"& @link_time_a = t_a(@flow_a + @bus_traffic_a), \quad @flow \text{ is a user "
            r"equilibrium of the } @car_trips \text{ over links with } @open_a = 1",
            r"& c_{g,w,\mathrm{car}} = \min_{r \in R_w} \sum_{a \in r} \left(@link_time_a + "
            r"@surcharge_a + \frac{@toll_a + @car_cost \cdot \mathrm{length}_a}"
            r"{@value_of_time_g}\right)",
            r"& @ride_s = @minutes_s + @bus_delay \sum_{a \in s} (1 - @bus_lane_a) "
            r"\left(@link_time_a - t_a(0)\right)",
            r"& c_{g,w,\mathrm{bus}} = \text{the optimal strategy at } @ride, @frequency, "
            r"@wait_factor, @boarding_penalty + \frac{@fare}{@value_of_time_g}",
            r"& S_{k,w} = \sum_m p^0_{k,w,m} \exp\left(-@sensitivity \cdot (c_{g,w,m} - "
            r"c^0_{g,w,m})\right) \quad \forall k \in @classes, \ p^0 \text{ from today's trips "
            r"and } @no_car",
            r"& @class_trips_{k,m} = \sum_w \mathrm{trips}_{k,w} \frac{\text{the term of } m}"
            r"{S_{k,w}}, \quad @class_cost_k = \text{today's} - \sum_w \mathrm{trips}_{k,w} "
            r"\frac{\ln S_{k,w}}{@sensitivity}",
        ],
    ),
    LeastCostRoutes: Stated(
        "least-cost routes",
        [
            r"& @time_w = \min_{r \in R_w} \sum_{a \in r} @cost_a \quad \forall w \in @pairs, "
            r"\quad R_w \text{ its routes over links with } @open_a = 1",
            r"& @flow_a = \sum_{w \text{ whose route has } a} @trips_w",
        ],
    ),
    Strategies: Stated(
        "optimal strategies, for one rider of each pair",
        [
            r"@time_w = \min_{v, \omega \ge 0} \quad & \sum_s @minutes_s \cdot v_s + \sum_{b} "
            r"@boarding_penalty \cdot v_b + \sum_i \omega_i + \text{walks, holds and connections}",
            r"\text{s.t.} \quad & v \text{ is a unit flow along } w, \text{ over segments } s "
            r"\text{ and boardings } b",
            r"& 60 \cdot @wait_factor \cdot v_b \le \mathrm{share}_b \cdot @frequency_k \cdot "
            r"\omega_i \quad \text{where } b \text{ boards the route } k \text{ at the stop } i",
            r"& @load_s = \sum_w @trips_w \cdot v_{w,s}",
            r"& @access_i = \sum_{j : \, @time_{i,j} \le @cutoff} @amenities_j \cdot e^{- @decay "
            r"\cdot @time_{i,j}}",
        ],
    ),
    RouteRiders: Stated(
        "quickest ways by bus",
        [
            r"& \{a : @uses_{r,a} = 1\} \text{ is a simple path of } @stops_r \text{ stops} "
            r"\quad \forall r \in @routes",
            r"& @time_w = \min_{\text{ways along } w} \left(\sum_{a \text{ ridden}} @minutes_a + "
            r"@transfer_penalty \cdot \text{changes}\right) \quad \forall w \in @pairs",
            r"& @length_r = \sum_a @minutes_a \cdot @uses_{r,a}, \quad @pieces = \text{the parts "
            r"into which the routes join the stops}",
        ],
    ),
}
