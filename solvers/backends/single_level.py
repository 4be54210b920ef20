"""A copy of the model with its followers written as constraints, for solvers and for export."""

import sys
from collections.abc import Iterator
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.common.gc_manager import PauseGC
from pyomo.repn import generate_standard_repn

from ...formulations.followers.follower import Block, outputs_of
from ...formulations.rewrites.conditions import add_nonlinear_conditions, start_conditions
from ...formulations.rewrites.lifting import Lifting
from ...formulations.rewrites.piecewise import Pieces, add_linear_conditions
from ...formulations.rewrites.routes import Routes, flow_count
from ...models import limits
from ...models.arrays import Floats
from ...models.errors import InputError
from ..evaluation.bilevel import Bilevel, Solved
from ..evaluation.evaluator import Evaluation
from ..evaluation.symbolic import dependence
from ..kernel.curves import compile_curve
from ..responders.responder import TIGHT_GAP, Response, store_outputs


def needed_followers(bilevel: Bilevel) -> list[Solved]:
    """Those that the design sways and the leader reads. If it reads none, the equilibria."""
    leader = ca.vertcat(bilevel.objective, bilevel.bodies)
    is_read = dependence(leader, bilevel.symbols).sum(axis=0) > 0
    needed, start = [], len(bilevel.design)
    for follower in bilevel.swayed:
        stop = start + follower.responder.output_count
        if is_read[start:stop].any():
            needed.append(follower)
        start = stop
    return needed or [it for it in bilevel.swayed if it.block.follower.is_congested]


def single_level_size(bilevel: Bilevel) -> int:
    return sum(flow_count(follower.block) for follower in needed_followers(bilevel))


class SingleLevel:
    """With `segments` the form is mixed-integer linear. Without, it is nonlinear and exact.

    `model.relaxation` is fixed at 0. IPOPT starts from a larger value and tightens it.
    """

    def __init__(
        self, bilevel: Bilevel, segments: int | None = None, factored: bool = False
    ) -> None:
        if segments is not None and segments < 1:
            raise InputError(f"`segments` must be at least 1, not {segments}.")
        remedy = "Use fewer origins or scenarios, or the GA, which needs no such variables."
        limits.SINGLE_LEVEL_FLOWS.check(single_level_size(bilevel), "the single-level form", remedy)
        self.bilevel = bilevel
        with PauseGC():
            self.model, self._copies = copy_model(bilevel.model)
            self.variables = [self.twin(variable) for variable in bilevel.design.variables]
            self.goal = self.twin(bilevel.goal)
            self._state_output_limits()
            self.relaxation = pyo.Var(initialize=0)
            self.model.add_component(_free_name(self.model, "relaxation"), self.relaxation)
            self.relaxation.fix()

            needed = {id(follower) for follower in needed_followers(bilevel)}
            self._routes: dict[int, Routes] = {}
            self._pieces: dict[int, Pieces] = {}
            for follower in bilevel.followers:
                block = self.twin(follower.block)
                if id(follower) not in needed:
                    store_outputs(block, follower.before)
                    for output in outputs_of(block):
                        output.fix()
                    continue
                routes = self._routes[id(follower)] = Routes(block)
                if segments is None:
                    add_nonlinear_conditions(routes, self.relaxation)
                else:
                    _require_fixed_trips(block)
                    self._pieces[id(follower)] = add_linear_conditions(routes, segments)
            leader = [self.goal, *(self.twin(row.owner) for row in bilevel.rows)]
            self._lifting = Lifting(self.model, ComponentSet(leader if factored else ()))
        if segments is not None:
            self._require_linear()

    def twin(self, component: Any) -> Any:
        return self._copies[id(component)]

    def design(self) -> Floats:
        """The design that the copy's variables hold, with its integers unrounded."""
        held = np.array([variable.value for variable in self.variables], dtype=float)
        return np.where(np.isnan(held), self.bilevel.design.current(), held)

    def start_from(self, evaluation: Evaluation) -> None:
        """Put the nonlinear form at a design and its true equilibrium."""
        self._set_design(evaluation.design)
        for follower, response in zip(self.bilevel.swayed, evaluation.responses, strict=True):
            if id(follower) in self._routes and response.gap < np.inf:
                start_follower(self._routes[id(follower)], follower, response)
                start_conditions(self._routes[id(follower)])
        self._lifting.start()

    def start_binaries(self, design: Floats) -> None:
        """Put the linear form's whole numbers at a design and its piecewise equilibrium."""
        self._set_design(design)
        for follower in self.bilevel.swayed:
            if id(follower) in self._pieces and follower.block.follower.is_congested:
                pieces, router = self._pieces[id(follower)], follower.responder.router
                curve, inputs, surcharge = pieces.as_curve()
                flows = router.equilibrium(
                    follower.responder.volumes, compile_curve(curve), inputs, surcharge, TIGHT_GAP
                )
                if flows.start is not None:
                    self._routes[id(follower)].set_flows(router.flows_by_origin(flows.start.paths))
                    pieces.set_binaries(flows.flow)

    def _set_design(self, design: Floats) -> None:
        for variable, number in zip(self.variables, design.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(number, skip_validation=True)

    def _state_output_limits(self) -> None:
        """A modeler's bounds on a follower's outputs become rows, apart from the derived ones."""
        rows = pyo.ConstraintList()
        self.model.add_component(_free_name(self.model, "output_limits"), rows)
        for row in self.bilevel.rows:
            if row.owner.ctype is pyo.Var:
                output = self.twin(row.owner)
                output.unfix()
                output.bounds = None, None
                is_fixed = row.lower == row.upper
                rows.add(output == row.lower if is_fixed else (row.lower, output, row.upper))

    def _require_linear(self) -> None:
        for component, expression in active_algebra(self.model):
            if not generate_standard_repn(expression, quadratic=False).is_linear():
                owner = self._lifting.owners.get(id(component), component)
                raise InputError(
                    f"{owner.name} is nonlinear, so it does not fit the linear form (.lp, .mps, "
                    "--method milp). The nonlinear form takes it: export to .nl or .gms."
                )


def copy_model(model: Any) -> tuple[Any, dict[int, Any]]:
    """A clone, and each original component's twin by `id`."""
    twins: dict[int, Any] = {}
    # A plain `sum` of Params nests one level for each term, and Pyomo copies it recursively.
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, 20_000))
    try:
        return model.clone(memo=twins), twins
    finally:
        sys.setrecursionlimit(limit)


def active_algebra(model: Any) -> Iterator[tuple[Any, Any]]:
    for goal in model.component_data_objects(pyo.Objective, active=True):
        yield goal, goal.expr
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        yield constraint, constraint.body


def start_follower(routes: Routes, follower: Solved, response: Response) -> None:
    store_outputs(routes.block, response)
    if response.start is not None:
        routes.set_flows(follower.responder.router.flows_by_origin(response.start.paths))


def _require_fixed_trips(block: Block) -> None:
    if not block.follower.is_congested and hasattr(block, "trips"):
        raise InputError(
            f"{block.name}.trips depends on cost, so it does not fit the linear form. "
            "The nonlinear form takes it: export to .nl or .gms."
        )


def _free_name(model: Any, name: str) -> str:
    return _free_name(model, f"{name}_") if hasattr(model, name) else name
