"""Plans that are sets of routes, and the random moves between them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import shortest_path

from ...evaluation.design import nearest_allowed
from ...evaluation.evaluator import Evaluation
from ...evaluation.route_rules import RouteRules
from ...evaluation.task import Task
from ...models.arrays import Floats, Ints
from ...solvers.kernel import route_moves
from ...solvers.kernel.route_refit import refit
from ...solvers.running.checkpoint import State

# Each kind of move, with and without a refill of its route to the limit. Then any other variable.
MOVES = 2 * (route_moves.KINDS + 1) + 1
_REFIT, _MOST_REFIT_STEPS = route_moves.KINDS, 200
_PAIRS_DRAWN = 256


class RoutePlan(NamedTuple):
    design: Floats
    # For each set of routes: their stops in order, and their sizes.
    sets: tuple[tuple[Ints, Ints], ...]
    # How far it is from the links and the stops that its routes must have.
    misses: int
    # The rise in the objective that the move to it has already been tested for.
    foreseen: float | None = None

    def state(self) -> State:
        stops = {f"stops_{at}": np.column_stack(own) for at, own in enumerate(self.sets)}
        return {"design": self.design, **stops}


class Part(NamedTuple):
    """One of several hands, among which the routes are dealt at random."""

    hand: int
    hands: int
    seed: int

    def of(self, routes: Ints) -> Ints:
        if self.hands == 1:
            return routes
        return np.sort(
            np.random.default_rng(self.seed).permutation(routes)[self.hand :: self.hands]
        )


WHOLE = Part(0, 1, 0)


class RouteMoves:
    """It holds nothing of Pyomo, so workers can have it."""

    def __init__(self, task: Task, random: np.random.Generator) -> None:
        self.random = random
        distinct = {rules.places.tobytes(): rules for rules in task.route_rules}
        self.rules = [rules for rules in distinct.values() if len(rules.streets.movable)]
        self._required = [rule.streets.required.sum(axis=1) for rule in self.rules]
        self._guides = [_Guide(rule) for rule in self.rules]
        design = task.bilevel.design
        is_other = design.lower < design.upper
        is_other[
            np.concatenate(
                [task.evaluator.helpers, *(rules.places.ravel() for rules in distinct.values())]
            )
        ] = False
        self._others = np.flatnonzero(is_other)
        self._lower, self._upper = design.lower.copy(), design.upper.copy()
        if len(self._others):
            task.space.require_bounds()
            self._lower[task.space.reals], self._upper[task.space.reals] = (
                task.space.real_lower,
                task.space.real_upper,
            )
        self.is_possible = np.append(np.full(MOVES - 1, bool(self.rules)), len(self._others) > 0)
        # So many cost about as much as a few evaluations.
        self._refit_steps = int(min(task.evaluator.work / 3, _MOST_REFIT_STEPS))
        self._is_integer, self._menus = design.is_integer, design.menus
        self.draw_afresh(random)

    def draw_afresh(self, random: np.random.Generator, part: Part = WHOLE) -> None:
        """From here on, the moves depend only on these and on what `state` holds."""
        self.random = random
        route_moves.seed(int(random.integers(2**31)))
        for guide in self._guides:
            guide.drawn = []
        self._streets = [
            rule.streets._replace(movable=part.of(rule.streets.movable)) for rule in self.rules
        ]

    @property
    def fewest_routes(self) -> int:
        """That may change, in any one set."""
        return min((len(rule.streets.movable) for rule in self.rules), default=0)

    def merged(self, start: RoutePlan, plans: Sequence[RoutePlan]) -> RoutePlan:
        """With all the changes that some `Part`s made to `start`."""
        design, sets = start.design.copy(), [(a.copy(), b.copy()) for a, b in start.sets]
        for plan in plans:
            np.copyto(design, plan.design, where=plan.design != start.design)
            for (routes, sizes), new, old in zip(sets, plan.sets, start.sets, strict=True):
                is_new = (new[0] != old[0]).any(axis=1) | (new[1] != old[1])
                routes[is_new], sizes[is_new] = new[0][is_new], new[1][is_new]
        return RoutePlan(design, tuple(sets), self._misses(sets))

    def state(self) -> State:
        guides = {f"guide_{at}": [own.worth, own.times] for at, own in enumerate(self._guides)}
        return guides | {"units": [guide.unit for guide in self._guides]}

    def restore(self, saved: State) -> None:
        for at, guide in enumerate(self._guides):
            guide.worth, guide.times = (array.copy() for array in saved[f"guide_{at}"])
            guide.unit = float(saved["units"][at])

    def restored_plan(self, saved: State) -> RoutePlan:
        tables = [saved[f"stops_{at}"] for at in range(len(self.rules))]
        sets = [(table[:, :-1].copy(), table[:, -1].copy()) for table in tables]
        return RoutePlan(saved["design"], tuple(sets), self._misses(sets))

    def plan_of(self, design: Floats) -> RoutePlan:
        """Within the bounds. A route that is no path starts from what it must have, or empty."""
        design, sets = np.clip(np.nan_to_num(design), self._lower, self._upper), []
        for rules in self.rules:
            uses = design[rules.places] * rules.streets.allowed
            while (traced := rules.responder.traced(uses))[0] >= 0:
                own, required = uses[traced[0]], rules.streets.required[traced[0]]
                own[:] = required & (own != required).any()
            movable = rules.streets.movable
            design[rules.places[movable]] = uses[movable]
            sets.append((traced[1], traced[3]))
        return RoutePlan(design, tuple(sets), self._misses(sets))

    def _misses(self, sets: list[tuple[Ints, Ints]]) -> int:
        parts = zip(self.rules, self._required, sets, strict=True)
        return sum(route_moves.misses(rules.streets, own, *route) for rules, own, route in parts)

    def moved(self, plan: RoutePlan, move: int, temperature: float = 0.0) -> RoutePlan | None:
        """None if that move changed nothing."""
        design, sets = plan.design.copy(), list(plan.sets)
        if move == MOVES - 1:
            return (
                plan._replace(design=design, foreseen=None) if self._move_another(design) else None
            )
        at = int(self.random.integers(len(sets))) if len(sets) > 1 else 0
        rules, guide, (routes, sizes) = self.rules[at], self._guides[at], sets[at]
        sets[at] = new = routes.copy(), sizes.copy()
        kind, refills = divmod(move, 2)
        streets, foreseen = self._streets[at], None
        if kind == _REFIT:
            minutes = rules.penalty or 0.0, float(guide.never), temperature / guide.unit
            saved = refit(streets, *new, bool(refills), guide.worth, *minutes, self._refit_steps)
            foreseen = -saved * guide.unit if guide.unit < np.inf else 0.0
        elif not route_moves.move(
            streets, *new, kind, bool(refills), guide.pair(self.random), guide.worth, guide.times
        ):
            return None
        if not route_moves.write_design(streets, rules.places, routes, sizes, *new, design):
            return None
        return RoutePlan(design, tuple(sets), self._misses(sets), foreseen)

    def _move_another(self, design: Floats) -> bool:
        """One or two of the variables that a modeler has added, so that a count can stay met."""
        before, is_integer = design[self._others], self._is_integer
        for at in self.random.choice(self._others, self.random.integers(1, 3)):
            lower, upper = self._lower[at], self._upper[at]
            step = self.random.normal() * (upper - lower) * 10 ** self.random.uniform(-3, 0)
            step = np.sign(step) * np.ceil(abs(step)) if is_integer[at] else step
            design[at] = np.clip(design[at] + step, lower, upper)
        design[:] = nearest_allowed(design, is_integer, self._menus)
        return bool((design[self._others] != before).any())

    def learn_from(self, evaluation: Evaluation, slopes: Sequence[Floats] = ()) -> None:
        """Lead the next moves to the pairs that are served badly, and that matter.

        `slopes` are the objective's, in each follower's outputs.
        """
        for rules, guide in zip(self.rules, self._guides, strict=True):
            if (response := evaluation.responses[rules.follower]).exists:
                guide.learn(response.outputs, slopes[rules.follower] if slopes else None)


class _Guide:
    """By two stops: what a minute is worth, and the time now."""

    def __init__(self, rules: RouteRules) -> None:
        streets = rules.streets
        minutes = np.where(streets.link >= 0, streets.minutes[streets.link], np.inf)
        self._least = shortest_path(minutes)
        self.never = 3 * self._least[np.isfinite(self._least)].max()
        self._pairs, count = rules.responder.pairs, len(minutes)
        self._at = self._pairs[:, 0] * count + self._pairs[:, 1]
        self.worth, self.times = 1 - np.eye(count), np.full((count, count), self.never)
        # What a `worth` of 1 is in the objective. Until that is known, no refit goes uphill.
        self.unit = np.inf
        self.drawn: list[Ints] = []

    def learn(self, outputs: Floats, slopes: Floats | None) -> None:
        self.times.ravel()[self._at] = np.minimum(outputs[: len(self._at)], self.never)
        if slopes is not None:
            own, self.worth = np.nan_to_num(slopes[: len(self._at)], posinf=0), 0 * self.worth
            self.unit = float(own.mean()) or np.inf
            self.worth.ravel()[self._at] = own / (own.mean() or 1) + 0.02
            self.worth, self.drawn = self.worth + self.worth.T, []

    def pair(self, random: np.random.Generator) -> Ints:
        if not self.drawn:
            lost = np.maximum(self.times - self._least, 0)
            chances = (self.worth * lost).ravel()
            chances = chances / (chances.mean() or 1) + 0.05 * (1 - np.eye(len(lost))).ravel()
            drawn = random.choice(len(chances), _PAIRS_DRAWN, p=chances / chances.sum())
            self.drawn = list(np.column_stack(np.divmod(drawn, len(lost))))
        return self.drawn.pop()


class RouteOperators:
    """The GA's operators for a population of route sets, as NSGA-II breeds them."""

    def __init__(self, task: Task) -> None:
        self._space, self._random = task.space, np.random.default_rng(task.seed)
        self._moves, self._today = RouteMoves(task, self._random), task.bilevel.design.do_nothing

    def sample(self, count: int) -> Floats:
        first = self._moves.plan_of(self._today)
        steps = 4 * sum(len(sizes) for _, sizes in first.sets)
        return np.array([self._changed(first, steps) for _ in range(count)])

    def breed(self, ranked_plans: Floats, count: int) -> Floats:
        """A child is a tournament's winner, perhaps with another's route, after a move or two."""
        children = []
        for winners in self._random.integers(len(ranked_plans), size=(count, 2, 2)).min(axis=2):
            design, other = self._space.decode(ranked_plans[winners])
            for rules in self._moves.rules if self._random.random() < 0.3 else ():
                own, theirs = rules.places[self._random.choice(rules.streets.movable, 2)]
                design[own] = other[theirs]
            children.append(self._changed(self._moves.plan_of(design), self._random.geometric(0.6)))
        return np.array(children)

    def repaired(self, plans: Floats) -> Floats:
        return np.array(
            [self._changed(self._moves.plan_of(design), 0) for design in self._space.decode(plans)]
        )

    def _changed(self, plan: RoutePlan, steps: int) -> Floats:
        possible = np.flatnonzero(self._moves.is_possible)
        for move in self._random.choice(possible, 20 * steps).tolist() if len(possible) else ():
            if steps and (moved := self._moves.moved(plan, move)) and moved.misses <= plan.misses:
                plan, steps = moved, steps - 1
        return self._space.encode(plan.design)
