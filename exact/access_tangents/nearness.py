"""Access by road: a falling power or exponential of a pair's least cost."""

import numpy as np
from pyomo.core.expr import PowExpression

from ...algebra.pyomo_types import Node
from ...algebra.terms import figure, function_name, is_constant, weighted_terms
from ...evaluation.task import Task
from ...models.arrays import Flags, Floats
from ...solvers.kernel.nearness import Choices, Ranges, nearness_lines, tune_prices
from ...solvers.shortcuts import Declined
from ..allowed_options import extremes
from ..link_choices import route_design
from .enclosure import Box, Enclosure, Lines


class Nearness(Enclosure):
    def __init__(self, task: Task) -> None:
        self.design, self.options = route_design(task), task.space.options
        times = self.design.follower.block.time.values()
        self._pair_of = {id(time): at for at, time in enumerate(times)}
        # Each access, by its pair, its power and its rate.
        self._numbers: dict[tuple[int, float, float], int] = {}

    def take(self, node: Node) -> tuple[float, int] | None:
        if isinstance(node, PowExpression) and is_constant(node.args[1]):
            time, power, rate = node.args[0], figure(node.args[1]), 0.0
        elif function_name(node) == "exp" and len(terms := [*weighted_terms(node.args[0])]) == 1:
            (rate, time), power = terms[0], 0.0
        else:
            return None
        if id(time) not in self._pair_of or not power + rate < 0:
            return None
        key = self._pair_of[id(time)], power, rate
        return 1.0, self._numbers.setdefault(key, len(self._numbers))

    def finish(self) -> None:
        design, first = self.design, self.options.first
        links = len(design.follower.block.links)
        keys = np.array(list(self._numbers)).reshape(-1, 3)
        genes = design.gene[:links]
        counts = np.where(genes >= 0, np.diff(first)[genes], 0)
        first_entry = np.append(0, np.cumsum(counts))
        self.link_of = np.repeat(np.arange(links), counts)
        choice = np.arange(len(self.link_of)) - first_entry[self.link_of]
        arcs = np.argsort(design.ends[:, 0], kind="stable")
        self.choices = choices = Choices(
            np.searchsorted(design.ends[arcs, 0], np.arange(design.ends.max() + 2)),
            design.ends[arcs, 1].copy(),
            arcs % links,
            first_entry,
            first[genes[self.link_of]] + choice,
            design.cost[choice, self.link_of],
            design.pairs[keys[:, 0].astype(int)],
            keys[:, 1:].copy(),
        )
        self.is_closed = np.zeros(first[-1], bool)
        self.is_closed[choices.option[choices.cost == np.inf]] = True
        self.tunings = np.full((len(keys), links), 0.5)
        self.work = 0.01 * len(keys) * (len(arcs) + first[-1])
        if not np.isfinite(self.within(np.ones(first[-1], bool)).upper).all():
            raise Declined("some pair's least cost may be 0")

    def within(self, allowed: Flags) -> Box:
        return _Box(self, allowed)


class _Box(Box):
    def __init__(self, nearness: Nearness, allowed: Flags) -> None:
        self._options, self._choices = nearness.options, nearness.choices
        design, choices, links = nearness.design, nearness.choices, nearness.tunings.shape[1]
        cheapest = np.where(design.gene[:links] < 0, design.cost[0, :links], np.inf)
        costliest = np.where(design.gene[:links] < 0, cheapest, 0.0)
        kept = allowed[choices.option]
        np.minimum.at(cheapest, nearness.link_of[kept], choices.cost[kept])
        np.maximum.at(costliest, nearness.link_of[kept], choices.cost[kept])
        near, far = (
            design.least_costs(np.resize(cost, len(design.ends))) for cost in (cheapest, costliest)
        )
        pairs = tuple(choices.pairs.T)
        self._ranges = Ranges(allowed, cheapest, costliest, near, far[pairs])
        self.lower, self.upper, middle = map(
            self._at, (far[pairs], near[pairs], (near + far)[pairs] / 2)
        )
        self._sag = (self.lower + self.upper) / 2 - middle

    def _at(self, cost: Floats) -> Floats:
        power, rate = self._choices.decays.T
        with np.errstate(all="ignore"):
            return np.where(cost < np.inf, cost**power * np.exp(rate * cost), 0.0)

    def lines(self, weights: Floats, tunings: Floats, shares: Floats) -> Lines:
        choices, ranges, is_above = self._choices, self._ranges, weights <= 0
        constants, slopes, on_route = nearness_lines(choices, ranges, is_above, tunings, shares)

        def tune(reply: Floats, step: float) -> None:
            tune_prices(choices, ranges, on_route, is_above, reply, step, tunings)

        return Lines(constants, slopes, tune)

    def errors(self, weights: Floats, lines: Lines, shares: Floats) -> Floats:
        """A chord's sag is shared out among the genes that move it."""
        least, most = extremes(self._options, self._ranges.allowed, lines.slopes)
        spans = most - least
        parts = np.abs(weights) * self._sag / np.maximum(spans.sum(axis=1), 1e-300)
        return np.asarray(np.where(spans.any(axis=1), parts, 0.0) @ spans)
