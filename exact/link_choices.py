"""A model with one least-cost follower, read as each link's cost under each choice."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from ..evaluation.do_nothing import Solved
from ..evaluation.task import Task
from ..followers.capabilities import LeastCosts
from ..models.arrays import Floats, Ints
from ..models.network import shortest_paths
from ..solvers.shortcuts import Declined
from ..solvers.symbolic.compiled import dependence
from .intervals import require_formulas

# The walk keeps a matrix of all least costs for each gene.
_MOST_ENTRIES = 50_000_000


@dataclass(frozen=True)
class RouteDesign:
    """A model with one least-cost follower, in which each link's cost depends on one gene."""

    follower: Solved
    # Each arc's two nodes, and its gene, which is -1 if its cost is constant.
    ends: Ints
    gene: Ints
    # By choice and arc. A closed arc, and a choice that the gene lacks, cost infinity.
    cost: Floats
    # The same, for the arc's costliest choice.
    costliest: Floats
    pairs: Ints

    def least_costs(self, cost: Floats) -> Floats:
        """Between all nodes."""
        return shortest_paths(self.ends[:, 0], self.ends[:, 1], cost, self.ends.max() + 1)


def route_design(task: Task) -> RouteDesign:
    """The model in this form. Raises `Declined` unless it has it as edited."""
    bilevel, space = task.bilevel, task.space
    if len(bilevel.dependent) > 1 or bilevel.dependent[0].upstream:
        raise Declined("they need least-cost routes as the one follower that depends on the design")
    if len(space.reals) or not space.genes:
        raise Declined("they need a design of whole numbers")
    require_formulas(task)
    follower = bilevel.dependent[0]
    stated, responder = follower.block.follower, bilevel.offering(LeastCosts)[0]
    nodes = stated.arcs.nodes
    if stated.network.centroids or len(nodes) ** 2 * len(space.genes) > _MOST_ENTRIES:
        raise Declined("the network has centroids, or is too large for a table of all least costs")
    design = ca.SX.sym("design", len(bilevel.design))
    reads = dependence(responder.inputs.function(design), design).toarray()
    reads = reads.reshape(responder.link_count, -1, len(bilevel.design)).any(axis=1)
    by_gene = np.column_stack([reads[:, gene.variables].any(axis=1) for gene in space.genes])
    if by_gene.sum(axis=1).max() > 1:
        raise Declined("the cost of some link depends on more than one choice")
    gene = np.where(by_gene.any(axis=1), by_gene.argmax(axis=1), -1)

    choices = np.arange(space.sizes.max())[:, None]
    tables = [
        responder.table(responder.inputs(plan))
        for plan in space.decode(np.minimum(choices, space.sizes - 1))
    ]
    cost = np.array([np.where(table[:, -1] > 0.5, table[:, 0], np.inf) for table in tables])
    if not cost.min() >= 0:
        raise Declined("the cost of some link may be negative or undefined")
    twice = 1 + stated.is_two_way
    exists = choices < np.where(gene >= 0, space.sizes[gene], 1)
    return RouteDesign(
        follower,
        np.array([(nodes[arc.tail], nodes[arc.head]) for arc in stated.arcs.links]),
        np.tile(gene, twice),
        np.tile(np.where(exists, cost, np.inf), twice),
        np.tile(cost.max(axis=0), twice),
        np.array([(nodes[start], nodes[end]) for start, end in stated.pairs]),
    )
