"""The one place that joins each kind of follower to its compiled half."""

from collections.abc import Sequence

from ..algebra.pyomo_types import Block, Component
from .bus_routes.block import RouteRiders
from .bus_routes.responder import RouteRidersResponder
from .equilibrium.block import Equilibrium, LogitEquilibrium
from .equilibrium.responder import EquilibriumResponder
from .follower import Follower
from .groups.block import GroupEquilibrium, LogitGroups
from .groups.logit_responder import LogitGroupResponder
from .groups.responder import GroupResponder
from .least_cost.block import LeastCostRoutes
from .least_cost.responder import LeastCostResponder
from .logit.responder import LogitResponder
from .mode_choice.block import ModeChoice
from .mode_choice.responder import ModeResponder
from .program.responder import ProgramResponder
from .responder import Responder
from .transit.block import Strategies
from .transit.responder import StrategyResponder

# A kind with no line of its own takes that of its nearest base. So its program is solved.
RESPONDERS: dict[type, type[Responder]] = {
    Follower: ProgramResponder,
    Equilibrium: EquilibriumResponder,
    GroupEquilibrium: GroupResponder,
    LogitEquilibrium: LogitResponder,
    LogitGroups: LogitGroupResponder,
    ModeChoice: ModeResponder,
    LeastCostRoutes: LeastCostResponder,
    Strategies: StrategyResponder,
    RouteRiders: RouteRidersResponder,
}


def responder_of(block: Block, sources: Sequence[Component]) -> Responder:
    kind = next(kind for kind in type(block.follower).__mro__ if kind in RESPONDERS)
    return RESPONDERS[kind](block, sources)
