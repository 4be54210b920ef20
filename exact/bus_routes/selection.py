"""Bounds on a set of routes: a choice among all paths by HiGHS, or else the quickest ways alone.

In the choice, each path has a whole number. A pair takes a direct ride or one change that the
chosen paths offer, or else pays its least time and two penalties. No true time is less than that,
so the program's optimum bounds any model, and proves a plan whose true score meets it.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from ...algebra.arrays import in_full
from ...algebra.components import copy_model
from ...algebra.pyomo_types import Algebra, Block
from ...algebra.ranges import bounds_of
from ...algebra.terms import tighten
from ...evaluation.log import Log
from ...evaluation.route_rules import RouteRules
from ...evaluation.single_level.form import NoSingleLevel, SingleLevel
from ...evaluation.single_level.milp import as_matrices, run_highs
from ...evaluation.task import Task
from ...followers.conditions import Conditions
from ...models.arrays import Floats
from ...solvers.kernel.route_moves import Streets
from ...solvers.running.budget import Budget
from ...solvers.shortcuts import Declined

_MOST_PATHS = 20_000


class Path(NamedTuple):
    stops: tuple[int, ...]
    links: tuple[int, ...]


class Kind(NamedTuple):
    """Routes with the same rules, and the paths that they may take."""

    routes: list[int]
    paths: list[Path]


def _paths(streets: Streets, r: int, may_extend: bool) -> Iterator[Path]:
    """Each once. If routes may be extended at no loss, only those that cannot be."""
    required, count = set(np.flatnonzero(streets.required[r]).tolist()), 0
    onward = [
        [
            (j, int(streets.link[i, j]))
            for j in own
            if j >= 0 and streets.allowed[r, streets.link[i, j]]
        ]
        for i, own in enumerate(streets.neighbours.tolist())
    ]
    if streets.fewest[r] <= 0 and not required:
        yield Path((), ())
    waiting = [Path((i,), ()) for i in range(len(onward))]
    while waiting:
        stops, links = path = waiting.pop()
        has_room = len(stops) < streets.most[r]
        longer = [
            Path((*stops, j), (*links, a))
            for j, a in onward[stops[-1]]
            if has_room and j not in stops
        ]
        waiting += longer
        if (count := count + 1) > 10 * _MOST_PATHS:
            raise Declined("the streets have too many paths to list")
        can_grow = longer or (has_room and any(j not in stops for j, _ in onward[stops[0]]))
        is_whole = (
            stops[0] < stops[-1] and len(stops) >= streets.fewest[r] and required <= set(links)
        )
        if is_whole and not (may_extend and can_grow):
            yield path


def kinds_of(rules: RouteRules) -> list[Kind]:
    streets, alike = rules.streets, defaultdict(list)
    for r, own in enumerate(
        zip(streets.allowed, streets.required, streets.fewest, streets.most, strict=True)
    ):
        alike[b"".join(path.tobytes() for path in own)].append(r)
    kinds = [Kind(own, list(_paths(streets, own[0], rules.may_extend))) for own in alike.values()]
    if (count := sum(len(kind.paths) for kind in kinds)) > _MOST_PATHS:
        raise Declined(f"the streets have {count:,} paths, which are too many to choose among")
    return kinds


def costs_of(rules: RouteRules) -> tuple[csr_array, float]:
    """The minutes between neighbours on the links that some route may use, and the penalty."""
    streets = rules.streets
    if rules.penalty is None:
        raise Declined("the minutes or the penalty depend on the design")
    is_open = (streets.link >= 0) & streets.allowed[:, streets.link].any(axis=0)
    # To SciPy, 0 minutes would be no link.
    minutes = np.where(is_open, np.maximum(streets.minutes[streets.link], 1e-300), 0.0)
    return csr_array(minutes), rules.penalty


def simple_bound(task: Task) -> float:
    """By intervals. A pair rides at best directly within the limit on stops, or changes once."""
    # The twins live only as long as their model does.
    _model, twins = copy_model(task.bilevel.model)
    for follower in (
        follower for follower in task.bilevel.followers if not follower.depends_on_design
    ):
        outputs = follower.block.follower.outputs(follower.block)
        for output, number in zip(in_full(outputs), follower.before.outputs.tolist(), strict=True):
            if id(output) in twins:
                twins[id(output)].fix(number, skip_validation=True)
    for rules in task.route_rules:
        block = twins[id(task.bilevel.dependent[rules.follower].block)]
        graph, penalty = costs_of(rules)
        step = np.where(graph.toarray() > 0, graph.toarray(), np.inf)
        np.fill_diagonal(step, 0)
        direct = step
        for _ in range(min(rules.streets.most.max(), len(step)) - 2):
            direct = np.array([(row[:, None] + step).min(axis=0) for row in direct])
        least = np.minimum(direct, shortest_path(graph) + penalty)[tuple(rules.responder.pairs.T)]
        for time, number in zip(block.time.values(), least.tolist(), strict=True):
            tighten(time, min(number, 1e30), math.inf)
        for length, fewest in zip(
            block.length.values(), rules.streets.fewest.tolist(), strict=True
        ):
            tighten(length, np.sort(rules.streets.minutes)[: max(fewest - 1, 0)].sum(), math.inf)
    return float(bounds_of(task.bilevel.sign * twins[id(task.bilevel.goal)].expr)[0])


def choose_paths(
    task: Task, budget: Budget, log: Log, rules: RouteRules, kinds: list[Kind], first: Floats | None
) -> tuple[float, list[Floats]]:
    """The bound, and the plan of the chosen paths. HiGHS starts from the plan `first`."""
    if len(task.bilevel.dependent) > 1:
        raise Declined("the choice of paths takes one follower")
    if not all(kind.paths for kind in kinds):
        return math.inf, []
    is_read = task.bilevel.reads()[task.bilevel.spans[rules.follower]]
    choice = _Choice(
        rules, kinds, *costs_of(rules), bool(is_read[: len(rules.responder.pairs)].any())
    )
    try:
        single = SingleLevel(task.bilevel, 1, conditions=choice.add_to)
    except NoSingleLevel as reason:
        raise Declined(str(reason).partition(", so")[0]) from reason
    for place in rules.places.ravel().tolist():
        single.variables[place].domain = pyo.UnitInterval
    single.rescale([])
    rows = list(single.model.component_data_objects(pyo.Constraint, active=True))
    program, variables, constant = as_matrices(task.bilevel.sign * single.goal.expr, rows)
    if first is not None:
        choice.start_from(first)
        program.suggest(
            np.array(
                [variable.value if variable.is_integer() else None for variable in variables], float
            )
        )
    answer = run_highs(
        task, budget, log, program, "HiGHS: choosing among paths", task.tolerance / 4
    )
    if not answer.has_point:
        is_sure = answer.outcome in ("infeasible", "stopped")
        return answer.bound + constant if is_sure else -math.inf, []
    single.load(variables, answer.values)
    design = task.bilevel.design.rounded(single.design())
    design[rules.places] = 0
    for at, (routes, paths) in enumerate(kinds):
        taken = (
            path for p, path in enumerate(paths) for _ in range(round(choice.taken[at, p].value))
        )
        for r, path in zip(routes, taken, strict=False):
            design[rules.places[r, list(path.links)]] = 1
    return answer.bound + constant, [design]


class _Choice:
    def __init__(
        self,
        rules: RouteRules,
        kinds: list[Kind],
        graph: csr_array,
        penalty: float,
        with_times: bool,
    ) -> None:
        self.rules, self.kinds, self.penalty = rules, kinds, penalty
        self.least, self.with_times = shortest_path(graph), with_times
        self.longest = len(self.least) * (rules.streets.minutes.max() + penalty)

    def add_to(self, block: Block) -> Conditions:
        paths = {
            (at, p): path for at, kind in enumerate(self.kinds) for p, path in enumerate(kind.paths)
        }
        block.taken = self.taken = pyo.Var(list(paths), within=pyo.NonNegativeIntegers)
        block.rows, block.shares = pyo.ConstraintList(), pyo.VarList(bounds=(0, 1))
        self.rows, self.share = block.rows, block.shares.add
        for at, kind in enumerate(self.kinds):
            self.rows.add(
                sum(self.taken[at, p] for p in range(len(kind.paths))) == len(kind.routes)
            )
            if not self.rules.may_extend:
                self._tie(block, at, kind)
        chosen = [(path, self.taken[key]) for key, path in paths.items()]
        if self.with_times:
            self._add_times(block, chosen)
        self._add_pieces(block, chosen)
        return Conditions(block)

    def start_from(self, design: Floats) -> None:
        """Each route takes the shortest listed path that holds its links."""
        self.taken.set_values(dict.fromkeys(self.taken, 0))
        for at, (routes, paths) in enumerate(self.kinds):
            for r in routes:
                own = set(np.flatnonzero(design[self.rules.places[r]]).tolist())
                holding = [
                    (len(path.links), p) for p, path in enumerate(paths) if own <= set(path.links)
                ]
                self.taken[at, min(holding, default=(0, 0))[1]].value += 1

    def _tie(self, block: Block, at: int, kind: Kind) -> None:
        """Which of the like routes takes a path is left open. Their sums are the paths'."""
        names, minutes = (
            [self.rules.responder.routes[r] for r in kind.routes],
            self.rules.streets.minutes,
        )
        chosen = [(path, self.taken[at, p]) for p, path in enumerate(kind.paths)]
        for a, link in enumerate(block.links):
            uses = sum(block.uses[r, link] for r in names)
            self.rows.add(uses == sum(taken for path, taken in chosen if a in path.links))
        self.rows.add(
            sum(block.stops[r] for r in names)
            == sum(len(path.stops) * taken for path, taken in chosen)
        )
        lengths = (minutes[list(path.links)].sum() * taken for path, taken in chosen)
        self.rows.add(sum(block.length[r] for r in names) == sum(lengths))

    def _add_times(self, block: Block, chosen: list[tuple[Path, Algebra]]) -> None:
        least, penalty = self.least, self.penalty
        offers: dict[tuple[int, int], dict[float, list[Algebra]]] = defaultdict(
            lambda: defaultdict(list)
        )
        for path, taken in chosen:
            clock = np.cumsum([0, *self.rules.streets.minutes[list(path.links)]]).tolist()
            for (i, start), (j, end) in combinations(zip(path.stops, clock, strict=False), 2):
                if end - start < least[i, j] + 2 * penalty:
                    offers[min(i, j), max(i, j)][float(f"{end - start:.12g}")].append(taken)
        # By two stops: each time of a direct ride, and whether one is offered that is as quick.
        rides: dict[tuple[int, int], list[tuple[float, Algebra]]] = defaultdict(list)
        for (i, j), by_time in offers.items():
            quicker = 0
            for time in sorted(by_time):
                self.rows.add((is_offered := self.share()) <= quicker + sum(by_time[time]))
                rides[i, j].append((time, quicker := is_offered))
            rides[j, i] = rides[i, j]

        def time_between(i: int, j: int) -> Algebra:
            most = min(least[i, j] + 2 * penalty, self.longest)
            ways = [(time, {(i, j): time}) for time, _ in rides[i, j]]
            for k in sorted(set(range(len(least))) - {i, j}):
                ways += [
                    (first + penalty + then, {(i, k): first, (k, j): then})
                    for first, _ in rides[i, k]
                    for then, _ in rides[k, j]
                    if first + penalty + then < most
                ]
            shares = [self.share() for _ in ways]
            by_leg = defaultdict(list)
            for share, (_, legs) in zip(shares, ways, strict=True):
                for leg, time in legs.items():
                    by_leg[leg].append((time, share))
            for leg, own in by_leg.items():
                for time, is_offered in (ride for ride in rides[leg] if ride[0] in dict(own)):
                    self.rows.add(sum(share for its, share in own if its <= time) <= is_offered)
            if len(shares) > 1:
                self.rows.add(sum(shares) <= 1)
            return most - sum(
                (most - time) * share for share, (time, _) in zip(shares, ways, strict=True)
            )

        ends = list(map(tuple, np.sort(self.rules.responder.pairs).tolist()))
        times = {pair: time_between(*pair) for pair in dict.fromkeys(ends)}
        for time, pair in zip(block.time.values(), ends, strict=True):
            tighten(time, 0, self.longest)
            self.rows.add(time >= times[pair])

    def _add_pieces(self, block: Block, chosen: list[tuple[Path, Algebra]]) -> None:
        """In one piece, a unit can flow to each stop from the first, on the links that are used."""
        ends, count = self.rules.responder.ends.tolist(), len(self.least)
        apart = block.pieces - 1
        self.rows.add(apart >= 0)
        for stop in range(count):
            self.rows.add(apart + sum(taken for path, taken in chosen if stop in path.stops) >= 1)
        if self.rules.may_extend:
            return
        # One tree leads away from the first stop, so each link is used one way at most.
        ways = [(self.share(), self.share()) for _ in ends]
        for a, both in enumerate(ways):
            self.rows.add(sum(both) <= sum(taken for path, taken in chosen if a in path.links))
        for stop in range(1, count):
            net: dict[int, Algebra] = defaultdict(int)
            for (i, j), (there, back) in zip(ends, ways, strict=True):
                for tail, head, is_used in ((i, j, there), (j, i, back)):
                    self.rows.add((flow := self.share()) <= is_used)
                    net[tail], net[head] = net[tail] - flow, net[head] + flow
            for i in range(1, count):
                self.rows.add(net[i] + apart >= 1 if i == stop else net[i] >= 0)
