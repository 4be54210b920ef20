"""The designs that a search may try, and the constraints that it can meet without evaluating.

A plan is one row of numbers: an option for each gene, then the real variables. A gene is a
binary or integer variable, or a set of binaries that sum to 1.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..algebra.terms import free_variables, weighted_terms
from ..models.arrays import Flags, Floats, Ints
from ..models.errors import InputError, examples
from ..solvers.kernel.plans import Odometer, Options, next_plans, start_odometer
from ..solvers.symbolic.compiled import Compiled, linear_form
from .bilevel import Bilevel
from .helper_variables import following_responses

# An integer with a wider range is searched as a real number, and rounded.
_MOST_OPTIONS = 1000
_MOST_PARTIAL_SUMS = 100_000


class Gene(NamedTuple):
    """Option k gives `variables[k]` the value `values[k]`."""

    variables: list[int]
    values: list[float]

    @property
    def is_ordered(self) -> bool:
        return len(set(self.variables)) == 1

    def only(self, options: list[int]) -> "Gene":
        return Gene([self.variables[k] for k in options], [self.values[k] for k in options])


class LinearRows(NamedTuple):
    matrix: Floats
    lower: Floats
    upper: Floats


class Space:
    def __init__(self, bilevel: Bilevel, helpers: Ints) -> None:
        design = bilevel.design
        self.helpers = helpers
        self.following_responses = following_responses(bilevel, helpers)
        self.is_empty = bool((design.lower > design.upper).any())
        is_free = design.lower < design.upper
        is_free[helpers] = False
        self._base = np.where(design.lower == design.upper, design.lower, 0.0)
        is_known = np.zeros(bilevel.symbols.numel(), bool)
        is_known[: len(design)] = is_free | (design.lower == design.upper)
        own_rows = np.flatnonzero(~(bilevel.row_reads @ ~is_known).astype(bool)).tolist()

        self.linear_rows = linear = self._linear_rows(bilevel, own_rows, is_free)
        lower, upper = _implied_bounds(linear, design.lower, design.upper, is_free)
        has_menu = np.isin(np.arange(len(design)), list(design.menus))
        lower = np.where(design.is_integer & ~has_menu, np.ceil(lower - 1e-9), lower)
        upper = np.where(design.is_integer & ~has_menu, np.floor(upper + 1e-9), upper)
        is_listed = is_free & design.is_integer & (has_menu | (upper - lower < _MOST_OPTIONS))
        self.is_empty |= bool((lower > upper).any())
        self.genes = _genes(linear, is_listed & ~has_menu, lower, np.maximum(lower, upper))
        menus = ((place, menu) for place, menu in design.menus.items() if is_listed[place])
        self.genes += [Gene([place] * len(menu), menu.tolist()) for place, menu in menus]
        self.genes.sort()
        self.options = self._tabulate(bilevel, own_rows)
        self._drop_impossible_options()
        odometer = start_odometer(self.options)
        has_plan = next_plans(self.options, odometer, np.empty((1, len(self.genes))))
        self.is_empty |= bool(not has_plan and odometer.depth[0] < 0)

        self.reals = np.flatnonzero(is_free & ~is_listed)
        self.real_names = [design.variables[place].name for place in self.reals]
        self.real_lower, self.real_upper = lower[self.reals], upper[self.reals]
        self.is_rounded = design.is_integer[self.reals]
        on_genes = linear.matrix[:, is_listed].any(axis=1)
        on_reals = linear.matrix[:, self.reals].any(axis=1) & ~on_genes
        self.real_rows = LinearRows(
            linear.matrix[on_reals][:, self.reals], linear.lower[on_reals], linear.upper[on_reals]
        )
        is_switch = on_genes & (np.count_nonzero(linear.matrix[:, self.reals], axis=1) == 1)
        self._switches = LinearRows(*(part[is_switch] for part in linear))
        self.sizes = np.diff(self.options.first)
        self._variables = np.array(
            [variable for gene in self.genes for variable in gene.variables], dtype=int
        )
        self._values = np.array([values for gene in self.genes for values in gene.values])

    def decode(self, plans: Floats) -> Floats:
        """Each plan's design. Helper variables are left for the evaluator."""
        designs = np.tile(self._base, (len(plans), 1))
        chosen = self.chosen(plans)
        np.put_along_axis(designs, self._variables[chosen], self._values[chosen], axis=1)
        if len(self._switches.matrix):
            reals = self._within_switches(designs, plans[:, len(self.genes) :])
            designs[:, self.reals] = np.clip(reals, self.real_lower, self.real_upper)
        else:
            designs[:, self.reals] = plans[:, len(self.genes) :]
        return designs

    def _within_switches(self, designs: Floats, reals: Floats) -> Floats:
        """A row over genes and one real variable, as toll ≤ most × charges, is met by clipping."""
        matrix, reals = self._switches.matrix, reals.copy()
        for row, (used, *limits) in enumerate(
            zip(matrix @ designs.T, *self._switches[1:], strict=True)
        ):
            (at,) = np.flatnonzero(matrix[row, self.reals])
            ends = np.sort(
                [(limit - used) / matrix[row, self.reals[at]] for limit in limits], axis=0
            )
            reals[:, at] = np.clip(reals[:, at], *ends)
        return reals

    def encode(self, design: Floats) -> Floats:
        """The plan nearest to a design."""
        first, misses = self.options.first[:-1], np.abs(design[self._variables] - self._values)
        choices = np.lexsort((misses, np.repeat(first, self.sizes)))[first] - first
        return np.append(choices, np.clip(design[self.reals], self.real_lower, self.real_upper))

    def chosen(self, plans: Floats) -> Ints:
        """Each gene's option, as a row of `options.usage`."""
        return np.asarray(self.options.first[:-1] + plans[..., : len(self.genes)].astype(int))

    def as_linear(self) -> tuple[Floats, Floats]:
        """A design is the first array, plus the second's column for each chosen option."""
        by_option = np.zeros((len(self._base), len(self._values)))
        by_option[self._variables, np.arange(len(self._values))] = self._values
        return self._base, by_option

    def extremes(self, constant: Floats, by_option: Floats) -> tuple[Floats, Floats]:
        """The least and the most that linear functions of the options can be."""
        genes = np.split(by_option, self.options.first[1:-1], axis=1) if self.genes else []
        least = constant + sum(gene.min(axis=1) for gene in genes)
        return least, constant + sum(gene.max(axis=1) for gene in genes)

    def require_bounds(self) -> None:
        is_open = ~np.isfinite(self.real_upper - self.real_lower)
        if is_open.any():
            names = [name for name, flag in zip(self.real_names, is_open, strict=True) if flag]
            raise InputError(f"the search needs finite bounds on {examples(names)}.")

    def count(self, options: Options | None = None) -> tuple[float, bool]:
        """How many plans meet the tabled rows, and whether that is exact or only an upper limit."""
        options = options or self.options
        odometer = start_odometer(options)
        if self.is_empty or odometer.depth[0] < 0:
            return 0, True
        if len(self.reals):
            return math.inf, True
        sizes = np.diff(options.first)
        sums, ways = np.zeros((1, len(options.lower))), np.ones(1)
        for gene, size in enumerate(sizes):
            if len(ways) * size > _MOST_PARTIAL_SUMS or not len(options.lower):
                rest = math.prod(map(float, sizes[gene:]))
                return float(ways.sum()) * rest, not len(options.lower)
            usage = options.usage[options.first[gene] : options.first[gene + 1]]
            sums, ways = (sums[:, None] + usage).reshape(-1, usage.shape[1]), np.repeat(ways, size)
            fits = (sums + odometer.least[gene + 1] <= options.upper).all(axis=1)
            fits &= (sums + odometer.most[gene + 1] >= options.lower).all(axis=1)
            sums, ways = _merged(sums[fits], ways[fits])
        return float(ways.sum()), True

    def listing(
        self, size: int, odometer: Odometer, options: Options | None = None
    ) -> Iterator[Floats]:
        """All plans that meet the tabled rows, from the odometer's place on, in batches."""
        while odometer.depth[0] >= 0 and not self.is_empty:
            plans = np.empty((size, len(self.genes)))
            yield plans[: next_plans(options or self.options, odometer, plans)]

    def _linear_rows(self, bilevel: Bilevel, rows: Sequence[int], is_free: Flags) -> LinearRows:
        """The linear ones among `rows`, over the free variables."""
        symbols = bilevel.symbols[: len(is_free), 0]
        found = []
        for row in rows:
            if form := linear_form(bilevel.bodies[row], symbols):
                factors = form[0][0]
                constant = form[1][0] + factors @ self._base
                bounds = bilevel.lower[row] - constant, bilevel.upper[row] - constant
                found.append(np.append(factors * is_free, bounds))
        table = np.array(found).reshape(-1, len(is_free) + 2)
        return LinearRows(table[:, :-2], table[:, -2], table[:, -1])

    def _tabulate(self, bilevel: Bilevel, rows: Sequence[int]) -> Options:
        """What each option adds to each row that is a sum of one term per gene."""
        variables = bilevel.design.variables
        gene_of = {
            id(variables[variable]): g
            for g, gene in enumerate(self.genes)
            for variable in gene.variables
        }

        def is_separable(row: int) -> bool:
            for _, term in weighted_terms(bilevel.rows[row].body):
                genes = {gene_of.get(id(variable)) for variable in free_variables(term)}
                if len(genes) > 1 or None in genes:
                    return False
            return True

        tabled = [row for row in rows if is_separable(row)]
        evaluate = Compiled(bilevel.symbols[: len(variables), 0], bilevel.bodies[tabled, 0])
        first_plan = self._base.copy()
        for gene in self.genes:
            first_plan[gene.variables[0]] = gene.values[0]
        offset, usage = evaluate(first_plan), []
        is_read = bilevel.row_reads[tabled, :].sum(axis=0) > 0
        for gene in self.genes:
            if not is_read[gene.variables].any():
                usage += [0 * offset] * len(gene.values)
                continue
            for variable, number in zip(*gene, strict=True):
                design = first_plan.copy()
                design[gene.variables[0]], design[variable] = 0.0, number
                usage.append(evaluate(design) - offset)
        first = np.cumsum([0, *(len(gene.values) for gene in self.genes)])
        table = np.array(usage).reshape(first[-1], len(tabled))
        keep = np.isfinite(table).all(axis=0) & np.isfinite(offset)
        scale = bilevel.scale[tabled]
        self.tabled_rows = [row for row, is_kept in zip(tabled, keep, strict=True) if is_kept]
        return Options(
            first,
            np.ascontiguousarray((table / scale)[:, keep]),
            (((bilevel.lower - bilevel.slack)[tabled] - offset) / scale)[keep],
            (((bilevel.upper + bilevel.slack)[tabled] - offset) / scale)[keep],
        )

    def _drop_impossible_options(self) -> None:
        """Drop options that no plan can hold, genes left with one, and rows that always hold."""
        first, usage, lower, upper = self.options
        ends = start_odometer(self.options)
        self.is_empty |= bool(ends.depth[0] < 0)
        genes, kept, settled = [], [], np.zeros(len(lower))
        for place, gene in enumerate(self.genes):
            own = usage[first[place] : first[place + 1]]
            fits = (ends.least[0] - own.min(axis=0) + own <= upper).all(axis=1)
            fits &= (ends.most[0] - own.max(axis=0) + own >= lower).all(axis=1)
            choices = np.flatnonzero(fits).tolist() or [0]
            self.is_empty |= not fits.any()
            if len(choices) == 1:
                self._base[gene.variables[choices[0]]] = gene.values[choices[0]]
                settled += own[choices[0]]
            else:
                genes.append(gene.only(choices))
                kept += [first[place] + choice for choice in choices]
        binds = (ends.least[0] < lower) | (ends.most[0] > upper)
        self.genes = genes
        self.options = Options(
            np.cumsum([0, *(len(gene.values) for gene in genes)]),
            np.ascontiguousarray(usage[kept][:, binds]),
            (lower - settled)[binds],
            (upper - settled)[binds],
        )


