"""The exact method where the design sets link costs and travellers take least-cost routes."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import cast

import casadi as ca
import numpy as np

from ...models.arrays import Floats, Ints
from ...models.network import shortest_paths
from ..evaluation.compiled import dependence
from ..evaluation.do_nothing import Solved
from ..evaluation.evaluator import SEARCH_GAP, VALUE, VIOLATION
from ..evaluation.scoring import Incumbents
from ..kernel.intervals import Tape, enclose, tape_of
from ..kernel.plans import Options, start_odometer
from ..kernel.route_tree import RouteTree, bound_node, decide, walk
from ..responders.least_cost import LeastCostResponder
from ..run import Found, Run
from ..running.interrupts import Stopped
from ..shortcuts import Declined
from .enumeration import prove

# The walk keeps a matrix of all least costs for each gene.
_MOST_ENTRIES = 50_000_000
_STEPS_BETWEEN_CHECKS = 3e7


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


def route_design(run: Run) -> RouteDesign:
    """The model in this form. Raises `Declined` unless it has it as edited."""
    bilevel, space = run.bilevel, run.space
    if len(bilevel.dependent) > 1 or bilevel.dependent[0].upstream:
        raise Declined("they need least-cost routes as the one follower that depends on the design")
    if len(space.reals) or not space.genes:
        raise Declined("they need a design of whole numbers")
    require_formulas(run)
    follower = bilevel.dependent[0]
    stated, responder = follower.block.follower, cast(LeastCostResponder, follower.responder)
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
        responder.table(responder.inputs(it))
        for it in space.decode(np.minimum(choices, space.sizes - 1))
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


def search_routes(
    run: Run, design: RouteDesign, incumbents: Incumbents, explore: bool = True
) -> Found:
    """`incumbents` holds the plans to beat. Without `explore`, only the root is bounded."""
    order = _influential_first(run, design)
    tree = _tree(run, design, order)
    odometer = start_odometer(tree.options)
    root = bound_node(
        tree, odometer, np.empty_like(tree.worst[0]), np.empty((len(tree.limits) + 1, 2))
    )
    nodes, pruned = 0, math.inf
    if saved := run.keep(
        "walk",
        lambda: {**incumbents.state(), **odometer._asdict(), "nodes": nodes, "pruned": pruned},
    ):
        incumbents.restore(saved)
        nodes, pruned = int(saved["nodes"]), float(saved["pruned"])
        for name in ("depth", "chosen", "used"):
            getattr(odometer, name)[:] = saved[name]
        for gene in range(odometer.depth[0]):
            decide(tree, gene, odometer.chosen[gene])

    plans, is_whole = np.empty((64, len(order))), False
    most_nodes = max(int(_STEPS_BETWEEN_CHECKS / (len(tree.tape.steps) + tree.worst.size)), 1)
    with suppress(Stopped):
        while explore and odometer.depth[0] >= 0 and not run.is_over():
            place = [array.copy() for array in odometer[:3]]
            count, visited, least = walk(
                tree, odometer, run.cutoff(incumbents.best), most_nodes, plans
            )
            designs = run.space.decode(plans[:count, np.argsort(order)])
            try:
                list(incumbents.score([(designs, SEARCH_GAP, None)] if count else []))
            except Stopped:
                odometer.depth[:], odometer.chosen[:], odometer.used[:] = place
                raise
            nodes, pruned = nodes + visited, min(pruned, least)
            run.say(f"Branch and bound: {nodes:,} nodes", root)
        is_whole = odometer.depth[0] < 0
    run.was_stopped &= not is_whole
    _audit_incumbents(run, _tree(run, design, order), order, incumbents)
    found = Found("exact", list(incumbents.designs), algorithm="branch and bound on intervals")
    found.details = {"algorithm": "branch and bound", "nodes": nodes}
    prove(found, incumbents, pruned if is_whole else root)
    return found


def _audit_incumbents(run: Run, tree: RouteTree, order: Ints, incumbents: Incumbents) -> None:
    """Every node on the way down to a feasible plan must bound its value."""
    best, outputs = np.empty_like(tree.worst[0]), np.empty((len(tree.limits) + 1, 2))
    first, usage, *_ = tree.options
    is_feasible = incumbents.scores[:, VIOLATION] == 0
    for design, score in zip(incumbents.designs[is_feasible][:2], incumbents.scores, strict=False):
        odometer = start_odometer(tree.options)
        for gene, choice in enumerate(run.space.encode(design)[order].astype(int).tolist()):
            run.audit(bound_node(tree, odometer, best, outputs), score[VALUE])
            odometer.chosen[gene], odometer.depth[0] = choice, gene + 1
            odometer.used[gene + 1] = odometer.used[gene] + usage[first[gene] + choice]
            decide(tree, gene, choice)
        run.audit(bound_node(tree, odometer, best, outputs), score[VALUE])


def _influential_first(run: Run, design: RouteDesign) -> Ints:
    """The genes, by how much each alone can change the least costs."""
    cheapest = design.cost.min(axis=0)
    if len(run.space.genes) > 60:
        return np.arange(len(run.space.genes))
    tree = _tree(run, design, np.arange(len(run.space.genes)))
    outputs = np.empty((len(tree.limits) + 1, 2))
    bound_node(tree, start_odometer(tree.options), np.empty_like(tree.worst[0]), outputs)

    def width(cost: Floats, other: Floats) -> float:
        for side, costs in enumerate((np.minimum(cost, other), np.maximum(cost, other))):
            tree.inputs[tree.pairs[:, 2], side] = design.least_costs(costs)[tuple(design.pairs.T)]
        enclose(tree.tape, tree.inputs, outputs)
        return float(min(outputs[0, 1] - outputs[0, 0], 1e100))

    widths = [
        width(design.costliest, np.where(design.gene == gene, cheapest, design.costliest))
        + width(cheapest, np.where(design.gene == gene, design.costliest, cheapest))
        for gene in range(len(run.space.genes))
    ]
    return np.argsort(widths, kind="stable")[::-1].copy()


def require_formulas(run: Run) -> None:
    if not run.evaluator.has_formulas:
        raise Declined("a helper variable has no closed form, or a follower reads it")


def leaders_tape(run: Run) -> tuple[Tape, Floats]:
    """The objective and the rows that are not tabled, for intervals, and those rows' limits."""
    bilevel, space = run.bilevel, run.space
    rows = sorted(set(range(len(bilevel.rows))) - set(space.tabled_rows))
    outputs = ca.cse(ca.densify(ca.vertcat(bilevel.objective, bilevel.bodies[rows, 0])))
    if len(space.helpers):
        helpers = bilevel.symbols[space.helpers.tolist(), 0]
        outputs = ca.substitute(outputs, helpers, run.evaluator.formulas.function(bilevel.symbols))
    limits = np.column_stack([bilevel.lower - bilevel.slack, bilevel.upper + bilevel.slack])
    return tape_of(ca.Function("leader", [bilevel.symbols], [outputs])), limits[rows]


def _tree(run: Run, design: RouteDesign, order: Ints) -> RouteTree:
    bilevel, space = run.bilevel, run.space
    first, usage, lower, upper = space.options
    options = np.concatenate([np.arange(first[gene], first[gene + 1]) for gene in order])
    arcs = [np.flatnonzero(design.gene == gene) for gene in order]

    size = len(bilevel.design)
    inputs = np.tile([0.0, np.inf], (bilevel.symbols.numel(), 1))
    inputs[:size] = space.as_linear()[0][:, None]
    tape, limits = leaders_tape(run)
    worst = design.least_costs(design.costliest)
    return RouteTree(
        Options(np.append(0, np.cumsum(space.sizes[order])), usage[options], lower, upper),
        np.concatenate([space.genes[gene].variables for gene in order]),
        np.concatenate([space.genes[gene].values for gene in order]),
        np.cumsum([0, *map(len, arcs)]),
        design.ends[np.concatenate(arcs)],
        np.ascontiguousarray(design.cost[:, np.concatenate(arcs)]),
        np.column_stack([design.pairs, size + np.arange(len(design.pairs))]),
        tape,
        inputs,
        limits,
        np.tile(worst, (len(order) + 1, 1, 1)),
    )
