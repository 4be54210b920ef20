"""A follower of the modeler's own: a block that holds its whole optimization problem."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from ...algebra.components import active_algebra, add_under_free_name
from ...algebra.curves import traced
from ...algebra.pyomo_types import Algebra, Block, Component, Constraint
from ...algebra.record import record_of
from ...algebra.terms import is_constant
from ...models.errors import InputError, examples
from ..before import add_before
from ..follower import Follower, is_follower, mark
from ..network.block import NetworkFollower


def add_follower(block: Block) -> None:
    """Make `block` a follower, which solves the Objective and the Constraints that it holds.

    Its own Vars are its outputs, and their bounds bind it. Each gets a `NAME_before` Param.
    Variables outside the block are its inputs. Where it is indifferent, the leader chooses.
    """
    if isinstance(block, pyo.Block) and block.is_indexed():
        for each in block.values():
            add_follower(each)
        return
    if getattr(block, "ctype", None) is pyo.Block and not is_follower(block):
        Program().check(block)
    mark(block, Program())
    for output in list(block.component_objects(pyo.Var)):
        add_before(output)


def as_program(block: Block) -> None:
    """Write a built-in follower's convex program into its block, where it can then be edited.

    From then on a constraint in the block, or a bound on its flows, binds the travellers.
    """
    if isinstance(block, pyo.Block) and block.is_indexed():
        for each in block.values():
            as_program(each)
        return
    if not is_follower(block):
        raise InputError(f"{getattr(block, 'name', block)} is not a follower, such as model.roads.")
    former = block.follower
    if not isinstance(former, Program):
        former.add_program(block)
        if isinstance(former, NetworkFollower):
            block.follower = RouteProgram(former, _trace(former, block))
        else:
            block.follower = Program()


def dual_of(constraint: Constraint) -> Component:
    """The dual of a convex follower's constraint, as a variable that the leader can read.

    It is the change in the follower's own objective for one more unit of the constraint's bound, as
    in Pyomo. It has the constraint's index. Where it is not unique, the leader chooses.
    """
    if getattr(constraint, "ctype", None) is not pyo.Constraint:
        raise InputError(f"`dual_of` takes a Constraint, not {type(constraint).__name__}.")
    whole, block = constraint.parent_component(), constraint.parent_block()
    while block is not None and not is_follower(block):
        block = block.parent_block()
    if block is None or not isinstance(block.follower, Program):
        raise InputError(
            f"{constraint.name} is not in a follower's program. Call el.add_follower on its block "
            "first. The duals of the leader's own constraints come in the Suffix `dual`."
        )
    named = record_of(block).duals
    dual = next((price for price, row in named if row is whole), None)
    if dual is None:
        dual = pyo.Var(*[list(whole)] * whole.is_indexed())
        add_before(add_under_free_name(block, f"{whole.local_name}_dual", dual))
        named.append((dual, whole))
    return dual if constraint is whole else dual[constraint.index()]


class Program(Follower):
    def duals(self, block: Block) -> list[tuple[Component, Component]]:
        return [
            (price, row[at]) for dual, row in record_of(block).duals for at, price in dual.items()
        ]

    def inputs(self, block: Block) -> list[Algebra]:
        bounds = [bound for output in self.outputs(block) for bound in (output.lower, output.upper)]
        return [*(algebra for _, algebra in active_algebra(block)), *bounds]

    def outputs(self, block: Block) -> list[Component]:
        return list(block.component_data_objects(pyo.Var))

    def structure(self, block: Block) -> object:
        return ["program", {price.name: row.name for price, row in self.prices(block)}]

    def add_program(self, block: Block) -> None:
        """It is there already."""

    def planner_outputs(self, block: Block) -> list[Component]:
        return [output for output, _ in self.prices(block)]

    def check(self, block: Block) -> None:
        goals = [goal.name for goal in block.component_data_objects(pyo.Objective, active=True)]
        if len(goals) != 1:
            raise InputError(
                f"the follower {block.name} needs exactly one active objective, and has "
                + (f"{len(goals)}: {examples(goals)}. Deactivate the others." if goals else "none.")
            )
        if not self.outputs(block):
            raise InputError(f"the follower {block.name} has no variable of its own. Add its Vars.")
        for price, row in self.prices(block):
            if not row.active or row.model() is not block.model():
                raise InputError(f"{row.name} gives {price.name} its value, and must stay active.")


@dataclass(frozen=True, eq=False)
class RouteProgram(Program):
    """A network follower after `as_program`. Its `time` is the price of one more trip."""

    former: NetworkFollower
    # The delay curve as it was written into the program.
    written: str

    def __getattr__(self, name: str) -> Any:
        if name in ("network", "pairs", "arcs"):
            return getattr(self.former, name)
        raise AttributeError(name)

    def prices(self, block: Block) -> list[tuple[Component, Component]]:
        return [*self.former.prices(block), *self.duals(block)]

    def as_today(self, block: Block) -> AbstractContextManager[None]:
        return self.former.as_today(block)

    def notices(self, block: Block) -> list[str]:
        (goal,) = block.component_data_objects(pyo.Objective, active=True)
        if goal.expr is block.beckmann and goal.is_minimizing():
            return []
        return [
            f"{block.name} has an objective of its own, so {block.name}.time is what one more "
            "trip adds to that objective. It need not be a travel time."
        ]

    def check(self, block: Block) -> None:
        super().check(block)
        if _trace(self.former, block) != self.written:
            raise InputError(
                f"{block.name}.curve or one of its inputs was replaced after el.as_program wrote "
                f"it out. Do that first, or edit {block.name}.area and {block.name}.delay."
            )
        for pair, trips in zip(self.pairs, self.former.trips(block), strict=False):
            if is_constant(trips) and not pyo.value(trips) > 0:
                raise InputError(
                    f"{trips} is not above 0, so the program gives {' to '.join(pair)} no "
                    "time. Keep a few trips, or leave the pair out of the demand."
                )


def _trace(follower: NetworkFollower, block: Block) -> str:
    """The curve's algebra in words, with its Params by name and its other figures by value."""
    trace = traced(follower.curve(block), block)
    return f"{trace.time}; {trace.area}"
