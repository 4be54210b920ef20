"""A delay curve's algebra, read by calling it, and the places where it may have a pole."""

from collections.abc import Iterator
from typing import NamedTuple

import pyomo.core.expr as ex
import pyomo.environ as pyo
from pyomo.common.errors import PyomoException

from ..models.delay import DelayCurve
from ..models.errors import InputError
from .pyomo_types import Algebra, Block, Variable
from .ranges import bounds_of
from .terms import function_name, holds, nodes_of


class Trace(NamedTuple):
    name: str
    # The flow, and then the inputs.
    arguments: list[Variable]
    time: Algebra
    area: Algebra
    poles: list[Algebra]


def traced(curve: DelayCurve, owner: Block | None) -> Trace:
    name = "the delay curve" if owner is None else f"{owner.name}.curve"
    arguments = [pyo.Var(name=argument) for argument in ("flow", *curve.inputs)]
    for argument in arguments:
        argument.construct()
    try:
        time, area = curve.time(*arguments), curve.area(*arguments)
    except (PyomoException, TypeError, ValueError, ArithmeticError) as error:
        raise InputError(
            f"{name} cannot be read as algebra: {str(error).splitlines()[0]} Use Pyomo's own "
            "functions, and Expr_if in place of `if`."
        ) from error
    model = None if owner is None else owner.model()
    for node in nodes_of([time, area]):
        home = node.model() if node.is_component_type() else None
        if (
            model is not None
            and home not in (None, model)
            and model.find_component(node.name) is not None
        ):
            raise InputError(
                f"{name} reads {node.name} of another model, as it may after a copy. Set the curve "
                f"again, with a function that reads this model's own {node.name}."
            )
    return Trace(name, arguments, time, area, poles_of(time, arguments[0]))


def poles_of(expression: Algebra, variable: Variable) -> list[Algebra]:
    """The terms in `variable` at whose zeros the expression may be infinite or undefined."""

    def factors(node: Algebra) -> Iterator[Algebra]:
        if not holds(node, lambda leaf: leaf is variable):
            return
        if isinstance(node, ex.ProductExpression):
            yield from (factor for arg in node.args for factor in factors(arg))
        elif isinstance(node, ex.PowExpression | ex.DivisionExpression | ex.AbsExpression):
            yield from factors(node.args[0])
        elif node is not variable:
            yield node

    poles: list[Algebra] = []
    for node in nodes_of([expression]):
        if isinstance(node, ex.DivisionExpression):
            poles += factors(node.args[1])
        elif isinstance(node, ex.PowExpression):
            least, most = bounds_of(node.args[1])
            if not (least == most >= 0 and least % 1 == 0):
                poles += factors(node.args[0])
        elif function_name(node) in ("log", "log10", "sqrt"):
            poles += factors(node.args[0])
        elif function_name(node) == "tan":
            poles += factors(pyo.cos(node.args[0]))
    return poles
