"""Cars' costs and buses' delays that bring about the trips which bring them about."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...algebra.pyomo_types import Block, Component
from ...models.arrays import Floats, Ints
from ...models.delay import BPR
from ...models.errors import InputError
from ...models.pairs import Pair, PairList
from ...solvers.kernel.curves import compile_curve
from ...solvers.kernel.links import priced_links
from ...solvers.kernel.router import Flows, Router, Tastes
from ...solvers.kernel.strategies import ride_to
from ...solvers.kernel.tables import join_outputs, split_table
from ...solvers.running.deadline import is_late
from ...solvers.running.threads import threads_allowed
from ...solvers.symbolic.condensing import condensed
from ..mixing import MOST_ROUNDS, Mixer
from ..network.responder import CongestedResponder
from ..network.ties import RouteTies, counting
from ..response import NONE, TIGHT_GAP, UNKNOWN, Response
from ..transit.graph import Graph
from .pivot import Classes, chosen

# The shares of the modes settle to this multiple of the gap that is asked of the cars.
_OF_THE_GAP = 100
# Each round's cars are routed to this share of the last round's miss, and at least so closely.
_CLOSER, _ROUGHEST = 1e-3, 1e-5
# Two equilibria differ if this share of all trips changes its mode.
_DIFFERENT = 1e-4
# A small change has a small effect, if an equilibrium near today's is found in so many rounds.
_FREE_STEPS = 15
_NOTHING = np.empty(0)


class Plan(NamedTuple):
    """A row of inputs, by name."""

    arguments: Floats
    surcharge: Floats
    # By group and link: what a driver's money is worth in time.
    charges: Floats
    # By link that buses run on: the share of its delay that they meet.
    exposure: Floats
    frequency: Floats
    minutes: Floats
    # By group, in a column: what the fare is worth in time.
    fare: Floats
    sensitivity: float
    wait_and_penalty: tuple[float, float]


class Round(NamedTuple):
    """A guess at the cars' costs by group and pair, and then the delays, and what it leads to."""

    guess: Floats
    ride: Floats
    bus_cost: Floats
    # By class and pair: the logit's sum, and with the mode first its shares.
    total: Floats
    shares: Floats
    cars: Floats
    flows: Flows
    outcome: Floats


