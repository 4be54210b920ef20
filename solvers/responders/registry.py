"""The one place that joins each kind of follower to its compiled half."""

from collections.abc import Sequence
from typing import Any

from ...formulations.algebra.components import Block
from ...formulations.followers.equilibrium import Equilibrium
from ...formulations.followers.follower import Follower
from ...formulations.followers.groups import GroupEquilibrium
from ...formulations.followers.least_cost import LeastCostRoutes
from ...formulations.followers.route_riders import RouteRiders
from ...formulations.followers.transit import Strategies
from .equilibrium import EquilibriumResponder
from .groups import GroupResponder
from .least_cost import LeastCostResponder
from .program import ProgramResponder
from .responder import Responder
from .route_riders import RouteRidersResponder
from .transit import StrategyResponder

# A kind with no line of its own takes that of its nearest base. So its program is solved.
RESPONDERS: dict[type, type[Responder]] = {
    Follower: ProgramResponder,
    Equilibrium: EquilibriumResponder,
    GroupEquilibrium: GroupResponder,
    LeastCostRoutes: LeastCostResponder,
    Strategies: StrategyResponder,
    RouteRiders: RouteRidersResponder,
}


def responder_of(block: Block, sources: Sequence[Any]) -> Responder:
    kind = next(kind for kind in type(block.follower).__mro__ if kind in RESPONDERS)
    return RESPONDERS[kind](block, sources)
