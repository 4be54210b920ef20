"""All plans, in classes that share an equilibrium. To widen a link with no flow changes nothing.

A partial plan leaves some genes open, and they stand at doing nothing. Its completions by idle
projects share its equilibrium, so one of them speaks for all. Every other completion has a first
project that is not idle, and belongs to that project's branch.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ...evaluation.evaluator import SEARCH_GAP, Evaluator
from ...evaluation.task import Task
from ...followers.capabilities import WardropEquilibrium
from ...followers.response import Response
from ...models.arrays import Flags, Floats, Ints
from ...models.delay import BPR
from ...solvers.kernel.intervals import enclose, tape_of
from ...solvers.kernel.plans import first_plan
from ...solvers.shortcuts import Declined
from ...solvers.symbolic.compiled import dependence

OPEN = -1


class Branches(NamedTuple):
    """What a partial plan falls into. Each is a row of options, or `OPEN`."""

    whole: Ints
    partial: Ints


class Partition:
    """Raises `Declined` unless some project does nothing but set the capacities of BPR links."""

    def __init__(self, task: Task) -> None:
        self.space = space = task.space
        if len(task.evaluator.defined):
            raise Declined("a follower reads a helper variable")
        is_read = task.bilevel.reads(but_for=space.tabled_rows)[: len(task.bilevel.design)]
        # For each equilibrium, by its place among the responses: the links that each gene widens.
        self._widens: dict[int, Flags] = {}
        for at, follower in enumerate(task.bilevel.dependent):
            roads = follower.responder.offers(WardropEquilibrium)
            if roads and roads.is_bpr and roads.condenser is None and not follower.upstream:
                widens, does_more = _capacities_set(task, roads)
                self._widens[at] = np.array([widens[:, g.variables].any(1) for g in space.genes])
                is_read |= does_more
            else:
                is_read |= follower.responder.reads()[: len(is_read)]
        self._never_idle = np.array([is_read[gene.variables].any() for gene in space.genes])
        if self._never_idle.all():
            raise Declined("each project does more than widen links, or the model reads it")

        first, usage, *_ = space.options
        self._nothing = space.encode(task.bilevel.design.do_nothing).astype(int)
        self._gene_of = np.repeat(np.arange(len(space.genes)), space.sizes)
        self._choice_of = np.arange(len(usage)) - first[self._gene_of]
        self._is_change = self._choice_of != self._nothing[self._gene_of]
        # What each option uses of the rows, beyond doing nothing.
        self._added = usage - usage[first[:-1] + self._nothing][self._gene_of]
        self._least = np.minimum.reduceat(self._added, first[:-1])
        self._most = np.maximum.reduceat(self._added, first[:-1])
        self._least_step = self._added[self._is_change].min(axis=0) + self._least.sum(axis=0)
        self.root = np.full(len(space.genes), OPEN, np.int16)

    def design(self, plans: Ints) -> Floats:
        return self.space.decode(np.where(plans == OPEN, self._nothing, plans))

    def split(self, evaluator: Evaluator, plan: Ints) -> Branches:
        """The whole plans that stand for their classes, and the partial plans that remain."""
        first, usage, lower, upper = self.space.options
        is_open = plan == OPEN
        responses = evaluator.responses_to(self.design(plan[None])[0], SEARCH_GAP)
        is_active = is_open & self._in_use(responses)
        as_it_is = np.where(is_open, self._nothing, plan)

        # A branch changes one active gene, and leaves the active ones before it as they are.
        options = np.flatnonzero(is_active[self._gene_of] & self._is_change)
        genes = self._gene_of[options]
        closes = is_active & (np.arange(len(plan)) <= genes[:, None])
        stays_open = is_open & ~closes
        used = usage[first[:-1] + as_it_is].sum(axis=0) + self._added[options]
        fits = (used + stays_open @ self._least <= upper).all(axis=1)
        fits &= (used + stays_open @ self._most >= lower).all(axis=1)
        branches = np.where(stays_open, OPEN, as_it_is)
        branches[np.arange(len(genes)), genes] = self._choice_of[options]
        is_whole = (used + self._least_step > upper).any(axis=1) | ~stays_open.any(axis=1)

        completion = first_plan(self.space.options, as_it_is, is_open & ~is_active)
        whole = np.vstack([completion, branches[fits & is_whole]])
        whole = np.where(whole == OPEN, self._nothing, whole)
        return Branches(whole.astype(np.int16), branches[fits & ~is_whole].astype(np.int16))

    def _in_use(self, responses: tuple[Response, ...]) -> Flags:
        in_use: Flags = self._never_idle.copy()
        for at, widens in self._widens.items():
            response, links = responses[at], widens.shape[1]
            is_empty = (response.outputs[-2 * links : -links] == 0) & (response.gap <= SEARCH_GAP)
            in_use |= widens @ ~is_empty
        return in_use


def _capacities_set(task: Task, roads: WardropEquilibrium) -> tuple[Flags, Flags]:
    """Which variables set each link's capacity, and which of them do more to these roads.

    A capacity that may fall to 0 would close its link, which is more.
    """
    inputs, design = roads.inputs.algebra()
    reads = dependence(inputs, design)
    places = np.arange(roads.link_count) * roads.width + BPR.inputs.index("capacity")
    ranges = np.empty((len(places), 2))
    bounds = np.column_stack([task.bilevel.design.lower, task.bilevel.design.upper])
    enclose(tape_of(ca.Function("f", [design], [inputs[places.tolist(), 0]])), bounds, ranges)
    is_other = np.ones(inputs.numel(), bool)
    is_other[places[ranges[:, 0] > 0]] = False
    return reads[places, :].toarray(), (is_other @ reads).astype(bool)
