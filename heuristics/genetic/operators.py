"""Ways to make plans: at random, from two parents, and by repair."""

import numpy as np

from ...evaluation.space import Space
from ...models.arrays import Floats, Ints
from ...models.ga_settings import GASettings
from ...solvers.kernel.plans import repair


class Operators:
    def __init__(self, space: Space, settings: GASettings, seed: int) -> None:
        space.require_bounds()
        self.space, self.settings = space, settings
        self.random = np.random.default_rng(seed)
        self._genes = len(space.genes)
        self._is_ordered = np.array([gene.is_ordered for gene in space.genes], bool)

    def sample(self, count: int) -> Floats:
        space = self.space
        genes = np.floor(self.random.random((count, self._genes)) * space.sizes)
        reals = self.random.uniform(space.real_lower, space.real_upper, (count, len(space.reals)))
        return self.repaired(np.hstack([genes, reals]))

    def breed(self, ranked_plans: Floats, count: int) -> Floats:
        """Children of tournament winners. The plans must come best first."""
        entrants = (2, -(-count // 2), self.settings.tournament)
        winners = self.random.integers(len(ranked_plans), size=entrants).min(axis=2)
        mothers, fathers = ranked_plans[winners]
        own, other = np.vstack([mothers, fathers]), np.vstack([fathers, mothers])
        split = self._genes
        cross_genes = self._cross_bits if self.settings.bit_strings else self._cross_genes
        genes = cross_genes(own[:, :split].astype(int), other[:, :split].astype(int))
        reals = self._cross_reals(own[:, split:], other[:, split:], ranked_plans[:, split:])
        return self.repaired(np.hstack([genes, reals])[:count])

    def repaired(self, plans: Floats) -> Floats:
        """Meet the count, budget and other limits on the design alone, as far as possible."""
        plans = np.array(plans, dtype=float, order="C")
        if self._genes:
            repair(self.space.options, plans, int(self.random.integers(2**31)))
        if len(self.space.reals):
            plans[:, self._genes :] = self._projected(plans[:, self._genes :])
        return plans + 0.0

    @property
    def _mutation(self) -> float:
        if self.settings.mutation is not None:
            return self.settings.mutation
        return 1 / max(self._genes + len(self.space.reals), 2)

    def _for_couples(self, children: int, width: int) -> Floats:
        """Random numbers that both children of a couple share."""
        return np.tile(self.random.random((children // 2, width)), (2, 1))

    def _cross_genes(self, own: Ints, other: Ints) -> Ints:
        """Uniform crossover. A mutation is a step for an integer, and any other option else."""
        sizes = self.space.sizes
        crosses = self._for_couples(len(own), 1) < self.settings.crossover
        genes = np.where(crosses & (self._for_couples(*own.shape) < 0.5), other, own)
        step = self.random.choice([-1, 1], own.shape) * self.random.geometric(0.6, own.shape)
        step = np.where((genes + step < 0) | (genes + step >= sizes), -step, step)
        ahead = 1 + (self.random.random(own.shape) * (sizes - 1)).astype(int)
        other_option = (genes + ahead) % sizes
        mutated = np.where(self._is_ordered, np.clip(genes + step, 0, sizes - 1), other_option)
        return np.where(self.random.random(own.shape) < self._mutation, mutated, genes)

    def _cross_bits(self, own: Ints, other: Ints) -> Ints:
        """One crossover point within each gene's bits, and then each bit may flip."""
        bits = np.ceil(np.log2(self.space.sizes)).astype(int)
        crosses = self._for_couples(*own.shape) < self.settings.crossover
        point = 1 + (self._for_couples(*own.shape) * (bits - 1)).astype(int)
        tail = np.where(crosses, (1 << point) - 1, 0)
        genes = (own & ~tail) | (other & tail)
        for bit in range(bits.max(initial=0)):
            genes ^= ((self.random.random(own.shape) < self._mutation) & (bit < bits)) << bit
        return np.asarray(np.minimum(genes, self.space.sizes - 1))

    def _cross_reals(self, own: Floats, other: Floats, population: Floats) -> Floats:
        """A blend of the parents, moved by a difference within the population."""
        crosses = self._for_couples(len(own), 1) < self.settings.crossover
        one, another = population[self.random.integers(len(population), size=(2, len(own)))]
        reach = self.random.random((2, len(own), 1))
        reals = own + crosses * (reach[0] * (other - own) + 0.7 * reach[1] * (one - another))
        span = self.space.real_upper - self.space.real_lower
        jump = self.random.normal(size=own.shape) * span
        jump *= 10 ** self.random.uniform(-2.5, -0.5, own.shape)
        mutates = self.random.random(own.shape) < self._mutation
        return np.asarray(reals + mutates * jump)

    def _projected(self, reals: Floats) -> Floats:
        """Project in turn on the bounds and on each linear row, until all hold."""
        space = self.space
        reals = np.clip(reals, space.real_lower, space.real_upper)
        for _ in range(200):
            worst = 0.0
            for factors, least, most in zip(*space.real_rows, strict=True):
                total = reals @ factors
                needed = (np.clip(total, least, most) - total)[:, None]
                room = np.where(
                    needed * factors > 0, reals < space.real_upper, reals > space.real_lower
                )
                movable = factors * room
                reals += needed * movable / np.maximum((movable**2).sum(1, keepdims=True), 1e-300)
                reals = np.clip(reals, space.real_lower, space.real_upper)
                worst = max(worst, np.abs(needed).max() / np.abs(factors).max())
            if worst < 1e-11:
                break
        return np.where(space.is_rounded, np.round(reals), reals)
