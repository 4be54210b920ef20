"""One digest of a whole model, by which two models are told apart.

It covers the algebra, the Params, bounds, domains and fixings, the followers and what counts as
doing nothing. It leaves out what a solve fills in, and the order of entries and of a sum's terms.
"""

from collections.abc import Iterable, Mapping
from hashlib import blake2b

import cloudpickle
import numpy as np
import pyomo.core.expr as ex
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.component import ComponentBase
from pyomo.core.expr.base import ExpressionBase
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression, NumericValue

from ..algebra.arrays import ArrayParam, touched
from ..algebra.components import kept_before
from ..algebra.inequality import Excess
from ..algebra.pyomo_internals.indexed import ByPair
from ..algebra.pyomo_types import Component, Model, Node
from ..algebra.record import model_and_scenarios, record_of
from ..algebra.sums import Total
from ..algebra.terms import flattened, is_unwritten, suffix_of
from ..algebra.tracing import ArrayExpression, End, edited
from ..followers.before import before_of
from ..followers.follower import followers, output_parts
from ..models.arrays import Ints
from ..models.pairs import GroupPairs, PairList, rows_of

_KINDS = (pyo.Var, pyo.Param, pyo.Expression, pyo.Objective, pyo.Constraint, pyo.SOSConstraint)
_UNORDERED = ex.SumExpression, MaxExpression, MinExpression


def fingerprint(model: Model) -> str:
    with PauseGC():
        return _Digests(model).of_model().hex()


def _joined(label: str, parts: Iterable[bytes]) -> bytes:
    return blake2b(repr((label, *parts)).encode(), digest_size=16).digest()


