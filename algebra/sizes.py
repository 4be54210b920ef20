"""Typical sizes of a program's variables and rows, by dimensional analysis.

The terms of a sum share a unit, so the size of one suggests the size of the others. Sizes spread
in this way from constants and bounds. Rescaling a variable or a row rescales its size and nothing
else, so a program that is divided by its sizes is the same in any units.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from statistics import median_low
from typing import NamedTuple

import pyomo.core.expr as ex
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from .pyomo_types import Algebra, Node, Variable
from .ranges import bounds_now
from .terms import Row, figure, flattened, function_name, is_constant, is_number

# A row's size is within this factor of its largest term, and a variable's of its largest bound.
_WIDEST_ROW, _LOOSEST_BOUND = 1e6, 1e8
# Smaller constants only guard against 0 / 0.
_GUARD = 1e-100
_LONGEST_SUM = 200


class _Term(NamedTuple):
    """exp(log_factor) × Π size^power, over variables and inner sums by `id`."""

    log_factor: float
    powers: Mapping[int, float] = {}

    def times(self, other: "_Term", power: float = 1.0) -> "_Term":
        powers = dict(self.powers)
        for key, own in other.powers.items():
            powers[key] = powers.get(key, 0.0) + power * own
        return _Term(self.log_factor + power * other.log_factor, powers)


_ONE = _Term(0.0)


def power_of_two(size: float) -> float:
    """Dividing by it causes no rounding."""
    return 2.0 ** round(math.log2(size)) if 1e-150 < size < 1e150 else 1.0


class Sizes:
    """`known` gives some variables' sizes by `id`. The bounds of `inputs` are trusted first."""

    def __init__(
        self,
        rows: Sequence[Row],
        objective: Algebra = 0,
        known: Mapping[int, float] | None = None,
        inputs: Iterable[Variable] = (),
    ) -> None:
        # Holding each node keeps its id from being used again.
        self._walked: dict[int, tuple[Algebra, list[_Term]]] = {}
        self._inner: dict[int, list[_Term]] = {}
        self._sums: list[list[_Term]] = []
        self._bounds: dict[int, tuple[float, float]] = {}
        self._rows = [self._terms(row.body) + _limit(row) for row in rows]
        self._objective = [term for term in self._terms(objective) if term.powers]
        self._sums += self._rows
        self._logs = {
            key: math.log(size) for key, size in (known or {}).items() if 0 < size < math.inf
        }
        self._spread(set(map(id, inputs)))

    def of_variable(self, variable: Variable) -> float:
        """A whole number cannot be rescaled, so its size is 1."""
        if variable.is_integer():
            return 1.0
        log = self._logs.get(id(variable), _log_bounds(variable)[1])
        return power_of_two(math.exp(min(log, 700)))

    def of_row(self, place: int) -> float:
        return self._typical(self._rows[place])

    def of_objective(self) -> float:
        return self._typical(self._objective)

    def range_in_row(self, place: int) -> float:
        """How many times larger the row's largest term is than its typical one."""
        logs = list(map(self._log, self._rows[place])) or [0.0]
        return math.exp(min(max(logs) - median_low(logs), 700))

    def range_in_objective(self) -> float:
        """The same for the objective's least term, and within the sums that are its factors."""
        factors = (self._inner.get(key) for term in self._objective for key in term.powers)
        sums = [
            list(map(self._log, summands)) for summands in (self._objective, *factors) if summands
        ]
        return math.exp(min(max((max(sizes) - min(sizes) for sizes in sums), default=0.0), 700))

    def _typical(self, terms: list[_Term]) -> float:
        """The median, so that one large penalty or big-M does not drown the other terms."""
        logs = list(map(self._log, terms)) or [0.0]
        log = max(median_low(logs), max(logs) - math.log(_WIDEST_ROW))
        return power_of_two(math.exp(min(log, 700)))

    def _log(self, term: _Term) -> float:
        return term.log_factor + sum(by * self._logs[key] for key, by in term.powers.items())

    def _terms(self, node: Algebra) -> list[_Term]:
        if is_number(node):
            return _constant(node)
        if id(node) not in self._walked:
            self._walked[id(node)] = node, self._expanded(node)
        return self._walked[id(node)][1]

    def _expanded(self, node: Node) -> list[_Term]:
        if not node.is_potentially_variable() or (node.is_variable_type() and node.fixed):
            return _constant(figure(node))
        if node.is_variable_type():
            self._bounds[id(node)] = _log_bounds(node)
            return [_Term(0.0, {id(node): 1.0})]
        args, name = node.args, function_name(node)
        if isinstance(node, ex.Expr_ifExpression):
            self._factor(args[0])
            args = args[1:]
        if isinstance(node, ex.ProductExpression):
            one, other = sorted(map(self._terms, args), key=len)
            if len(one) == 1 and not one[0].powers and len(other) <= _LONGEST_SUM:
                return [term.times(one[0]) for term in other]
            return [self._factor(args[0]).times(self._factor(args[1]))] if one else []
        if isinstance(node, ex.DivisionExpression):
            below = self._factor(args[1], may_be_guarded=True)
            return [term.times(below, -1) for term in self._terms(args[0])]
        if name == "sqrt" or (isinstance(node, ex.PowExpression) and is_constant(args[1])):
            power = 0.5 if name else figure(args[1])
            base = self._factor(args[0], may_be_guarded=power < 1)
            return [_ONE.times(base, power)] if math.isfinite(power) else []
        if name in ("log", "log10"):
            self._factor(args[0], may_be_guarded=True)
            return [_ONE]
        if isinstance(node, ex.PowExpression) or name not in ("", "abs", "ceil", "floor"):
            # An exponent or an angle has no unit.
            self._sums.append([_ONE, *self._terms(args[-1])])
            return [_ONE]
        if isinstance(node, MaxExpression | MinExpression):
            return [
                self._inner_sum(node, [term for argument in args for term in self._terms(argument)])
            ]
        return [term for argument in flattened(args) for term in self._terms(argument)]

    def _factor(self, node: Algebra, may_be_guarded: bool = False) -> _Term:
        terms = self._terms(node)
        # A named sum of data, such as a group's trips, has constants alone.
        if len(terms) < 2 or not any(term.powers for term in terms):
            return max(terms, key=lambda term: term.log_factor, default=_ONE)
        return self._inner_sum(node, terms, may_be_guarded)

    def _inner_sum(self, node: Algebra, terms: list[_Term], may_be_guarded: bool = False) -> _Term:
        """In log(x + ε), the constant says nothing of x."""
        whole = _Term(0.0, {id(node): 1.0})
        if id(node) not in self._inner:
            self._inner[id(node)] = terms or [_ONE]
            self._sums.append(
                [whole, *(term for term in terms if term.powers or not may_be_guarded)]
            )
        return whole

    def _spread(self, inputs: set[int]) -> None:
        """From sum to sum. Where that stalls, bounds and then the objective get a say."""
        self._sums_of: dict[int, set[int]] = defaultdict(set)
        self._sums.append(self._objective)
        for place, terms in enumerate(self._sums):
            for key in {key for term in terms for key in term.powers}:
                self._sums_of[key].add(place)
        bounded = {key: [bound[1]] for key, bound in self._bounds.items() if bound[1] < math.inf}
        self._settle(self._votes(range(len(self._sums))))
        self._settle({key: votes for key, votes in bounded.items() if key in inputs})
        self._settle(bounded)
        for key in (*self._bounds, *self._inner):
            if key not in self._logs:
                self._settle(self._votes([len(self._sums) - 1], trusts_objective=True))
                self._settle({key: [0.0]})
        for key, terms in self._inner.items():
            self._logs[key] = max(map(self._log, terms))

    def _settle(self, votes: Mapping[int, list[float]]) -> None:
        while votes := {key: own for key, own in votes.items() if key not in self._logs}:
            for key, own in votes.items():
                least, most = self._bounds.get(key, (-math.inf, math.inf))
                if most < math.inf:
                    own, least = [*own, most], max(least, most - math.log(_LOOSEST_BOUND))
                self._logs[key] = min(max(median_low(own), least), most)
            votes = self._votes({place for key in votes for place in self._sums_of[key]})

    def _votes(
        self, places: Iterable[int], trusts_objective: bool = False
    ) -> dict[int, list[float]]:
        """For each unknown size, the logs at which its terms balance the others of a sum."""
        votes = defaultdict(list)
        for place in places:
            # By unknown, and then by its power: the largest factor. None stands for no unknown.
            factors: dict[int | None, dict[float, float]] = defaultdict(dict)
            for log, powers in self._sums[place]:
                unknown = [key for key, by in powers.items() if by and key not in self._logs]
                if len(unknown) < 2:
                    log += sum(by * self._logs.get(key, 0.0) for key, by in powers.items())
                    key, power = (unknown[0], powers[unknown[0]]) if unknown else (None, 0.0)
                    factors[key][power] = max(log, factors[key].get(power, -math.inf))
            given = factors.pop(None, {})
            # A penalty makes the terms of an objective unlike in size.
            is_trusted = trusts_objective or place < len(self._sums) - 1
            for key, own in factors.items():
                own = own | given if is_trusted and len(own) == 1 else own
                if key is not None and (low := min(own)) < (high := max(own)):
                    votes[key].append((own[low] - own[high]) / (high - low))
        return votes


def _constant(number: float) -> list[_Term]:
    return [_Term(math.log(abs(number)))] if _GUARD < abs(number) < math.inf else []


def _limit(row: Row) -> list[_Term]:
    return _constant(row.upper) or _constant(row.lower)


def _log_bounds(variable: Variable) -> tuple[float, float]:
    """The least and the most that the log of its size can be."""
    lower, upper = bounds_now(variable)
    least, most = max(lower, -upper, float(variable.is_integer())), max(-lower, upper)
    if not most > 0:
        return -math.inf, math.inf
    return math.log(least) if least > 0 else -math.inf, math.log(most)
