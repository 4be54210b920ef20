"""What the responders that route trips on a network have in common."""

from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

from ...formulations.algebra.components import Block
from ...models.arrays import Floats
from ..kernel.router import Router
from .responder import Responder

# A follower's network and pairs never change, so every compilation of its model shares its router.
_ROUTERS: WeakKeyDictionary[Any, Router] = WeakKeyDictionary()


class NetworkResponder(Responder):
    def __init__(self, block: Block, sources: Sequence[Any]) -> None:
        super().__init__(block, sources)
        follower = block.follower
        self.links = list(follower.network.by_name)
        self.link_count, self.width = len(self.links), len(follower.curve(block).inputs) + 2
        if follower not in _ROUTERS:
            _ROUTERS[follower] = self.new_router(block)
        self.router = _ROUTERS[follower]
        self._columns = *follower.curve(block).inputs, "surcharge", "open"
        self.searches = follower.size(block)

    @classmethod
    def new_router(cls, block: Block) -> Router:
        return Router(block.follower.arcs, block.follower.pairs)

    def input_name(self, place: int) -> str:
        if place >= self.link_count * self.width:
            return f"{self.name}.trips"
        link, column = divmod(place, self.width)
        return f"{self.name}.{self._columns[column]}[{self.links[link]}]"

    def table(self, inputs: Floats) -> Floats:
        """A row for each link: the curve's inputs, the surcharge, and whether it is open."""
        return inputs[: self.link_count * self.width].reshape(self.link_count, -1)
