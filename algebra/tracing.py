"""A rule for one pair, called once with a stand-in for all pairs. The result is its template."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any, NoReturn

import pyomo.core.expr as ex
import pyomo.environ as pyo
from pyomo.common.errors import TemplateExpressionError
from pyomo.core.base.param import Param
from pyomo.core.expr.template_expr import GetItemExpression, IndexTemplate

from ..models.pairs import ManyPairs, Pair, rows_of
from .pyomo_internals.attributes import stored_entries, stored_value
from .pyomo_internals.indexed import ByPair, LazyExpressions, Numbers, PairSet
from .pyomo_types import Algebra, Component, Index, Node
from .straight_rules import Untraceable, require_straight
from .terms import is_number

Rule = Callable[[Any], Algebra]
# As in `rows_of`: one for each group, if the pairs have groups.
Templates = dict[tuple[str, ...], Algebra]


class End(IndexTemplate):  # type: ignore[misc]
    """The origin (0) or the destination (1) of any pair. All it can do is index a component."""

    __slots__ = ("side",)

    def __init__(self, side: int) -> None:
        super().__init__(None, side)
        self.side = side

    def __call__(self, exception: bool = True) -> NoReturn:
        raise TemplateExpressionError(self, "it stands for any pair")

    def _refuse(self, *_: object) -> NoReturn:
        raise TypeError("it reads a pair's names, other than to index a Pyomo component")

    __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse
    __hash__ = __bool__ = __str__ = __repr__ = __format__ = _refuse


_ANY_PAIR = End(0), End(1)


def traced(pairs: ManyPairs, rule: Rule, *understood: object) -> Templates | None:
    """None, with a notice, if the rule does more than algebra on components that a pair indexes.

    It may call the functions that are `understood`.
    """
    try:
        require_straight(rule, also_understood=understood)
        templates = {row: _checked(rule((*row, *_ANY_PAIR))) for row in rows_of(pairs)}
    except Exception as reason:  # If the fault is the rule's own, writing it out raises it again.
        code = getattr(rule, "__code__", None)
        logging.getLogger("equilane").warning(
            "%s is written out for each of %s pairs, which is slow. It cannot be traced, as %s.",
            "A rule" if code is None else f"The rule at {code.co_filename}:{code.co_firstlineno}",
            f"{len(pairs):,}",
            reason if isinstance(reason, TypeError | Untraceable) else repr(reason),
        )
        return None
    return templates


def _checked(template: Algebra) -> Algebra:
    _check(template := pyo.as_numeric(template) if is_number(template) else template)
    return template


def _check(node: Algebra) -> None:
    if isinstance(node, End):
        node._refuse()
    if isinstance(node, GetItemExpression):
        component, *keys = node.args
        if not all(isinstance(key, End) or is_number(key) for key in keys):
            raise Untraceable(f"it indexes {component.name} by an expression")
        if isinstance(component, ArrayExpression) and sides_of(node) != (0, 1):
            raise Untraceable(f"it reads {component.name} at another pair")
        if isinstance(component, ByPair) and any(isinstance(key, End) for key in keys[:-2]):
            raise Untraceable(f"it reads a row of {component} that a pair names")
        if isinstance(component, ByPair) and tuple(keys[:-2]) not in rows_of(component.pairs):
            raise Untraceable(f"{component} has no such entries")
        if not _holds_numbers(component):
            raise Untraceable(f"{component} holds more than numbers")
    elif _is_operation(node):
        if not isinstance(node, ex.NumericExpression | ex.RelationalExpression):
            raise Untraceable("it asks an entry for more than its value")
        for arg in node.args:
            _check(arg)


def _holds_numbers(component: Component) -> bool:
    kind = getattr(component, "ctype", None)
    if kind is not pyo.Param or isinstance(component, Numbers):
        return kind in (pyo.Var, pyo.Expression, pyo.Param)
    stored = list(map(stored_value, component.sparse_values()))
    return all(
        isinstance(stored_number, Real) or stored_number is Param.NoValue
        for stored_number in (*stored, component.default())
    )


def _is_operation(node: Node) -> bool:
    is_node = not is_number(node) and node.is_expression_type()
    return is_node and not node.is_named_expression_type()


def sides_of(entry: Component) -> tuple[int, ...]:
    return tuple(key.side for key in entry.args[1:] if isinstance(key, End))


def key_of(entry: Component, pair: Sequence[Index]) -> Any:
    keys = tuple(pair[key.side] if isinstance(key, End) else key for key in entry.args[1:])
    return keys if len(keys) > 1 else keys[0]


def _rebuilt(node: Node, of_entry: Callable[[Node], Algebra]) -> Algebra:
    if isinstance(node, GetItemExpression):
        return of_entry(node)
    if not _is_operation(node):
        return node
    return _like(node, [_rebuilt(arg, of_entry) for arg in node.args])


def _like(node: Node, args: list[Algebra]) -> Algebra:
    if all(new is old for new, old in zip(args, node.args, strict=True)):
        return node
    is_sum = isinstance(node, ex.SumExpression)
    return sum(args[1:], args[0]) if is_sum else node.create_node_with_local_data(tuple(args))


def at_pair(template: Algebra, pair: Pair) -> Algebra:
    return _rebuilt(template, lambda entry: entry.args[0][key_of(entry, pair)])


def with_swaps(template: Node, swaps: Mapping[int, Component]) -> Algebra:
    """`swaps` holds, by `id`, what to read in place of some components and entries."""
    if id(template) in swaps or not _is_operation(template):
        return swaps.get(id(template), template)
    args = [with_swaps(arg, swaps) for arg in template.args]
    if isinstance(template, GetItemExpression):
        return GetItemExpression(tuple(args))
    return _like(template, args)


def inlined(template: Algebra, named: list["ArrayExpression"]) -> Algebra:
    """With the template of each `ArrayExpression` in its place. Those are added to `named`."""

    def of_entry(entry: Component) -> Algebra:
        if not isinstance(component := entry.args[0], ArrayExpression):
            return entry
        named.append(component)
        return inlined(component.templates[tuple(entry.args[1:-2])], named)

    return _rebuilt(template, of_entry)


def leaves_of(template: Node) -> Iterator[Algebra]:
    """The entries that a pair indexes, and the largest parts that are the same for all pairs."""
    if isinstance(template, GetItemExpression) or not _varies(template):
        yield from () if is_number(template) else (template,)
    else:
        for arg in template.args:
            yield from leaves_of(arg)


def _varies(node: Node) -> bool:
    is_entry = isinstance(node, GetItemExpression)
    return is_entry or (_is_operation(node) and any(map(_varies, node.args)))


class ArrayExpression(LazyExpressions):
    """An Expression for each pair, of which any may be changed in place."""

    def __init__(self, pairs: PairSet, templates: Templates) -> None:
        self.pairs, self.templates = pairs.members, templates
        self.as_made: dict[Index, Algebra] = {}
        super().__init__(pairs)

    def algebra_at(self, key: Any) -> Algebra:
        self.as_made[key] = at_pair(self.templates[key[:-2]], key[-2:])
        return self.as_made[key]


def edited(expressions: Component) -> list[Any]:
    """The keys whose algebra is not that in its `as_made`. Without one, that is all."""
    as_made = getattr(expressions, "as_made", {})
    entries = stored_entries(expressions).items()
    return [key for key, entry in entries if entry.args[0] is not as_made.get(key)]
