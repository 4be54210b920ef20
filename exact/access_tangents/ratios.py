"""From f(x) = C(x) + Σ N_s(x) / m_s(x) to one linear cut, for convex C and N_s and linear m_s.

Take tangents c and g_s near a reference x̂, and let r_s = m_s(x) / m_s(x̂), with the mean r. For
any t_s let e_s = (g_s − t_s m_s) / m_s(x̂), and q = c + Σ t_s − U. Then

    r × (f − U)  ≥  r × q  +  Σ e_s  +  Σ e_s × (r / r_s − 1).

The first term lies above McCormick's planes. The last is small, and ranges bound it. It is 0 for
a single ratio.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np
from pyomo.environ import quicksum

from ...algebra.pyomo_types import Algebra
from ...models.arrays import Floats
from ...solvers.symbolic.compiled import Compiled, column, is_linear, linear_form
from ...solvers.symbolic.translator import Translator
from .enclosure import product_planes
from .reading import Terms

# With kinks, tangents are averaged. A new one counts this many times the reference's step.
_TANGENT_STEP = 1.5


class Cut(NamedTuple):
    """Where the function is below its threshold, it is at least that + `weights`·x / `divisor`.

    With no `divisor` above 0, the weights are only a guide.
    """

    weights: Floats
    divisor: float
    # What the second of McCormick's planes adds to the first, as a share of their greatest gap.
    towards: Floats | None = None


@dataclass
class Tuning:
    """What a function's cuts learn from node to node. Any mix of tangents is a valid one."""

    tangents: Floats | None = None
    mix: float = 0.5


class Extent:
    """The ranges of linear functions of the figures, in a node."""

    def __init__(self, lower: Floats, upper: Floats, least: Callable[[Floats], float]) -> None:
        self.lower, self.upper, self._least = lower, upper, least
        self._middle, self._radius = (lower + upper) / 2, (upper - lower) / 2

    def loose(self, weights: Floats) -> Floats:
        middle, radius = weights @ self._middle, np.abs(weights) @ self._radius
        return np.array([middle - radius, middle + radius])

    def largest(self, weights: Floats) -> Floats:
        return np.asarray(np.abs(weights @ self._middle) + np.abs(weights) @ self._radius)

    def close(self, weights: Floats) -> Floats:
        """For one function, with the budget in view."""
        least, most = self.loose(weights)
        return np.array([max(least, self._least(weights)), min(most, -self._least(-weights))])


