"""Branch and bound over ranges of tolls, where few gates charge at once.

At any tolls in a box, the equilibrium has no more potential than the flows at the box's centre, and
no less of the mixed potential than its least. The difference bounds the social cost. It is concave
in the tolls, so it is least at a corner.
"""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from ...evaluation.evaluator import GAP, SEARCH_GAP, VALUE
from ...evaluation.log import Log
from ...evaluation.method import Found
from ...evaluation.scoring import Incumbents
from ...evaluation.space import LinearRows
from ...evaluation.task import Task
from ...followers.response import Response
from ...models.arrays import Floats
from ...solvers.kernel.plans import start_odometer
from ...solvers.running.budget import Budget
from ...solvers.shortcuts import Declined
from ...solvers.symbolic.compiled import linear_form
from ..tree import Node, Part, Tree
from .duals import TollDuals

_MOST_TOLLS, _MOST_CHOICES = 3, 2000
# The closest gap that is asked for, and the rounding in a potential, as shares of all trips' cost.
_CLOSEST, _ROUNDING = 1e-15, 1e-15
# A bound loses about this many times the way to the first best, times the social cost's share.
_LOSS = 3.0
# As a share of a toll's range.
_NARROWEST = 1e-10


class TollBoxes:
    """A box is two designs, its least and its greatest. Raises `Declined` for other models."""

    def __init__(self, task: Task, log: Log) -> None:
        self.duals, space, bilevel = (TollDuals(task, log), task.space, task.bilevel)
        is_simple = not (len(space.helpers) or space.is_rounded.any())
        if not is_simple or not np.isfinite(space.real_upper - space.real_lower).all():
            raise Declined("each toll must be continuous, with finite limits of its own")
        if len(space.linear_rows.lower) < len(bilevel.rows):
            raise Declined("a constraint reads the travellers' response, or is not linear")
        function = self.duals.responder.inputs.function
        (design,) = function.sx_in()
        if linear_form(function(design)[self.duals.tolls], design) is None:
            raise Declined("a link's toll is not linear in the design")
        plans = next(space.listing(_MOST_CHOICES + 1, start_odometer(space.options)))
        ends = [
            space.decode(np.hstack([plans, np.tile(end, (len(plans), 1))]))
            for end in (space.real_lower, space.real_upper)
        ]
        self.most_tolls = int((ends[0] < ends[1]).sum(axis=1).max(initial=0))
        if len(plans) > _MOST_CHOICES or self.most_tolls > _MOST_TOLLS:
            raise Declined(
                f"it takes {_MOST_TOLLS} tolls at once, and {_MOST_CHOICES:,} choices of gates"
            )
        self.roots = [box for box in np.stack(ends, axis=1) if _is_allowed(box, space.linear_rows)]
        if not self.roots:
            raise Declined("no choice of gates meets the constraints")
        if any(
            self.duals.charges(corner).min() < 0 for box in self.roots for corner in _corners(box)
        ):
            raise Declined("a toll may be a subsidy")

    def bound(self, box: Floats, centre: Response, share: float, gap: float) -> float:
        """`centre` is the response in the box's middle. `share` is as in `TollDuals.mixed`."""
        duals, links = self.duals, self.duals.responder.link_count
        ends = np.cumsum([len(duals.responder.trips), links, links])
        costs, flow, _, by_group = np.split(centre.outputs, ends)
        size = (1 + duals.elasticity) * float(duals.responder.trips @ costs)
        potential = duals.least(0.0, costs, flow) + (max(centre.gap, 0) + _ROUNDING) * size
        middle, least = duals.charges(box.mean(axis=0)), math.inf
        for charges in map(duals.charges, _corners(box)):
            if (flows := duals.mixed(share, charges, gap, centre.start)) is None:
                return -math.inf
            most = potential + (charges - middle).ravel() @ by_group
            least = min(least, duals.least(share, flows.least, flows.flow) - (1 - share) * most)
        return float(duals.scale * least / share + duals.offset)


