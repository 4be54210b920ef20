"""The tolls under which given flows come closest to an equilibrium, as a linear program.

With a limit on the gates this is the toll booth problem of Hearn and Ramana (1998). The design is
only a start, and is scored like any other.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ...evaluation.task import Task
from ...followers.capabilities import TolledGroups
from ...models.arrays import Floats
from ...solvers.highs import LinearProgram
from ...solvers.kernel.router import Flows
from ...solvers.programs import Answer, Limits
from ...solvers.running.budget import Budget
from ...solvers.shortcuts import Declined
from ...solvers.symbolic.compiled import linear_form

_MOST_ROWS, _MOST_SECONDS = 30_000, 10.0


def nearest_tolls(
    task: Task,
    budget: Budget,
    responder: TolledGroups,
    flows: Flows,
    untolled: Floats,
    values: Floats,
) -> Floats:
    """Minimize what the flows cost, less what their trips would cost by the best routes."""
    design, follower = task.bilevel.design, responder.follower
    sources = list(dict.fromkeys(key[:2] for key in follower.pairs))
    links, nodes = follower.arcs.links, follower.arcs.nodes
    if len(sources) * len(links) > _MOST_ROWS:
        raise Declined(f"their program would have {len(sources) * len(links):,} rows")
    (symbols,) = responder.inputs.function.sx_in()
    tolls = responder.inputs.function(symbols)[len(links) * responder.width :][: len(links)]
    if flows.start is None or not (form := linear_form(tolls, symbols[: len(design), 0])):
        raise Declined("they are not linear in the design")
    by_design, given = sparse.csr_array(form[0]), form[1]

    # After the design come each source's costs to each node, and then each pair's miss.
    potentials, made = len(sources) * len(nodes), responder.trips_at(flows.least)
    rise = sparse.lil_array((len(links), len(nodes)))
    for at, link in enumerate(links):
        rise[at, nodes[link.head]] += 1
        rise[at, nodes[link.tail]] -= 1
    first = {source: len(design) + at * len(nodes) for at, source in enumerate(sources)}
    ends = np.array([first[key[:2]] + nodes[key[2]] for key in follower.pairs])
    size = len(design) + potentials + len(ends)
    lower, upper = np.zeros(size), np.full(size, np.inf)
    lower[: len(design)], upper[: len(design)] = design.lower, design.upper
    upper[[at + nodes[origin] for (_, origin), at in first.items()]] = 0

    def placed(part: sparse.sparray, start: int) -> sparse.sparray:
        return part @ sparse.eye_array(part.shape[1], size, k=start, format="csr")

    # Each is a matrix, with its least and its most.
    rows: list[tuple[Any, Any, Any]] = []
    for (group, origin), start in first.items():
        value = values[responder.group_names.index(group)]
        may_leave = [
            link.tail == origin or link.tail not in follower.arcs.centroids for link in links
        ]
        most = np.where(may_leave, untolled + given / value, np.inf)
        rows.append((placed(rise, start) - placed(by_design, 0) / value, -np.inf, most))
    goal = np.zeros(size)
    by_group = responder.router.flows_by_group(flows.start, len(values))
    goal[: len(design)] = (1 / values) @ by_group @ form[0]
    goal[ends] = -made
    if not np.array_equal(made, responder.trips):
        # Trips that respond to cost must also meet the first best's cost.
        goal[-len(ends) :] = made
        cost = sparse.eye_array(size, format="csr")[ends]
        miss = placed(sparse.eye_array(len(ends), format="csr"), size - len(ends))
        rows.append((cost - miss, -np.inf, flows.least))
        rows.append((cost + miss, flows.least, np.inf))
    matrix, least, most = task.space.linear_rows
    if len(matrix):
        rows.append((placed(sparse.csr_array(matrix), 0), least, most))
    is_integer = np.append(design.is_integer, np.zeros(size - len(design), bool))
    sizes = np.append(design.sizes, np.full(size - len(design), flows.least.mean() or 1.0))

    def solve(cost: Floats) -> Answer:
        sides = (np.hstack([np.resize(row[at], row[0].shape[0]) for row in rows]) for at in (1, 2))
        matrix, limits = sparse.vstack([row[0] for row in rows]), Limits(lower, upper, *sides)
        program = LinearProgram(cost, matrix, limits, is_integer, sizes)
        return program.solve(min(_MOST_SECONDS, budget.seconds_left / 6), {"mip_rel_gap": 0.0})

    if not (nearest := solve(goal)).has_point:
        raise Declined("their program found none")
    # Of the tolls that do equally well, the lowest.
    reached = goal @ nearest.values
    rows.append((sparse.csr_array(goal[None]), -np.inf, reached + 1e-12 * abs(reached)))
    lowest = solve(np.append(form[0].sum(axis=0), np.zeros(size - len(design))))
    chosen = (lowest if lowest.outcome == "solved" else nearest).values[: len(design)]
    return design.rounded(np.clip(chosen, design.lower, design.upper))