class Ratios:
    """A row of weights holds its constant last, as the last figure is 1."""

    def __init__(self, terms: Terms, translate: Translator) -> None:
        def lines(algebra: list[Algebra]) -> Floats:
            form = linear_form(column(map(translate, algebra)), symbols)
            assert form is not None
            return np.column_stack(form)

        symbols, ratios = translate.symbols, terms.ratios.values()
        above = [terms.convex, *(parts for _, _, parts in ratios)]
        convex = column(translate(quicksum(parts)) for parts in above)
        slopes = ca.jacobian(convex, symbols)
        tangents = ca.horzcat(slopes, convex - slopes @ symbols)
        self._tangents = Compiled(symbols, ca.vec(tangents.T))
        self._lowest = [(weight, lines(values), count) for weight, values, count in terms.lowest]
        self._under = lines([line for line, _, _ in ratios])
        self._is_absolute = np.array([is_absolute for _, is_absolute, _ in ratios], bool)
        self._has_kinks = terms.has_kinks
        # C itself, if it is linear.
        is_line = not self._lowest and is_linear(convex[0], symbols)
        self._line = lines([quicksum(terms.convex)])[0] if is_line else None
        self.work = 100 * len(self._under[:1]) + 0.005 * self._tangents.function.n_instructions()

    def _tangents_at(self, reference: Floats) -> Floats:
        tangents = self._tangents(reference[:-1]).reshape(-1, len(reference))
        for weight, values, count in self._lowest:
            ranks = np.argsort(np.argsort(values @ reference))
            tangents[0] -= weight * np.clip(count - ranks, 0, 1) @ values
        return tangents

    def within(self, extent: Extent) -> Callable[[Floats, float, Tuning, float], Cut]:
        """The cut in a node, as a function of the reference, the threshold, a tuning and a step."""
        under = self._under
        has_product = len(under) and (self._line is None or self._line[:-1].any())
        ends = extent.loose(under)
        for at in np.flatnonzero((ends.prod(axis=0) <= 0) | has_product):
            ends[:, at] = extent.close(under[at])
        is_valid = ((ends[0] > 0) | (self._is_absolute & (ends[1] < 0))).all()
        line_ends = extent.close(self._line) if has_product and self._line is not None else None

        def cut(reference: Floats, threshold: float, tuning: Tuning, step: float) -> Cut:
            if (tangents := self._tuned(reference, tuning, step)) is None:
                return Cut(0 * reference, 0.0)
            line = tangents[0].copy()
            if not len(under):
                line[-1] -= threshold
                return Cut(line, 1.0)
            sizes = under @ reference
            if not (is_valid and (sizes * ends[0] > 0).all()):
                # Where a denominator may change its sign, a tangent may not hold beyond that.
                tuning.tangents = None
                return Cut(self._gradient(tangents, reference), 0.0)

            shares, share_ends = under / sizes[:, None], np.sort(ends / sizes, axis=0)
            ratios = tangents[1:] / np.abs(sizes)[:, None]
            levels, at_reference = ratios @ reference, line @ reference
            levels += (threshold - at_reference - levels.sum()) / len(levels)
            excess = ratios - levels[:, None] * shares
            weights, mean_ends = excess.sum(axis=0), share_ends.mean(axis=1)
            if len(under) > 1:
                weights[-1] -= _disagreement(extent, excess, shares, share_ends[0])
            if not has_product:
                return Cut(weights, mean_ends[0])

            rest_ends = (extent.loose(line) if line_ends is None else line_ends) - at_reference
            line[-1] -= at_reference
            factors = np.array([shares.mean(axis=0), line, np.arange(len(line)) == len(line) - 1])
            first, second = product_planes(mean_ends, rest_ends, is_below=True) @ factors
            gap = np.ptp(mean_ends) * np.ptp(rest_ends) or 1.0
            weights += first + tuning.mix * (second - first)
            return Cut(weights, mean_ends[0], (second - first) / gap)

        return cut

    def _tuned(self, reference: Floats, tuning: Tuning, step: float) -> Floats | None:
        if np.isfinite(tangents := self._tangents_at(reference)).all():
            if self._has_kinks and tuning.tangents is not None:
                tangents += (1 - min(_TANGENT_STEP * step, 1)) * (tuning.tangents - tangents)
            tuning.tangents = tangents
        return tuning.tangents

    def _gradient(self, tangents: Floats, reference: Floats) -> Floats:
        sizes = (self._under @ reference)[:, None]
        with np.errstate(all="ignore"):
            ratios = tangents[1:] / np.abs(sizes)
            ratios -= (ratios @ reference)[:, None] * self._under / sizes
        return np.asarray(tangents[0] + np.nan_to_num(ratios, posinf=0, neginf=0).sum(axis=0))


def _disagreement(extent: Extent, excess: Floats, shares: Floats, least_shares: Floats) -> float:
    """The most that Σ e_s × (r / r_s − 1) can be below 0.

    With e the mean of the e_s, it is Σ (e_s − e)(r − r_s) / r_s + e × Σ (r − r_s)² / (r × r_s).
    """
    mean = excess.mean(axis=0)
    apart = extent.largest(shares - shares.mean(axis=0))
    shortfall = max(-extent.loose(mean)[0], 0.0) * apart / least_shares.mean()
    return float((extent.largest(excess - mean) + shortfall) @ (apart / least_shares))
