"""The exact method where the design sets link costs and travellers take least-cost routes."""

import math
from contextlib import suppress

import numpy as np

from ...evaluation.evaluator import SEARCH_GAP, VALUE, VIOLATION
from ...evaluation.log import Log
from ...evaluation.method import Found
from ...evaluation.scoring import Incumbents
from ...evaluation.task import Task
from ...models.arrays import Floats, Ints
from ...solvers.kernel.intervals import enclose
from ...solvers.kernel.plans import Options, start_odometer
from ...solvers.kernel.route_tree import RouteTree, bound_node, decide, walk
from ...solvers.running.budget import Budget
from ...solvers.running.interrupts import Stopped
from ..intervals import leaders_tape
from ..link_choices import RouteDesign
from ..tree import claim_bound

_STEPS_BETWEEN_CHECKS = 3e7


def search_routes(
    task: Task,
    budget: Budget,
    log: Log,
    design: RouteDesign,
    incumbents: Incumbents,
) -> Found:
    """`incumbents` holds the plans to beat."""
    order = _influential_first(task, design)
    tree = _tree(task, design, order)
    odometer = start_odometer(tree.options)
    root = bound_node(
        tree, odometer, np.empty_like(tree.worst[0]), np.empty((len(tree.limits) + 1, 2))
    )
    nodes, pruned = 0, math.inf
    if saved := budget.keep(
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
        while odometer.depth[0] >= 0 and not budget.is_over():
            place = [array.copy() for array in odometer[:3]]
            count, visited, least = walk(
                tree, odometer, task.cutoff(incumbents.best), most_nodes, plans
            )
            designs = task.space.decode(plans[:count, np.argsort(order)])
            try:
                list(incumbents.score([(designs, SEARCH_GAP, None)] if count else []))
            except Stopped:
                odometer.depth[:], odometer.chosen[:], odometer.used[:] = place
                raise
            nodes, pruned = nodes + visited, min(pruned, least)
            log.say(f"Branch and bound: {nodes:,} nodes", root)
        is_whole = odometer.depth[0] < 0
    budget.was_stopped &= not is_whole
    _audit_incumbents(task, _tree(task, design, order), order, incumbents)
    found = Found("exact", list(incumbents.designs), algorithm="branch and bound on intervals")
    found.details = {"algorithm": "branch and bound", "nodes": nodes}
    claim_bound(found, incumbents, pruned if is_whole else root)
    return found


def _audit_incumbents(task: Task, tree: RouteTree, order: Ints, incumbents: Incumbents) -> None:
    """Every node on the way down to a feasible plan must bound its value."""
    best, outputs = np.empty_like(tree.worst[0]), np.empty((len(tree.limits) + 1, 2))
    first, usage, *_ = tree.options
    is_feasible = incumbents.scores[:, VIOLATION] == 0
    for design, score in zip(incumbents.designs[is_feasible][:2], incumbents.scores, strict=False):
        odometer = start_odometer(tree.options)
        for gene, choice in enumerate(task.space.encode(design)[order].astype(int).tolist()):
            task.audit(bound_node(tree, odometer, best, outputs), score[VALUE])
            odometer.chosen[gene], odometer.depth[0] = choice, gene + 1
            odometer.used[gene + 1] = odometer.used[gene] + usage[first[gene] + choice]
            decide(tree, gene, choice)
        task.audit(bound_node(tree, odometer, best, outputs), score[VALUE])


def _influential_first(task: Task, design: RouteDesign) -> Ints:
    """The genes, by how much each alone can change the least costs."""
    cheapest = design.cost.min(axis=0)
    if len(task.space.genes) > 60:
        return np.arange(len(task.space.genes))
    tree = _tree(task, design, np.arange(len(task.space.genes)))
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
        for gene in range(len(task.space.genes))
    ]
    return np.argsort(widths, kind="stable")[::-1].copy()


def _tree(task: Task, design: RouteDesign, order: Ints) -> RouteTree:
    bilevel, space = task.bilevel, task.space
    first, usage, lower, upper = space.options
    options = np.concatenate([np.arange(first[gene], first[gene + 1]) for gene in order])
    arcs = [np.flatnonzero(design.gene == gene) for gene in order]

    size = len(bilevel.design)
    inputs = np.tile([0.0, np.inf], (bilevel.symbols.numel(), 1))
    inputs[:size] = space.as_linear()[0][:, None]
    tape, limits = leaders_tape(task)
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
