"""Small bilevel programs with ties and near ties, stated in random units, and their exact truth.

The truth lists every vertex in rational arithmetic. It imports nothing from the package.
"""

import itertools
from dataclasses import dataclass
from fractions import Fraction
from random import Random

import pyomo.environ as pyo

MOST_PRICE = 6


@dataclass
class Market:
    """Buyers meet a need from three sellers, at the least cost. The leader sets one price.

    Seller i costs `cost[i]` + `markup[i]` × price, and with `curve` that times its amount, squared.
    The leader earns the markups, less `harm`, and may hold the first amount under `cap`.
    """

    cost: list
    markup: list
    most: list
    harm: list
    need: int
    cap: int | None
    kind: str
    is_continuous: bool

    @classmethod
    def drawn(cls, random):
        kind = random.choice(["linear", "linear", "whole", "square"])
        hair = random.choice([0, 0, Fraction(1, 100), Fraction(1, 10_000)])
        return cls(
            [random.randint(1, 3), *(random.randint(3, 7) - hair * it for it in (1, -1))],
            [1, random.choice([0, 0, 1]), 0],
            [random.randint(2, 4) for _ in range(3)],
            [random.randint(-1, 2) for _ in range(3)],
            random.randint(3, 6),
            random.choice([None, None, 1, 2]),
            kind,
            kind == "linear" and random.random() < 0.5,
        )

    def responses(self, price):
        """The best responses among which the leader's best lies."""
        costs = [c + k * price for c, k in zip(self.cost, self.markup, strict=True)]
        if self.kind == "square":
            return [self._filled(costs)]
        # The rows are totally unimodular, with the cap too, so every vertex is whole.
        points = itertools.product(*(range(it + 1) for it in self.most))
        by_cost = {y: sum(map(Fraction.__mul__, map(Fraction, costs), y)) for y in points}
        by_cost = {y: it for y, it in by_cost.items() if sum(y) == self.need}
        return [y for y, it in by_cost.items() if it == min(by_cost.values())]

    def _filled(self, costs):
        """Each amount is the common marginal cost less its own, within its bounds."""

        def amounts(level):
            return [min(max(level - c, 0), it) for c, it in zip(costs, self.most, strict=True)]

        levels = sorted({*costs, *(c + it for c, it in zip(costs, self.most, strict=True))})
        for low, high in itertools.pairwise(levels):
            under, over = sum(amounts(low)), sum(amounts(high))
            if under < self.need <= over:
                return amounts(low + Fraction(high - low) * (self.need - under) / (over - under))
        raise AssertionError

    def gain(self, price, y):
        return 10 + sum(
            (k * price - h) * it for k, h, it in zip(self.markup, self.harm, y, strict=True)
        )

    def value(self, price):
        allowed = (y for y in self.responses(price) if self.cap is None or y[0] <= self.cap)
        return max((self.gain(price, y) for y in allowed), default=None)

    def best(self):
        """A continuous price is best at a bound, or where two sellers cost the same."""
        prices = set(range(MOST_PRICE + 1))
        if self.is_continuous:
            prices |= {abs(a - b) for a, b in itertools.combinations(self.cost, 2)}
        values = (self.value(it) for it in prices if it <= MOST_PRICE)
        return max((it for it in values if it is not None), default=None)


class Statement:
    """A market as a Pyomo model, with random units, constants, idle penalties and names."""

    def __init__(self, market, random: Random):
        self.market, self.random, self.changes = market, random, 0
        m = self.model = pyo.ConcreteModel()
        self.price_unit = self._factor() if market.is_continuous else 1
        domain = pyo.Reals if market.is_continuous else pyo.Integers
        self.price = self._add(m, pyo.Var(within=domain, bounds=(0, MOST_PRICE * self.price_unit)))
        price = self.price / self.price_unit
        y = self._add_buyers(price)
        if market.cap is not None:
            self._add_row(m, y[0], "<=", market.cap)
        self.unit, self.constant = self._factor(), random.choice([0, 0, 1e3, -1e7])
        gain = market.gain(price, y) + self.constant
        if random.random() < 0.3:
            gain -= self._large() * self._add(m, pyo.Var(within=pyo.Binary))
        self._add(m, pyo.Objective(expr=self.unit * gain, sense=pyo.maximize))

    def _add_buyers(self, price):
        market, random = self.market, self.random
        self.buyers = block = self._add(self.model, pyo.Block())
        y = [None] * 3
        for at in random.sample(range(3), 3):
            unit = 1 if market.kind == "whole" else self._factor()
            is_bounded = random.random() < 0.7
            variable = pyo.Var(bounds=(0, market.most[at] * unit if is_bounded else None))
            y[at] = self._add(block, variable) / unit
            variable.domain = pyo.Integers if market.kind == "whole" else pyo.Reals
            if not is_bounded:
                self._add_row(block, y[at], "<=", market.most[at])
        terms = [
            (float(c) + k * price) * it + (it**2 / 2 if market.kind == "square" else 0)
            for c, k, it in zip(market.cost, market.markup, y, strict=True)
        ]
        supplied, extra = sum(y), random.choice(["", "", "base", "idle penalty", "paid penalty"])
        if extra == "base":
            # Whole numbers under 2^53 add without rounding, so the ties stay exact.
            terms.append(self._large(7) * supplied)
        elif extra:
            unit = self._factor()
            unmet = self._add(block, pyo.Var(bounds=(0, None))) / unit
            terms.append(self._large() * unmet)
            if extra == "paid penalty":
                self._add_row(block, supplied, "<=", market.need)
            supplied += unmet - (extra == "paid penalty")
        self._add_row(block, supplied, "==" if extra in ("", "base") else ">=", market.need)
        random.shuffle(terms)
        cost = self._factor() * (
            sum(terms) + random.choice([0, self._large(), self._large() * price])
        )
        sense = random.choice([pyo.minimize, pyo.maximize])
        self._add(block, pyo.Objective(expr=int(sense) * cost, sense=sense))
        return y

    def _factor(self):
        self.changes += (is_changed := self.random.random() < 0.7)
        return 10 ** self.random.uniform(-9, 9) if is_changed else 1

    def _large(self, most=9):
        self.changes += 1
        return 10.0 ** self.random.randint(3, most)

    def _add(self, block, component):
        block.add_component(f"n{self.random.randrange(10**9)}", component)
        return component

    def _add_row(self, block, body, side, limit):
        factor, shift = self._factor(), self.random.choice([0, 0, -limit, 1000])
        body, limit = factor * (body + shift), factor * (limit + shift)
        relation = {"<=": body <= limit, ">=": body >= limit, "==": body == limit}[side]
        self._add(block, pyo.Constraint(expr=relation))

    def plain(self, objective):
        return objective / self.unit - self.constant
