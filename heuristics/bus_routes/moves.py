"""Plans that are sets of routes, and the random moves between them."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import shortest_path

from ...evaluation.evaluator import Evaluation
from ...evaluation.route_rules import RouteRules
from ...evaluation.task import Task
from ...models.arrays import Floats, Ints
from ...solvers.kernel import route_moves
from ...solvers.running.checkpoint import State
from ...solvers.symbolic.compiled import Jacobian

# Each kind of move, with and without a refill of its route to the limit. Then any other variable.
MOVES = 2 * route_moves.KINDS + 1
_PAIRS_DRAWN = 256


class RoutePlan(NamedTuple):
    design: Floats
    # For each set of routes: their stops in order, and their sizes.
    sets: tuple[tuple[Ints, Ints], ...]
    # How far it is from the links and the stops that its routes must have.
    misses: int

    def state(self) -> State:
        stops = {f"stops_{at}": np.column_stack(own) for at, own in enumerate(self.sets)}
        return {"design": self.design, **stops}


class RouteMoves:
    def __init__(self, task: Task, random: np.random.Generator) -> None:
        self.task = task
        self.random = random
        distinct = {rules.places.tobytes(): rules for rules in task.route_rules}
        self.rules = [rules for rules in distinct.values() if len(rules.streets.movable)]
        self._required = [rule.streets.required.sum(axis=1) for rule in self.rules]
        self._guides = [_Guide(rule, random) for rule in self.rules]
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
        self._slopes: Jacobian | None = None
        self.draw_afresh()

    def draw_afresh(self) -> None:
        """From here on, the moves depend only on `random` and on what `state` holds."""
        route_moves.seed(int(self.random.integers(2**31)))
        for guide in self._guides:
            guide.drawn = []

    def state(self) -> State:
        return {f"guide_{at}": [guide.worth, guide.times] for at, guide in enumerate(self._guides)}

    def restore(self, saved: State) -> None:
        for at, guide in enumerate(self._guides):
            guide.worth, guide.times = (array.copy() for array in saved[f"guide_{at}"])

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

    def moved(self, plan: RoutePlan, move: int) -> RoutePlan | None:
        """None if that move changed nothing."""
        design, sets = plan.design.copy(), list(plan.sets)
        if move == MOVES - 1:
            return plan._replace(design=design) if self._move_another(design) else None
        at = int(self.random.integers(len(sets))) if len(sets) > 1 else 0
        rules, guide, (routes, sizes) = self.rules[at], self._guides[at], sets[at]
        sets[at] = new = routes.copy(), sizes.copy()
        kind, refills = divmod(move, 2)
        if not route_moves.move(
            rules.streets, *new, kind, bool(refills), guide.pair(), guide.worth, guide.times
        ):
            return None
        if not route_moves.write_design(rules.streets, rules.places, routes, sizes, *new, design):
            return None
        return RoutePlan(design, tuple(sets), self._misses(sets))

    def _move_another(self, design: Floats) -> bool:
        """One or two of the variables that a modeler has added, so that a count can stay met."""
        before, is_integer = design[self._others], self.task.bilevel.design.is_integer
        for at in self.random.choice(self._others, self.random.integers(1, 3)):
            lower, upper = self._lower[at], self._upper[at]
            step = self.random.normal() * (upper - lower) * 10 ** self.random.uniform(-3, 0)
            step = np.sign(step) * np.ceil(abs(step)) if is_integer[at] else step
            design[at] = np.clip(design[at] + step, lower, upper)
        design[:] = self.task.bilevel.design.nearest(design)
        return bool((design[self._others] != before).any())

    def learn_from(self, evaluation: Evaluation, with_slopes: bool) -> None:
        """Lead the next moves to the pairs that are served badly, and that matter."""
        bilevel, slopes = self.task.bilevel, None
        if with_slopes and not bilevel.is_condensed:
            self._slopes = self._slopes or Jacobian(bilevel.objective, bilevel.symbols)
            slopes = np.abs(self._slopes(np.nan_to_num(evaluation.point, posinf=1e9)).toarray()[0])
        for rules, guide in zip(self.rules, self._guides, strict=True):
            if (response := evaluation.responses[rules.follower]).exists:
                guide.learn(
                    response.outputs,
                    None if slopes is None else slopes[bilevel.spans[rules.follower]],
                )


class _Guide:
    """By two stops: what a minute is worth, and the time now."""

    def __init__(self, rules: RouteRules, random: np.random.Generator) -> None:
        streets, self._random = rules.streets, random
        minutes = np.where(streets.link >= 0, streets.minutes[streets.link], np.inf)
        self._least = shortest_path(minutes)
        self._never = 3 * self._least[np.isfinite(self._least)].max()
        self._pairs, count = rules.responder.pairs, len(minutes)
        self._at = self._pairs[:, 0] * count + self._pairs[:, 1]
        self.worth, self.times = 1 - np.eye(count), np.full((count, count), self._never)
        self.drawn: list[Ints] = []

    def learn(self, outputs: Floats, slopes: Floats | None) -> None:
        self.times.ravel()[self._at] = np.minimum(outputs[: len(self._at)], self._never)
        if slopes is not None:
            own, self.worth = np.nan_to_num(slopes[: len(self._at)], posinf=0), 0 * self.worth
            self.worth.ravel()[self._at] = own / (own.mean() or 1) + 0.02
            self.worth, self.drawn = self.worth + self.worth.T, []

    def pair(self) -> Ints:
        if not self.drawn:
            lost = np.maximum(self.times - self._least, 0)
            chances = (self.worth * lost).ravel()
            chances = chances / (chances.mean() or 1) + 0.05 * (1 - np.eye(len(lost))).ravel()
            drawn = self._random.choice(len(chances), _PAIRS_DRAWN, p=chances / chances.sum())
            self.drawn = list(np.column_stack(np.divmod(drawn, len(lost))))
        return self.drawn.pop()


class RouteOperators:
    """The GA's operators for a population of route sets, as NSGA-II breeds them."""

    def __init__(self, task: Task) -> None:
        self._space, self._random = task.space, np.random.default_rng(task.seed)
        self._moves = RouteMoves(task, self._random)

    def sample(self, count: int) -> Floats:
        first = self._moves.plan_of(self._moves.task.bilevel.design.do_nothing)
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