def _merged(sums: Floats, ways: Floats) -> tuple[Floats, Floats]:
    """Count partial plans that use the same amounts together."""
    keys = np.round(sums, 11)
    order = np.lexsort(keys.T)
    starts = np.flatnonzero(np.diff(keys[order], axis=0, prepend=np.nan).any(axis=1))
    return sums[order][starts], np.add.reduceat(ways[order], starts) if len(ways) else ways


def _implied_bounds(
    rows: LinearRows, lower: Floats, upper: Floats, is_free: Flags
) -> tuple[Floats, Floats]:
    """Fill in missing bounds from the rows, as a budget bounds each thing that it buys."""
    lower, upper = lower.copy(), upper.copy()
    sides = [
        *zip(rows.matrix, rows.upper, strict=True),
        *zip(-rows.matrix, -rows.lower, strict=True),
    ]
    for place in np.flatnonzero(is_free & ~np.isfinite(upper - lower)):
        for factors, most in sides:
            others = np.flatnonzero(factors)
            if factors[place] and math.isfinite(most):
                others = others[others != place]
                cheapest = np.where(factors[others] > 0, lower[others], upper[others])
                limit = (most - factors[others] @ cheapest) / factors[place]
                if factors[place] > 0:
                    upper[place] = min(upper[place], limit)
                else:
                    lower[place] = max(lower[place], limit)
    return lower, upper


def _genes(rows: LinearRows, is_listed: Flags, lower: Floats, upper: Floats) -> list[Gene]:
    is_spare_binary = is_listed & (lower == 0) & (upper == 1)
    is_single = is_listed.copy()
    genes = []
    for factors, least, most in zip(*rows, strict=True):
        members = np.flatnonzero(factors)
        is_choice = len(members) > 1 and least == most and (factors[members] == least).all()
        if is_choice and is_spare_binary[members].all():
            genes.append(Gene(members.tolist(), [1.0] * len(members)))
            is_spare_binary[members] = is_single[members] = False
    for place in np.flatnonzero(is_single).tolist():
        values = np.arange(lower[place], upper[place] + 1).tolist()
        genes.append(Gene([place] * len(values), values))
    return genes
