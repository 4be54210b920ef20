"""Access by bus: the count of routes that run × the best decay among them × their departures.

With z_k for "route k runs" and F_k for its frequency, that is Σ a_k z_k × max d_k z_k × Σ b_k F_k.
A last route stands for the constants. It always runs, once an hour.
"""

from collections.abc import Iterable

import numpy as np
from pyomo.core.expr import DivisionExpression, ProductExpression
from pyomo.core.expr.numeric_expr import MaxExpression

from ...algebra.pyomo_types import Node
from ...algebra.terms import figure, is_constant, weighted_terms
from ...models.arrays import Flags, Floats
from ..allowed_options import extremes, gene_of
from .enclosure import Box, Enclosure, Lines, product_planes
from .option_tables import OptionTables

# The share of a range that counts as error even where the lines are exact.
_DOUBT = 0.05


class Services(Enclosure):
    def __init__(self, tables: OptionTables) -> None:
        self._tables, self.options = tables, tables.space.options
        self.frequency = np.concatenate([gene.values for gene in tables.space.genes])
        self.runs, self.is_closed = (self.frequency > 0).astype(float), self.frequency == 0
        self.gene_of = gene_of(self.options)
        self._found: list[list[Floats]] = []

    def take(self, node: Node) -> tuple[float, int] | None:
        scale, factors = _factors(node) if isinstance(node, ProductExpression) else (1.0, [])
        sums = [factor for factor in factors if not isinstance(factor, MaxExpression)]
        if (len(factors), len(sums)) != (3, 2) or self.frequency.min() < 0:
            return None
        (largest,) = (factor for factor in factors if isinstance(factor, MaxExpression))
        decays = self._by_route(((1.0, arg) for arg in largest.args), self.runs, np.maximum)
        for routes, departures in (sums, sums[::-1]):
            found = [
                self._by_route(weighted_terms(routes), self.runs, np.add),
                self._by_route(weighted_terms(departures), self.frequency, np.add),
                decays,
            ]
            if np.min(found) >= 0:
                self._found.append(found)
                return scale, len(self._found) - 1
        return None

    def _by_route(
        self, terms: Iterable[tuple[float, Node]], unit: Floats, join: np.ufunc
    ) -> Floats:
        """Each term as a multiple of one route's `unit`. NaN if some term is no such thing."""
        multiples = np.zeros(len(self.options.first))
        for weight, term in terms:
            if (found := self._tables.of(term)) is None:
                return multiples + np.nan
            gene, values = found
            own = unit[self.gene_of == gene] if gene >= 0 else np.ones(1)
            multiple = values[own.argmax()] / own.max()
            if weight * multiple < 0 or not np.allclose(values, multiple * own, 1e-12, 0):
                return multiples + np.nan
            multiples[gene] = join(multiples[gene], weight * multiple)
        return multiples

    def finish(self) -> None:
        routes = len(self.options.first)
        self.counts, self.departures, self.decays = (
            np.array(self._found).reshape(-1, 3, routes).transpose(1, 0, 2)
        )
        # Multiplied out, each access has a term z_k F_l for any two of its routes.
        self.terms = np.nonzero((self.counts > 0)[:, :, None] & (self.departures > 0)[:, None])
        self.tunings = np.full((2, routes, routes), 0.5)
        self.work = 0.1 * (len(self.terms[0]) + routes**2) + 0.005 * self.counts.size * 8

    def within(self, allowed: Flags) -> Box:
        return _Box(self, allowed)


def _factors(node: Node) -> tuple[float, list[Node]]:
    """A product's constant, and its other factors."""
    if is_constant(node):
        return figure(node), []
    if isinstance(node, ProductExpression):
        (one, some), (other, more) = map(_factors, node.args)
        return one * other, some + more
    if isinstance(node, DivisionExpression) and is_constant(node.args[1]):
        scale, factors = _factors(node.args[0])
        return scale / figure(node.args[1]), factors
    return 1.0, [node]


