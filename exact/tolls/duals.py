"""Lower bounds for tolls, from duality. They hold at whatever accuracy the flows were solved.

Travellers minimize a potential, and the planner a social cost. A mix of the two is least at the
equilibrium in which each traveller also weighs that share of the delay caused to others.
"""

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from ...algebra.pyomo_types import Algebra, Block
from ...algebra.sums import total
from ...algebra.tracing import edited
from ...evaluation.log import Log
from ...evaluation.task import Task
from ...followers.capabilities import TolledGroups
from ...models.arrays import Floats
from ...models.delay import BPR
from ...solvers.kernel.router import Flows, Start
from ...solvers.shortcuts import Declined
from ...solvers.symbolic.compiled import STEPS, Compiled, Symbolic, column, operations


class TollDuals:
    """It understands a design that sets only tolls on BPR links, and two objectives as built.

    They are total time with fixed trips, and welfare with one value of time. Either is `scale` ×
    social cost + `offset`.
    """

    def __init__(self, task: Task, log: Log) -> None:
        self.log = log
        bilevel = task.bilevel
        found = list(bilevel.offering(TolledGroups).items())
        if len(found) != 1:
            raise Declined("it needs one equilibrium among groups, on BPR links")
        task.require_each_pair()
        self.place, self.responder = found[0]
        block, responder, before, _, upstream, _ = bilevel.dependent[self.place]
        if upstream or block.curve != BPR:
            raise Declined("it needs one equilibrium among groups, on BPR links")
        (design,) = responder.inputs.function.sx_in()
        inputs, links = responder.inputs.function(design), self.responder.link_count
        first = links * self.responder.width
        self.tolls = slice(first, first + links)
        if ca.depends_on(ca.vertcat(inputs[:first], inputs[first + links :]), design):
            raise Declined(f"the design does more to {block.name} than set tolls")
        self.table = self.responder.table(before.inputs)
        self.values = before.inputs[first + links :]
        elasticity = block.follower.elasticity(block)
        if elasticity is None or self.table.min() < 0 or not before.exists:
            raise Declined("the demand curve was edited, or an input is negative")
        self.elasticity = pyo.value(elasticity)
        self._before, flow = np.split(before.outputs[: len(block.pairs) + links], [-links])
        self.spent = float(self.responder.trips @ self._before)
        revenue = float(before.inputs[self.tolls] @ flow)

        self.is_time = bilevel.sign > 0 and _is_same(task, _time(block))
        is_welfare = bilevel.sign < 0 and not np.ptp(self.values) and not edited(block.surplus)
        if self.is_time and self.elasticity == 0:
            self.scale, self.offset = 1.0, 0.0
        elif is_welfare and _is_same(task, _welfare(block, revenue, self.values[0])):
            self.scale, self.offset = self.values[0], revenue - self.values[0] * self.spent
        else:
            raise Declined(
                "it knows total time with fixed trips, and welfare with one value of time"
            )

    def charges(self, design: Floats) -> Floats:
        """What each link's toll is worth in time, to each group."""
        return np.asarray(self.responder.inputs(design)[self.tolls] / self.values[:, None])

    def mixed(self, share: float, charges: Floats, gap: float, start: Start | None) -> Flows | None:
        """The equilibrium whose potential is `share` of the social cost, and the rest their own."""
        table = self.table.copy()
        table[:, 2] *= 1 + share * table[:, 3]
        table[:, -2] *= 1 - share * self.is_time
        flows = self.responder.solve(self.responder.curve, table, (1 - share) * charges, gap, start)
        self.log.side_solves += 1
        return None if isinstance(flows, str) or not flows.gap < np.inf else flows

    def least(self, share: float, costs: Floats, flow: Floats) -> float:
        """A lower bound on that potential, from any flows and the pairs' least costs at them."""
        fall = self.elasticity * (costs / self._before - 1) if self.elasticity else 0 * costs
        surplus = (1 - np.minimum(fall, 1) / 2) * (self._before - costs) / np.maximum(fall, 1)
        power = self.table[:, 3]
        given_back = self.harm(flow) * (1 + share * power) / (1 + power)
        return float(self.responder.trips @ (self._before - surplus) - flow @ given_back)

    def harm(self, flow: Floats) -> Floats:
        """The delay that one more traveller on each link causes to the others."""
        free_flow_time, capacity, b, power = self.table[:, :4].T
        with np.errstate(all="ignore"):
            return np.where(flow > 0, free_flow_time * b * power * (flow / capacity) ** power, 0.0)

    def own_costs(self, first_best: Flows) -> Floats:
        """Each link's cost to a traveller at those flows, with no toll."""
        surcharge = self.table[:, -2] * self.is_time
        return np.asarray(first_best.cost - self.harm(first_best.flow) + surcharge)


def _time(block: Block) -> Algebra:
    return sum(block.flow[link] * block.link_time[link] for link in block.links)


def _welfare(block: Block, revenue_before: float, value: float) -> Algebra:
    revenue = sum(block.toll[link] * block.flow[link] for link in block.links)
    surplus = block.surplus
    return -(value * total(block.pairs, lambda w: surplus[w]) + revenue - revenue_before)


def _is_same(task: Task, algebra: Algebra) -> bool:
    """Whether the objective is this algebra: at random points, and with no more steps or kinks."""
    bilevel = task.bilevel
    both = column([bilevel.objective, bilevel.translate(algebra)])
    evaluate, random = Compiled(bilevel.symbols, both), np.random.default_rng(0)
    points = [scale * random.random(bilevel.symbols.numel()) for scale in 10.0 ** np.arange(-3, 6)]
    return _kinks(both[0], bilevel.symbols) <= _kinks(both[1], bilevel.symbols) and all(
        np.isclose(one, other, rtol=1e-11, atol=1e-9) for one, other in map(evaluate, points)
    )


def _kinks(figure: Symbolic, symbols: Symbolic) -> int:
    kinds = STEPS | {ca.OP_FMAX, ca.OP_FMIN, ca.OP_FABS}
    return sum(operation in kinds for operation in operations(ca.cse(figure), symbols))
