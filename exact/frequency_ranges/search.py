"""Branch and bound over ranges of frequencies. More buses never lengthen a trip.

So the responses at a box's two corners bracket every time and access within it, and interval
arithmetic on the model's own algebra bounds the objective and the constraints.
"""

import math
from collections.abc import Iterator, Sequence

import casadi as ca
import numpy as np

from ...evaluation.evaluator import SEARCH_GAP, VALUE, VIOLATION
from ...evaluation.log import Log
from ...evaluation.method import Found
from ...evaluation.scoring import Incumbents
from ...evaluation.task import Task
from ...followers.capabilities import MonotoneInFrequencies
from ...models.arrays import Ints
from ...solvers.kernel.intervals import enclose, tape_of
from ...solvers.running.budget import Budget
from ...solvers.shortcuts import Declined
from ..intervals import leaders_tape, require_formulas
from ..tree import Node, Part, Tree

# The kernel's rounding, as a share of an output.
_NOISE = 1e-12


class Boxes:
    """A box gives each gene its first and last option. Raises `Declined` for other models."""

    def __init__(self, task: Task) -> None:
        self.space, bilevel = task.space, task.bilevel
        if len(bilevel.dependent) > 1 or bilevel.dependent[0].upstream:
            raise Declined("it needs the riders as the one follower that depends on the design")
        (riders,) = bilevel.offering(MonotoneInFrequencies).values()
        if len(self.space.reals) or not all(gene.is_ordered for gene in self.space.genes):
            raise Declined("it needs a design of whole numbers, each chosen by itself")
        require_formulas(task)
        (design,) = riders.inputs.function.sx_in()
        inputs, self._routes = riders.inputs.function(design), len(riders.routes)
        if ca.depends_on(inputs[self._routes :], design):
            raise Declined(f"the design does more to {riders.name} than set frequencies")
        self._riders, self._given = riders, bilevel.dependent[0].before.inputs[self._routes :]
        self._frequencies = tape_of(
            ca.Function("f", [design], [ca.densify(inputs[: self._routes])])
        )

        self._leader, self._limits = leaders_tape(task)

        first, usage, *_ = self.space.options
        self._choices = np.arange(self.space.sizes.max(initial=1))
        self._usage = usage[np.minimum(first[:-1, None] + self._choices, first[1:, None] - 1)]
        self.whole = np.array([0 * self.space.sizes, self.space.sizes - 1])

    def narrowed(self, box: Ints) -> Ints | None:
        """Without the options that the tabled rows rule out. None if they leave no plan."""
        _, _, lower, upper = self.space.options
        is_in = (box[0, :, None] <= self._choices) & (self._choices <= box[1, :, None])
        least = np.where(is_in[..., None], self._usage, np.inf).min(axis=1, keepdims=True)
        most = np.where(is_in[..., None], self._usage, -np.inf).max(axis=1, keepdims=True)
        is_in &= (least.sum(axis=0) - least + self._usage <= upper).all(axis=2)
        is_in &= (most.sum(axis=0) - most + self._usage >= lower).all(axis=2)
        if not is_in.any(axis=1).all():
            return None
        return np.array([is_in.argmax(axis=1), self._choices[-1] - is_in[:, ::-1].argmax(axis=1)])

    def bound(self, box: Ints) -> float:
        """Infinite if no plan of the box can meet the constraints."""
        design, frequencies = self.space.decode(box.astype(float)).T, np.empty((self._routes, 2))
        enclose(self._frequencies, np.ascontiguousarray(design), frequencies)
        trends = self._riders.trends
        ranges = np.tile([0.0, np.inf], (len(trends), 1))
        if np.isfinite(frequencies).all():
            corners = [np.append(ends, self._given) for ends in np.maximum(frequencies.T, 0)]
            few, many = map(self._riders.at_a_corner, corners, corners[::-1])
            ranges[trends < 0] = np.column_stack([many, few])[trends < 0]
            ranges[trends > 0] = np.column_stack([few, many])[trends > 0]
        figures = np.empty((len(self._limits) + 1, 2))
        ranges = np.nan_to_num(ranges * [1 - _NOISE, 1 + _NOISE], nan=0.0, posinf=np.inf)
        enclose(self._leader, np.vstack([design, ranges]), figures)
        if ((figures[1:, 1] < self._limits[:, 0]) | (figures[1:, 0] > self._limits[:, 1])).any():
            return math.inf
        return -math.inf if np.isnan(figures[0, 0]) else float(figures[0, 0])


def search_boxes(
    task: Task, budget: Budget, log: Log, boxes: Boxes, incumbents: Incumbents
) -> Found:
    """`incumbents` holds the plans to beat."""

    def expand(nodes: Sequence[Node]) -> Iterator[Part]:
        ((bound, _, box),) = nodes
        if (box[0] == box[1]).all():
            plan = task.space.decode(box[:1].astype(float))
            for (score,) in incumbents.score([(plan, SEARCH_GAP, None)]):
                task.audit(bound, score[VALUE] if score[VIOLATION] == 0 else math.inf)
        else:
            yield from parts(_halves(box), bound)

    def parts(wide: list[Ints], bound: float) -> list[Part]:
        return [
            (max(bound, boxes.bound(box)), box)
            for box in map(boxes.narrowed, wide)
            if box is not None
        ]

    roots = parts([boxes.whole], -math.inf)
    for design, score in zip(incumbents.designs[:2], incumbents.scores, strict=False):
        if score[VIOLATION] == 0 and roots:
            task.audit(roots[0][0], score[VALUE])
            task.audit(
                boxes.bound(np.tile(task.space.encode(design).astype(int), (2, 1))), score[VALUE]
            )
    tree = Tree(task, budget, log, incumbents, "frequencies", roots)
    return tree.explore(expand, "branch and bound on frequencies")


def _halves(box: Ints) -> list[Ints]:
    """Split the widest range. One more bus matters most where there are few."""
    gene = int(((box[1] - box[0]) / np.sqrt(box[0] + 1)).argmax())
    lower, upper = box.copy(), box.copy()
    lower[1, gene] = box[:, gene].sum() // 2
    upper[0, gene] = lower[1, gene] + 1
    return [lower, upper]