class _Box(Box):
    def __init__(self, services: Services, allowed: Flags) -> None:
        self._services = own = services
        runs, frequency = (
            np.insert(extremes(own.options, allowed, by_option), len(own.options.first) - 1, 1, 1)
            for by_option in (own.runs, own.frequency)
        )
        worst, best = (own.decays * runs[:, None]).max(axis=2)
        self.lower, self.upper = (
            [worst, best] * (runs @ own.counts.T) * (frequency @ own.departures.T)
        )
        self._runs, self._widths = runs, frequency[1] - frequency[0]

        # A term counts only if both of its routes run, so their own decays are the least.
        access, counted, departing = own.terms
        least = np.maximum(own.decays[access, counted], own.decays[access, departing])
        decays = np.array(
            [np.minimum(np.maximum(least, worst[access]), best[access]), best[access]]
        )
        self._sizes = own.counts[access, counted] * own.departures[access, departing] * decays
        self._planes = np.array(
            [product_planes(runs[:, :, None], frequency[:, None], side) for side in (False, True)]
        )
        # z_k F_k is F_k.
        same = np.arange(runs.shape[1])
        self._planes[..., same, same] = [[0], [1], [0]]

    def _service(self, shares: Floats) -> Floats:
        """Whether each route runs, and then how often."""
        own = self._services
        by_route = np.add.reduceat(shares * [own.runs, own.frequency], own.options.first[:-1], 1)
        return np.column_stack([by_route, np.ones(2)])

    def _on_products(self, weights: Floats) -> tuple[Floats, Floats]:
        """Each term's size on its safe side, and the weight that falls on each z_k F_l."""
        access, counted, departing = self._services.terms
        sizes, routes = np.where(weights[access] > 0, *self._sizes), len(self._widths)
        on_products = np.bincount(counted * routes + departing, weights[access] * sizes, routes**2)
        return sizes, on_products.reshape(routes, routes).astype(float)

    def lines(self, weights: Floats, tunings: Floats, shares: Floats) -> Lines:
        own, routes = self._services, len(self._widths)
        access, counted, departing = own.terms
        sizes, on_products = self._on_products(weights)
        is_below = on_products > 0
        first, second = np.where(is_below, self._planes[1], self._planes[0])
        towards = second - first
        mixed = first + np.where(is_below, tunings[1], tunings[0]) * towards
        in_runs, in_frequency, constant = sizes * mixed[:, counted, departing]
        by_runs, by_frequency = (
            np.bincount(access * routes + route, part, len(weights) * routes).reshape(-1, routes)
            for route, part in ((counted, in_runs), (departing, in_frequency))
        )

        def tune(reply: Floats, step: float) -> None:
            runs, frequency = self._service(reply)
            gain = towards[0] * runs[:, None] + towards[1] * frequency + towards[2]
            gain *= step / np.maximum(self._widths, 1)
            tunings[:] = np.clip(tunings + gain * np.array([is_below - 1.0, is_below]), 0, 1)

        constants = np.bincount(access, constant, len(weights))
        return Lines(
            constants + by_runs[:, -1] + by_frequency[:, -1],
            by_runs[:, own.gene_of] * own.runs + by_frequency[:, own.gene_of] * own.frequency,
            tune,
        )

    def errors(self, weights: Floats, lines: Lines, shares: Floats) -> Floats:
        """Those of the products, and that of the decay, which is owed to the fastest route."""
        own, (runs, frequency) = self._services, self._service(shares)
        is_undecided = self._runs[0] < self._runs[1]
        doubt = is_undecided * (runs * (1 - runs) + _DOUBT)
        on_products = np.abs(self._on_products(weights)[1]) * np.outer(doubt, self._widths)
        np.fill_diagonal(on_products, 0)
        access, counted, departing = own.terms
        fastest = (own.decays * self._runs[1]).argmax(axis=1)[access]
        slack = np.abs(weights[access]) * (self._sizes[1] - self._sizes[0])
        slack *= (runs[counted] * frequency[departing] + _DOUBT) * (1 - runs[fastest] + _DOUBT)
        errors = on_products.sum(axis=1) + on_products.sum(axis=0) / 2
        return np.asarray(errors + is_undecided * np.bincount(fastest, slack, len(runs)))[:-1]
