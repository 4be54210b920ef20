"""Whether a rule does the same for every pair, read from its code and from all that it can reach.

One call with a stand-in shows one path through a rule. So the rule may have no other: no branch,
no test of equality, no `try` and no state. This lists what is understood, and refuses the rest.
"""

import builtins
import dataclasses
import dis
import math
import re
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, partial
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pydantic import BaseModel
from pyomo.core.base.component import ComponentBase
from pyomo.core.expr.numeric_expr import NumericExpression, SumExpression
from pyomo.core.expr.template_expr import GetItemExpression, IndexTemplate

from .pyomo_types import Block
from .terms import dot, largest, smallest

# Instructions that load, compute, call, and loop over all of a sequence, in Python 3.11 to 3.14.
_STRAIGHT = re.compile(
    r"LOAD_(FAST\w*|CONST|SMALL_INT|GLOBAL|DEREF|CLOSURE|ATTR|METHOD)|STORE_(FAST\w*|DEREF)"
    r"|BINARY_(OP|SUBSCR|SLICE)|UNARY_(NEGATIVE|POSITIVE)|COMPARE_OP|UNPACK_\w+"
    r"|(PRE)?CALL(_KW|_FUNCTION_EX|_INTRINSIC_1)?|KW_NAMES|PUSH_NULL|RETURN_\w+|YIELD_VALUE"
    r"|BUILD_(TUPLE|LIST|SLICE)|LIST_\w+|MAKE_(CELL|FUNCTION)|SET_FUNCTION_ATTRIBUTE"
    r"|GET_ITER|FOR_ITER|JUMP_BACKWARD|END_FOR|POP_(TOP|ITER)|RERAISE"
    r"|RESUME|COPY(_FREE_VARS)?|SWAP|NOP|NOT_TAKEN|EXTENDED_ARG"
)
_ORDERINGS = ("<", "<=", ">", ">=")
# Given a stand-in, each of these builds algebra on it or raises an error.
_FUNCTIONS = (
    abs, enumerate, float, len, list, max, min, range, sum, tuple, zip,
    math.exp, math.log, math.sqrt, dot, largest, smallest,
    pyo.Expr_if, pyo.inequality, pyo.prod, pyo.quicksum, pyo.value,
    pyo.acos, pyo.acosh, pyo.asin, pyo.asinh, pyo.atan, pyo.atanh, pyo.ceil, pyo.cos, pyo.cosh,
    pyo.exp, pyo.floor, pyo.log, pyo.log10, pyo.sin, pyo.sinh, pyo.sqrt, pyo.tan, pyo.tanh,
)  # fmt: skip
_LISTINGS = ("keys", "values", "items")
_CONSTANTS = (type(None), int, float, str, range, np.number, np.bool_)
# A stand-in is of other classes than a true entry, so their attributes would tell the two apart.
_OF_STAND_INS = {*dir(IndexTemplate), *dir(GetItemExpression), *dir(SumExpression)} - {
    "value",
    "size",
}


class Untraceable(Exception):
    """The message says what a rule does that one call cannot show."""


def require_straight(rule: Callable[..., object], also_understood: Iterable[object] = ()) -> None:
    """Any name of an attribute in the code counts as read of any object that the code reaches."""
    reached: dict[int, Any] = {id(function): None for function in (*_FUNCTIONS, *also_understood)}
    attributes: set[str] = set()
    holders: list[Any] = []
    waiting: list[Any] = [rule]
    while waiting:
        while waiting:
            if id(thing := waiting.pop()) in reached or isinstance(thing, _CONSTANTS):
                continue
            reached[id(thing)] = thing
            if isinstance(thing, FunctionType):
                names, own_attributes = _names_in(thing.__code__)
                attributes |= own_attributes
                waiting += _read_by(thing, names)
            else:
                waiting += _contents(thing)
                holders.append(thing)
        for name in sorted(attributes & _OF_STAND_INS):
            raise Untraceable(f"it reads the attribute `{name}`")
        found = (attribute for holder in holders for attribute in _attributes(holder, attributes))
        waiting = [
            thing
            for thing in found
            if id(thing) not in reached and not isinstance(thing, _CONSTANTS)
        ]


@lru_cache(256)
def _names_in(code: CodeType) -> tuple[frozenset[tuple[str, ...]], frozenset[str]]:
    """Its dotted names from outside, and all its attributes, with those of its inner functions."""
    dotted: list[list[str]] = []
    attributes, is_in_a_name = set[str](), False
    for instruction in dis.get_instructions(code):
        _require_straight(instruction, code)
        if instruction.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            attributes.add(instruction.argval)
            if is_in_a_name:
                dotted[-1].append(instruction.argval)
        elif is_in_a_name := instruction.opname in ("LOAD_GLOBAL", "LOAD_DEREF"):
            dotted.append([instruction.argval])
    names = set(map(tuple, dotted))
    for inner in (constant for constant in code.co_consts if isinstance(constant, CodeType)):
        inner_names, inner_attributes = _names_in(inner)
        names, attributes = names | inner_names, attributes | inner_attributes
    return frozenset(names), frozenset(attributes)


def _require_straight(instruction: dis.Instruction, code: CodeType) -> None:
    name, argument = instruction.opname, instruction.argval
    is_in_place = name == "BINARY_OP" and instruction.argrepr.endswith("=")
    if is_in_place or (name == "STORE_DEREF" and argument in code.co_freevars):
        doing = "changes something in place"
    elif name in ("IS_OP", "CONTAINS_OP") or (name == "COMPARE_OP" and argument not in _ORDERINGS):
        doing = "tests for equality"
    elif not _STRAIGHT.fullmatch(name):
        doing = "can branch, or does more than algebra"
    else:
        return
    line = instruction.positions and instruction.positions.lineno
    raise Untraceable(f"{code.co_name} {doing}, on line {line or code.co_firstlineno}")


def _read_by(function: FunctionType, names: Iterable[tuple[str, ...]]) -> Iterator[Any]:
    """Of a module, only what the code names in it."""
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    closure = {name: cell.cell_contents for name, cell in cells}
    scope = ChainMap(closure, function.__globals__, vars(builtins))
    for first, *rest in names:
        found = scope.get(first)
        while rest and isinstance(found, ModuleType):
            found = getattr(found, rest.pop(0))
        yield found
    yield from (*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values())


def _contents(thing: Any) -> Iterable[Any]:
    """What indexing it, or a loop over it, can give."""
    if type(thing) in (list, set, frozenset) or isinstance(thing, tuple):
        return list(thing)
    if type(thing) is dict:
        return [*thing, *thing.values()]
    if type(thing) is partial:
        return [thing.func, *thing.args, *thing.keywords.values()]
    if isinstance(thing, ComponentBase):
        return thing.values() if thing.ctype is pyo.Block and thing.is_indexed() else ()
    is_record = dataclasses.is_dataclass(thing) or isinstance(thing, BaseModel | SimpleNamespace)
    if is_record and not (callable(thing) or hasattr(thing, "__getitem__")):
        return ()
    is_numbers = type(thing) is np.ndarray and thing.dtype != object
    if is_numbers or isinstance(thing, ModuleType | NumericExpression):
        return ()
    name = getattr(thing, "__name__", None) if callable(thing) else None
    raise Untraceable(f"it calls `{name}`" if name else f"it reads a {type(thing).__name__}")


def _attributes(holder: Block, names: Iterable[str]) -> Iterator[Any]:
    for name in names:
        if name in _LISTINGS and (type(holder) is dict or isinstance(holder, ComponentBase)):
            continue
        yield getattr(holder, name, None)