class _Digests:
    def __init__(self, model: Model) -> None:
        self._model, self._followers = model, followers(model)
        outputs = (output for block in self._followers for output in output_parts(block))
        components = {
            id(component): component
            for component in (output.parent_component() for output in outputs)
        }
        befores = [
            *map(before_of, components.values()),
            *(param for _, param in kept_before(model)),
        ]
        self._is_filled_in = {id(param) for param in befores if param is not None}
        # By `id`, each with its owner, so that no id is used again.
        self._known: dict[int, tuple[bytes, object]] = {}
        self._names: dict[int, str] = {}

    def of_model(self) -> bytes:
        model = self._model
        components = {
            component.name: self._of_component(component)
            for component in model.component_objects(_KINDS)
        }
        return self(
            [
                components,
                {
                    block.name: block.active
                    for block in model.block_data_objects()
                    if block is not model
                },
                {
                    follower.name: follower.follower.structure(follower)
                    for follower in self._followers
                },
                {
                    variable.name: today
                    for variable, today in suffix_of(model, "do_nothing").items()
                },
                {
                    project.name
                    for home in model_and_scenarios(model)
                    for project in record_of(home).projects
                },
            ]
        )

    def __call__(self, thing: object) -> bytes:
        """Of plain data, or of algebra."""
        if isinstance(thing, int | float | np.number):
            return repr(float(thing) + 0.0).encode()
        if thing is None or isinstance(thing, str | bytes):
            return repr(thing).encode()
        if id(thing) not in self._known:
            is_pyomos = isinstance(thing, NumericValue | ExpressionBase | ComponentBase)
            digest = self._of_algebra(thing) if is_pyomos else self._of_data(thing)
            self._known[id(thing)] = digest, thing
        return self._known[id(thing)][0]

    def _of_data(self, thing: object) -> bytes:
        if isinstance(thing, PairList):
            return _joined(repr(sorted(thing.names)), [self(np.sort(_keys(thing)))])
        if isinstance(thing, GroupPairs):
            return self(thing.by_group)
        if isinstance(thing, np.ndarray) and thing.dtype != object:
            return blake2b(np.ascontiguousarray(thing + 0.0).data, digest_size=16).digest()
        if isinstance(thing, Mapping):
            return _joined(
                "map", sorted(repr(at).encode() + self(item) for at, item in thing.items())
            )
        if isinstance(thing, set | frozenset):
            return _joined("set", sorted(map(self, thing)))
        if isinstance(thing, list | tuple):
            return _joined("list", map(self, thing))
        return _joined("object", [cloudpickle.dumps(thing)])

    def _of_algebra(self, node: Node) -> bytes:
        if isinstance(node, End):
            return f"end {node.side}".encode()
        if is_unwritten(node):
            return self._of_unwritten(node)
        if isinstance(node, ExpressionBase):
            parts = [*map(self, flattened(node.args) if _is_sum(node) else node.args)]
            return _joined(
                _operation(node), sorted(parts) if isinstance(node, _UNORDERED) else parts
            )
        if isinstance(node, ComponentBase) and node.is_indexed():
            return self._of_component(node) if node.ctype is not pyo.Var else self(node.name)
        if node.is_named_expression_type():
            return self(node.arg(0))
        owner = node.parent_component() if node.is_component_type() else None
        if node.is_variable_type() or id(owner) in self._is_filled_in:
            name = self._names.get(id(owner)) or self._names.setdefault(id(owner), str(owner))
            is_foreign = node.is_variable_type() and node.model() is not self._model
            state = [self(self._of_entry(node))] if is_foreign else []
            return _joined(f"{name}[{node.index()!r}]", state)
        return self(node(exception=False))

    def _of_unwritten(self, node: Total | Excess) -> bytes:
        if isinstance(node, Total):
            return _joined("total", [self(node.pairs), self(node.template)])
        return _joined("excess", [self(node.both), self(node.both[node.own])])

    def _of_component(self, component: Component) -> bytes:
        if id(component) in self._is_filled_in:
            return self(component.name)
        if isinstance(component, ArrayParam):
            rows = rows_of(component.pairs).items()
            ordered = {
                row: component.numbers[at][np.argsort(_keys(own))] for row, (own, at) in rows
            }
            return self([component.pairs, ordered])
        if isinstance(component, ArrayExpression):
            apart = {key: component[key] for key in edited(component)}
            return self([component.pairs, component.templates, apart])
        if isinstance(component, ByPair):
            states = {entry.index(): self._of_entry(entry) for entry in touched(component)}
            as_made = [str(list(pyo.NonNegativeReals.ranges())), 0, None, None]
            stated = {at: state for at, state in states.items() if self(state) != self(as_made)}
            return self([component.pairs, stated])
        if component.ctype is pyo.Param:
            return self(dict(component.items()))
        return self({index: self._of_entry(entry) for index, entry in component.items()})

    def _of_entry(self, entry: Component) -> object:
        if entry.ctype is pyo.Var:
            domain = entry.domain
            allowed = self._names.get(id(domain)) or self._names.setdefault(
                id(domain), str(list(domain.ranges()))
            )
            return [allowed, entry.lower, entry.upper, entry.value if entry.fixed else None]
        if entry.ctype is pyo.SOSConstraint:
            return [entry.active, entry.level, list(entry.get_items())]
        if entry.ctype is pyo.Expression:
            return entry
        return [entry.active, int(getattr(entry, "sense", 0)), entry.expr]


def _operation(node: Node) -> str:
    if isinstance(node, ex.RelationalExpression):
        return f"{type(node).__name__} {getattr(node, 'strict', '')}"
    if isinstance(node, ex.GetItemExpression):
        return "entry"
    return (
        "sum"
        if _is_sum(node)
        else "product"
        if isinstance(node, ex.ProductExpression)
        else str(node.getname())
    )


def _is_sum(node: Node) -> bool:
    return isinstance(node, ex.SumExpression)


def _keys(pairs: PairList) -> Ints:
    """A number for each pair, which follows from its names alone."""
    rank = np.argsort(np.argsort(pairs.names))
    return np.asarray(rank[pairs.origin] * len(rank) + rank[pairs.destination])
