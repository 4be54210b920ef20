"""A bound for tolls: none does better than charging every link its marginal cost.

With any prices for the links, duality bounds the best that routing and travelling can be arranged.
So the bound holds at whatever accuracy the first best was solved.
"""

from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from ...models.arrays import Floats
from ...models.delay import BPR
from ..evaluation.symbolic import Compiled, column
from ..kernel.curves import compile_curve
from ..responders.groups import GroupResponder
from ..run import Run
from ..shortcuts import Declined
from .toll_set import nearest_tolls


class FirstBest(NamedTuple):
    bound: float
    # A design whose tolls come close to bringing it about, if one was found.
    design: Floats | None


def first_best(run: Run) -> FirstBest:
    """It understands a design that sets only tolls on BPR links, and two objectives as built.

    They are total time with fixed trips, and welfare with one value of time.
    """
    bilevel = run.bilevel
    found = [it for it in bilevel.swayed if isinstance(it.responder, GroupResponder)]
    if len(found) != 1 or found[0].upstream or found[0].block.curve != BPR:
        raise Declined("it needs one equilibrium among groups, on BPR links")
    block, responder = found[0].block, found[0].responder
    assert isinstance(responder, GroupResponder)
    (design,) = responder.inputs.function.sx_in()
    inputs, links = responder.inputs.function(design), responder.link_count
    first_toll = links * responder.width
    if ca.depends_on(ca.vertcat(inputs[:first_toll], inputs[first_toll + links :]), design):
        raise Declined(f"the design does more to {block.name} than set tolls")
    today = found[0].before.inputs
    table, values = responder.table(today).copy(), today[first_toll + links :]
    elasticity = block.follower.elasticity(block)
    if elasticity is None or table.min() < 0 or not found[0].before.exists:
        raise Declined("the demand curve was edited, or an input is negative")
    elasticity = pyo.value(elasticity)

    is_time = bilevel.sign > 0 and _is_same(run, _time(block))
    if is_time and elasticity == 0:
        table[:, -2] = 0
    elif (
        is_time
        or np.ptp(values)
        or not (
            bilevel.sign < 0
            and _is_same(
                run, _welfare(block, found[0].before.outputs, today[first_toll:][:links], values[0])
            )
        )
    ):
        raise Declined("it knows total time with fixed trips, and welfare with one value of time")
    none = np.zeros((len(values), links))
    flows = responder.solve(compile_curve(BPR, True), table, none, 1e-10, None)
    run.side_solves += 1
    if isinstance(flows, str) or not flows.gap < np.inf:
        raise Declined("the first best was not found")
    free_flow_time, capacity, b, power = table[:, :4].T
    with np.errstate(all="ignore"):
        harm = free_flow_time * b * power * (flows.flow / capacity) ** power
    harm = np.where(flows.flow > 0, harm, 0.0)
    tolls = flows.flow @ harm
    untolled = flows.cost - harm - table[:, -2] + responder.table(today)[:, -2]
    design = run.attempt(
        "tolls for the first best", lambda _: nearest_tolls(run, responder, flows, untolled, values)
    )
    if is_time:
        return FirstBest(float(responder.trips @ flows.least - tolls), design)
    before, flow_before = np.split(found[0].before.outputs[: len(flows.least) + links], [-links])
    fall = elasticity * (flows.least / before - 1)
    surplus = (
        responder.trips
        * (1 - np.minimum(fall, 1) / 2)
        @ ((before - flows.least) / np.maximum(fall, 1))
    )
    welfare = values[0] * (surplus + tolls) - today[first_toll:][:links] @ flow_before
    return FirstBest(-float(welfare), design)


def _time(block: Any) -> Any:
    return sum(block.flow[link] * block.link_time[link] for link in block.links)


def _welfare(block: Any, before: Any, tolls: Any, value: float) -> Any:
    revenue = sum(block.toll[link] * block.flow[link] for link in block.links)
    flows = before[len(block.pairs) :][: len(tolls)]
    return -(value * pyo.quicksum(block._as_built[1]) + revenue - float(tolls @ flows))


def _is_same(run: Run, algebra: Any) -> bool:
    """Whether the objective is this algebra: at random points, and with no more steps or kinks."""
    bilevel = run.bilevel
    both = column([bilevel.objective, bilevel.translate(algebra)])
    evaluate, random = Compiled(bilevel.symbols, both), np.random.default_rng(0)
    points = [scale * random.random(bilevel.symbols.numel()) for scale in 10.0 ** np.arange(-3, 6)]
    return _kinks(both[0], bilevel.symbols) <= _kinks(both[1], bilevel.symbols) and all(
        np.isclose(one, other, rtol=1e-11, atol=1e-9) for one, other in map(evaluate, points)
    )


def _kinks(figure: Any, symbols: Any) -> int:
    kinds = {
        ca.OP_FMAX,
        ca.OP_FMIN,
        ca.OP_FABS,
        ca.OP_LT,
        ca.OP_LE,
        ca.OP_EQ,
        ca.OP_CEIL,
        ca.OP_FLOOR,
    }
    function = ca.Function("kinks", [symbols], [ca.cse(figure)])
    return sum(function.instruction_id(at) in kinds for at in range(function.n_instructions()))