def search_tolls(
    task: Task, budget: Budget, log: Log, boxes: TollBoxes, incumbents: Incumbents
) -> Found:
    """`incumbents` holds the plans to beat. The run's lower bound is the first best."""
    assert task.lower_bound is not None
    spans = np.max([np.ptp(box, axis=0) for box in boxes.roots], axis=0)
    search = _Search(task, log, boxes, incumbents, task.lower_bound)
    tree = Tree(
        task, budget, log, incumbents, "tolls", [(task.lower_bound, box) for box in boxes.roots]
    )
    tree.cutoff = lambda: search.enough

    def expand(nodes: Sequence[Node]) -> list[Part]:
        ((known, _, box),) = nodes
        bound = max(known, search.bound(box, known))
        if (np.ptp(box, axis=0) <= _NARROWEST * spans).all():
            tree.pruned = min(tree.pruned, bound)
            return []
        return [(bound, half) for half in _halves(box, spans)]

    found = tree.explore(expand, "branch and bound on tolls")
    short = task.cutoff(incumbents.best) - tree.bound
    if not budget.was_stopped and short > 0.1 * task.tolerance * abs(tree.bound):
        found.warnings.append("Rounding keeps the bound from coming closer. Widen the tolerance.")
    return found


class _Search:
    """Chooses how closely to bound each box. A smaller share is closer, but needs a smaller box."""

    def __init__(
        self,
        task: Task,
        log: Log,
        boxes: TollBoxes,
        incumbents: Incumbents,
        first_best: float,
    ) -> None:
        self.task, self.log = task, log
        self.boxes, self.incumbents, self.first_best = (boxes, incumbents, first_best)
        self.size = boxes.duals.scale * boxes.duals.spent * (1 + boxes.duals.elasticity)
        self.near: Sequence[Response] | None = None

    def _loss(self, value: float) -> float:
        return _LOSS * max(min(value - self.first_best, self.size), _ROUNDING * self.size)

    @property
    def enough(self) -> float:
        """The cutoff, unless the rounding that a small share magnifies keeps a bound from it."""
        best = self.incumbents.best
        reach = 2.5 * math.sqrt(self._loss(best) * _ROUNDING * self.size)
        return min(self.task.cutoff(best), best - reach)

    def bound(self, box: Floats, known: float) -> float:
        """It aims halfway from the `known` bound to the best plan, or as far as prunes the box."""
        task, log = self.task, self.log
        room = min(self.incumbents.best - known, self.size) / 2
        gap = 0.01 * room**2 / self._loss(self.incumbents.best) / self.size
        gap = min(max(gap, _CLOSEST), SEARCH_GAP)
        centre = task.evaluator(box.mean(axis=0), gap, self.near)
        log.evaluations, value = log.evaluations + 1, float(centre.score[VALUE])
        if value < self.incumbents.best:
            self.incumbents.offer(centre.design[None], centre.score[None])
        if not math.isfinite(value):
            return known
        if (box[0] == box[1]).all() and centre.score[GAP] <= SEARCH_GAP:
            return value
        self.near = centre.responses
        share = min(max(room, value - self.enough) / (2 * self._loss(value)), 1.0)
        bound = self.boxes.bound(box, centre.responses[self.boxes.duals.place], share, gap)
        task.audit(bound, value)
        return bound


def _is_allowed(box: Floats, rows: LinearRows) -> bool:
    """All of it, or none of it."""
    bodies = np.array(_corners(box)) @ rows.matrix.T
    room = 1e-9 * (1 + np.abs(bodies))
    is_broken = np.hstack([bodies < rows.lower - room, bodies > rows.upper + room])
    if is_broken.any() and not is_broken.all(axis=0).any():
        raise Declined("a constraint ties tolls to each other")
    return not is_broken.any()


def _corners(box: Floats) -> list[Floats]:
    return [np.array(corner) for corner in product(*map(np.unique, box.T))]


def _halves(box: Floats, spans: Floats) -> list[Floats]:
    widest = int((np.ptp(box, axis=0) / np.maximum(spans, 1e-300)).argmax())
    lower, upper = box.copy(), box.copy()
    lower[1, widest] = upper[0, widest] = box[:, widest].mean()
    return [lower, upper]
