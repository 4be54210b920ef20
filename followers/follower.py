"""The one interface of followers: blocks that state how travellers respond to a design.

A follower's inputs are algebra of the design, which a modeler may edit. Its outputs are Vars.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, ClassVar

import pyomo.environ as pyo

from ..algebra.arrays import in_full, is_array, starts_of, touched
from ..algebra.pyomo_types import Algebra, Block, Component, Model
from ..models.errors import InputError
from ..models.frozen import Frozen
from .conditions import Conditions, Form
from .guard import add_guards
from .kkt.conditions import add_kkt_conditions


class Follower(Frozen, ABC):
    """Marks a block as a follower, as `block.follower`, and holds what no edit changes.

    A new kind needs only `inputs`, `outputs` and `add_program`. The rest follows from its program.
    """

    # True for one that only measures, as least-cost distances do beside an equilibrium.
    is_auxiliary: ClassVar[bool] = False

    @abstractmethod
    def inputs(self, block: Block) -> list[Algebra]:
        """All the algebra through which anything outside the block acts on the travellers."""

    @abstractmethod
    def outputs(self, block: Block) -> list[Component]:
        """The variables that the travellers decide, in the order of a response.

        An array over many pairs stands there whole.
        """

    @abstractmethod
    def add_program(self, block: Block) -> None:
        """Add the constraints and the objective of the travellers' own convex program."""

    def structure(self, block: Block) -> object:
        """All that shapes the response and is no component of the block, as data or algebra."""
        return [type(self).__qualname__, vars(self), self.inputs(block)]

    def add_conditions(self, block: Block, form: Form) -> Conditions:
        self.add_program(block)
        return add_kkt_conditions(block, form)

    def add_standalone(self, block: Block, segments: int | None) -> Algebra:
        """Add the program to a model whose design is fixed, and return what it minimizes."""
        self.add_program(block)
        (goal,) = block.component_data_objects(pyo.Objective, active=True)
        goal.deactivate()
        return goal.expr if goal.is_minimizing() else -goal.expr

    def planner_outputs(self, block: Block) -> list[Component]:
        """The outputs whose bounds bind the planner. Travellers never see those bounds."""
        parts = self.outputs(block)
        return [
            output for part in parts for output in (touched(part) if is_array(part) else [part])
        ]

    def prices(self, block: Block) -> list[tuple[Component, Component]]:
        """The outputs that are duals of the program, each with its constraint."""
        return self.duals(block)

    def duals(self, block: Block) -> list[tuple[Component, Component]]:
        """Those of them that a modeler has asked for."""
        return []

    def size(self, block: Block) -> int:
        """About how many variables its conditions take."""
        return starts_of(self.outputs(block))[-1]

    def is_regional(self, block: Block) -> bool:
        """Whether one response takes so long that it is not solved to the last digit."""
        return False

    def always_responds(self, block: Block) -> bool:
        """Whether every design is known to have a response. If so, an unread one is skipped."""
        return False

    def as_today(self, block: Block) -> AbstractContextManager[None]:
        """Within it, a program calibrated to its own `_before` figures does without them."""
        return nullcontext()

    def notices(self, block: Block) -> list[str]:
        return []

    def check(self, block: Block) -> None:
        """Refuse the edits that this kind cannot honour."""
        for added in block.component_data_objects((pyo.Constraint, pyo.Objective), active=True):
            raise InputError(
                f"{added.name} stands inside a follower that has no program in view. To bind the "
                f"travellers, first call el.as_program(model.{block.name}). To bind the planner, "
                "put it on the model itself."
            )


def mark(block: Block, follower: Follower) -> None:
    if getattr(block, "ctype", None) is not pyo.Block or block.is_indexed():
        raise InputError(f"a follower is one Pyomo Block, not {type(block).__name__}.")
    if is_follower(block):
        raise InputError(f"{block.name} is already a follower.")
    if block.component("follower") is not None:
        raise InputError(f"{block.name}.follower marks the block as one. Rename that component.")
    block.follower = follower
    add_guards(block)


def is_follower(block: Block) -> bool:
    return isinstance(getattr(block, "follower", None), Follower)


def followers(model: Model) -> list[Block]:
    """The model's follower blocks, checked for edits that no method could honour."""
    blocks = list(filter(is_follower, model.block_data_objects()))
    active = set(map(id, model.block_data_objects(active=True)))
    for block in blocks:
        if block is model:
            raise InputError("the model itself cannot be a follower. Put the follower in a Block.")
        if id(block) not in active:
            raise InputError(f"{block.name} is a follower, and cannot be deactivated.")
        for inner in list(filter(is_follower, block.block_data_objects()))[1:]:
            raise InputError(f"{inner.name} stands inside the follower {block.name}. Move it out.")
        block.follower.check(block)
    return blocks


def output_parts(block: Block) -> list[Component]:
    """With each array whole, so that none of its entries is made."""
    parts: list[Component] = block.follower.outputs(block)
    return parts


def outputs_of(block: Block) -> list[Component]:
    return in_full(output_parts(block))


def leaders_own(model: Model, kind: Any, blocks: Sequence[Block]) -> Iterator[Component]:
    """The active components of one kind that stand outside the followers."""
    inside = {id(inner) for block in blocks for inner in block.block_data_objects()}
    for component in model.component_data_objects(kind, active=True):
        if id(component.parent_block()) not in inside:
            yield component