class ModeResponder(CongestedResponder):
    """Each response sets out from today's costs, so none depends on the plan before it."""

    algorithm, can_start = "the equilibrium kernel and strategies, in turns", False

    def __init__(self, block: Block, sources: Sequence[Component]) -> None:
        super().__init__(block, sources)
        follower, self._is_standard = block.follower, block.curve == BPR
        self.curve = compile_curve(follower.curve(block), owner=block)
        self.why_not_convex, self._classes = follower.why_not_convex(block), Classes(block)
        self.compile_inputs(follower.input_row(block), sources)
        self._shape = groups, pairs = self._classes.cars.shape
        self._pair_count, rides = groups * pairs, follower.transit.rides
        sizes = [self.link_count * self.width, self.link_count, self.link_count, groups]
        ends = np.cumsum([*sizes, len(block.routes), len(rides)]).tolist()
        self._stretches = list(map(slice, ends, [*ends[1:], None]))
        self._graph = Graph(follower.transit, (), follower.pairs)
        self._ends = np.unique([self._graph.zones[end] for end in PairList.of(follower.pairs).ends])
        places = {link: at for at, link in enumerate(self.links)}
        uses = [(at, places[link]) for at, links in enumerate(follower.streets) for link in links]
        segments, links = np.array(uses, int).reshape(-1, 2).T
        self._shared, columns = np.unique(links, return_inverse=True)
        self._runs_on = csr_array(
            (np.ones(len(uses)), (segments, columns)), (len(rides), len(self._shared))
        )
        self._patterns = sum(ride.number == 1 for ride in rides)
        self._of_group = np.equal.outer(np.arange(groups), self._classes.group).astype(float)
        self._weights = (self._classes.cars / self._classes.trips.sum()).ravel()
        self.work = 1000 + 0.1 * self.searches + len(self._ends) * len(rides)

    @classmethod
    def new_router(cls, block: Block) -> Router:
        pairs, groups = _for_each_group(block.follower.pairs, len(block.groups))
        return Router(block.follower.arcs, pairs, threads_allowed(), groups.tolist())

    def _plan(self, inputs: Floats) -> Plan:
        money, lanes, values, frequency, minutes, rest = (inputs[own] for own in self._stretches)
        fare, sensitivity, bus_delay, wait, penalty = rest.tolist()
        return Plan(
            *split_table(self.table(inputs))[:2], money / values[:, None],
            bus_delay * (1 - lanes[self._shared]), frequency, minutes, fare / values[:, None],
            sensitivity, (wait, penalty),
        )  # fmt: skip

    def _by_bus(self, plan: Plan, delays: Floats) -> tuple[Floats, Floats]:
        """Each segment's minutes, and each group's cost by pair."""
        ride = plan.minutes + self._runs_on @ (plan.exposure * np.maximum(delays, 0))
        service = self._graph.service(
            plan.frequency, ride, _NOTHING, *plan.wait_and_penalty, 0.0, 0.0
        )
        by_pair = np.zeros((3, self._shape[1]))
        ride_to(self._graph.lines, service, self._ends, by_pair[1].copy(), _NOTHING, by_pair)
        return ride, by_pair[0] + plan.fare

    def _driven(
        self, plan: Plan, cars: Floats, gap: float, last: Round | None
    ) -> tuple[Flows, Floats]:
        """The cars' equilibrium, and its costs and delays."""
        start = None
        if last is not None and last.flows.start is not None:
            factors = cars / np.where(last.cars > 0, last.cars, 1)
            start = self.router.rescaled(last.flows.start, factors)
        roads = self.curve, plan.arguments, plan.surcharge, gap
        flows = self.equilibrium(cars, roads, start, Tastes(plan.charges))
        shared = self._shared
        empty = plan.arguments[shared]
        empty[:, -1] = 0
        free = priced_links(
            self.curve.address, empty, plan.surcharge[shared], np.zeros(len(shared))
        )
        # A road that is closed to cars holds no bus up.
        is_open = flows.cost[shared] < np.inf
        delays = np.subtract(
            flows.cost[shared], free.cost, where=is_open, out=np.zeros(len(shared))
        )
        return flows, np.concatenate([flows.least, delays])

    def _round(self, plan: Plan, guess: Floats, gap: float, last: Round) -> Round:
        classes, today, count = self._classes, self._today, self._pair_count
        ride, bus_cost = self._by_bus(plan, guess[count:])
        car_rise = (guess[:count] - today.outcome[:count]).reshape(self._shape)
        bus_rise = np.subtract(bus_cost, today.bus_cost, where=classes.is_ridden, out=0 * car_rise)
        with np.errstate(all="ignore"):
            total, shares = chosen(
                classes.shares,
                car_rise[classes.group],
                bus_rise[classes.group],
                plan.sensitivity,
                _exp,
            )
        # Those who have lost their only mode stay at home, and their loss is infinite.
        modes = np.where(total > 0, shares, np.array([0, 0, 1])[:, None, None])
        cars = (self._of_group @ (classes.trips * modes[0])).ravel()
        return Round(
            guess, ride, bus_cost, total, modes, cars, *self._driven(plan, cars, gap, last)
        )

    def _settled(
        self, plan: Plan, guess: Floats, gap: float, free_steps: int = 0
    ) -> tuple[Round, float]:
        """With its miss: about the share of the trips that its costs would move to another mode."""
        on_delays = np.full(len(self._shared), 1 / self._patterns)
        mix = Mixer(np.sqrt(np.append(self._weights + 1e-12, on_delays)), free_steps)
        last, miss, count = self._today, 1.0, self._pair_count
        for _ in range(MOST_ROUNDS):
            last = self._round(plan, guess, min(max(_CLOSER * miss, gap / 10), _ROUGHEST), last)
            if not last.flows.gap < NONE:
                return last, NONE
            off = np.abs(last.outcome - guess)
            miss = plan.sensitivity * (
                self._weights @ off[:count] + plan.exposure @ off[count:] / self._patterns
            )
            if (miss <= _OF_THE_GAP * gap and last.flows.gap <= gap) or is_late():
                break
            guess = mix(guess, last.outcome)
        return last, max(miss / _OF_THE_GAP, last.flows.gap)

    def _fault(self, inputs: Floats, plan: Plan) -> str:
        rest = inputs[self._stretches[1].start :]
        is_valid = not np.isnan(inputs).any() and rest.min() >= 0 and plan.sensitivity > 0
        if (
            not is_valid
            or plan.exposure.min(initial=0) < 0
            or (self._is_standard and plan.arguments.min() < 0)
        ):
            return "an input is undefined or negative, as a capacity is where lanes take too much"
        return self.pole_in(
            (self.curve, plan.arguments, plan.surcharge, 0.0), self._classes.trips.sum()
        )

    def do_nothing(self, sources: Floats) -> Response:
        """Today's costs are those that today's cars bring about."""
        inputs, classes = self.inputs(condensed(self.condenser, sources)), self._classes
        if why := self._fault(inputs, plan := self._plan(inputs)):
            return self.failure(inputs, why, UNKNOWN)
        flows, outcome = self._driven(plan, cars := classes.cars.ravel(), TIGHT_GAP, None)
        if not flows.gap < NONE:
            return self.failure(inputs, "some cars have no route", UNKNOWN)
        ride, bus_cost = self._by_bus(plan, outcome[self._pair_count :])
        for at in np.flatnonzero(classes.is_ridden & np.isinf(bus_cost[0]))[:1]:
            raise InputError(
                f"{self.name}: people ride from {' to '.join(self.follower.pairs[at])} today, but "
                "no bus that runs today takes them there."
            )
        ones = np.ones(classes.trips.shape)
        self._today = Round(outcome, ride, bus_cost, ones, classes.shares, cars, flows, outcome)
        self._usual = classes.usual_cost(flows.least.reshape(self._shape), bus_cost)
        self._before = self._response(inputs, plan, self._today, flows.gap)
        return self._before

    def respond(self, inputs: Floats, gap: float, near: Response | None) -> Response:
        if (inputs == self._before.inputs).all():
            return self._before
        if why := self._fault(inputs, plan := self._plan(inputs)):
            return self.failure(inputs, why, UNKNOWN if "curve" in why else NONE)
        last, miss = self._settled(plan, self._today.outcome, gap, _FREE_STEPS)
        if miss == NONE:
            return self.failure(inputs, "some cars have no route, or a link has a negative cost")
        if miss > max(gap, 1e-7) and not is_late():
            return self.failure(inputs, "the shares of the modes did not settle", UNKNOWN)
        return self._response(inputs, plan, last, miss)

    def _response(self, inputs: Floats, plan: Plan, last: Round, gap: float) -> Response:
        flows, trips = last.flows, self._classes.trips
        with np.errstate(divide="ignore"):
            gain = np.log(last.total) / plan.sensitivity
        made = trips * last.shares
        outputs = (
            join_outputs(flows.least, flows.flow, flows.cost, plan.surcharge), last.ride,
            made.sum(axis=2).T, (trips * (self._usual - gain)).sum(axis=1), made[:2].sum(axis=1),
            last.bus_cost, gain,
        )  # fmt: skip
        return Response(
            inputs, np.concatenate([own.ravel() for own in outputs]), min(gap, 1.0), flows.start
        )

    def other_equilibrium(self, response: Response) -> str:
        """It starts again with buses that meet no delay, and with buses that meet far more."""
        if self.why_not_convex is None:
            return ""
        plan, count = self._plan(response.inputs), self._pair_count
        start = count + 2 * self.link_count + len(plan.minutes) + 4 * len(self._classes.trips)
        cars, trips = response.outputs[start:][: self._shape[1]], self._classes.trips.sum()
        delays = self._today.outcome[count:]
        for other in (0 * delays, 4 * delays + plan.minutes.sum() / max(len(delays), 1)):
            last, miss = self._settled(plan, np.append(self._today.outcome[:count], other), 1e-9)
            found = last.cars.reshape(self._shape).sum(axis=0)
            if miss <= 1e-7 and np.abs(found - cars).sum() > _DIFFERENT * trips:
                return f"{found.sum():,.0f} trips by car in place of {cars.sum():,.0f}"
        return ""

    @cached_property
    def route_ties(self) -> RouteTies:
        pairs, groups = _for_each_group(self.follower.pairs, self._shape[0])
        flows = self._pair_count + np.arange(self._shape[0] * self.link_count) % self.link_count
        counted_in = counting(self.output_count, [flows], len(flows))
        return RouteTies(self.name, self.follower.arcs, pairs, groups, counted_in)

    def link_costs(self, response: Response) -> Floats:
        return np.asarray(super().link_costs(response) + self._plan(response.inputs).charges)


def _exp(powers: Floats) -> Floats:
    """A wild guess must not overflow."""
    return np.asarray(np.exp(np.minimum(powers, 500)))


def _for_each_group(pairs: Sequence[Pair], count: int) -> tuple[PairList, Ints]:
    places = np.arange(count * len(pairs))
    return PairList.of(pairs).only(places % len(pairs)), places // len(pairs)
