"""What a responder may offer beside its response. Methods ask by `responder.offers(Capability)`.

To inherit one is to vouch for what its docstring says, as proofs rest on that.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

from ..models.arrays import Floats, Ints
from ..solvers.kernel.curves import CompiledCurve
from ..solvers.kernel.router import Flows, Router, Start
from .responder import Responder
from .response import Response


class Differentiable(Responder):
    """Its outputs have a derivative in its inputs."""

    @abstractmethod
    def adjoint(self, response: Response, weights: Floats) -> Floats:
        """The derivative of Σ weight × output in each input, for each column of `weights`.

        It is NaN for an input in which there is none.
        """

    def secant_step(self, response: Response, inputs: Floats) -> Floats:
        """The step to other inputs, cut to one that has the same first effect on travellers."""
        return inputs - response.inputs


class OffersBound(Responder):
    """The base of the capabilities that proofs build on."""


class OnLinks(Responder):
    """Its inputs begin with a row of `width` figures for each link."""

    # The network and its pairs.
    follower: Any
    router: Router
    link_count: int
    width: int

    def table(self, inputs: Floats) -> Floats:
        """A row for each link: the curve's inputs, the surcharge, and whether it is open."""
        return inputs[: self.link_count * self.width].reshape(self.link_count, -1)


class WardropEquilibrium(OnLinks, OffersBound):
    """One class of travellers. Its outputs are the pairs' costs, the flows and the links' times."""

    is_bpr: bool
    # Each pair's trips. None if they depend on the design.
    volumes: Floats | None


class LeastCosts(OnLinks, OffersBound):
    """Its first outputs are the pairs' least costs, on links that never congest."""


class TolledGroups(OnLinks, OffersBound):
    """An equilibrium among groups of cars. The tolls and the values of time follow the table."""

    curve: CompiledCurve
    group_names: list[str]
    trips: Floats

    @abstractmethod
    def trips_at(self, cost: Floats) -> Floats: ...

    @abstractmethod
    def solve(
        self, curve: CompiledCurve, table: Floats, charges: Floats, gap: float, start: Start | None
    ) -> Flows | str:
        """The flows, or why they were not found."""


class MonotoneInFrequencies(OffersBound):
    """Its first inputs are the routes' frequencies."""

    routes: Sequence[str]
    # From the corner of fewest buses to that of most, each output falls (−1), rises (1) or may do
    # either (0).
    trends: Ints

    @abstractmethod
    def at_a_corner(self, inputs: Floats, opposite: Floats) -> Floats:
        """Those at the two corners of a box of frequencies bracket each output that has a trend."""


class RidesRoutes(OffersBound):
    """Its first inputs say which links each bus route uses. Riders take their quickest way."""

    routes: list[str]
    stops: int
    # The counts of routes and of links.
    shape: tuple[int, int]
    # The two stops of each link, and of each pair.
    ends: Ints
    pairs: Ints

    @abstractmethod
    def split(self, inputs: Floats) -> tuple[Floats, Floats]:
        """The routes' links, and then the links' minutes with the penalty last."""

    @abstractmethod
    def traced(self, uses: Floats) -> tuple[int, Ints, Ints, Ints]:
        """The first route that is no path, or −1. Then each one's stops, links and size."""
