"""A network with the same routes and fewer parts.

Links between the same two nodes form a stage, and a run of stages with no junction forms an arc.
Routes are sought and kept over arcs, so neither twin links nor the bends of a road multiply them.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...models.arrays import Flags, Ints


class Arcs(NamedTuple):
    """Arc a owns the places first[a] to first[a + 1]. Its stages lie there one after another."""

    first: Ints
    # For each place: where its stage ends, and which link lies there.
    stage_end: Ints
    link: Ints


def contract(
    tail: Ints, head: Ints, may_vanish: Flags, joins_twins: bool
) -> tuple[Arcs, Ints, Ints]:
    """The arcs, with their tails and heads. Each link lies in exactly one arc.

    Twins must stay apart where groups would choose differently between them.
    """
    onward: dict[int, dict[int, list[int]]] = defaultdict(dict)
    sources = defaultdict(set)
    for link, (start, end) in enumerate(zip(tail.tolist(), head.tolist(), strict=True)):
        onward[start].setdefault(end, []).append(link)
        sources[end].add(start)

    def is_a_bend(node: int) -> bool:
        """No least route turns back, so a two-way road has one way on, too."""
        before, after = sources[node], onward[node].keys()
        is_one_way = len(before) == len(after) == 1 and before != after
        return node not in before and (is_one_way or (len(before) == 2 and before == after))

    apart = []
    if not joins_twins:
        may_vanish = may_vanish.copy()
        for start, by_end in onward.items():
            for end, links in by_end.items():
                while len(links) > 1:
                    may_vanish[[start, end]] = False
                    apart.append((links.pop(), start, end))
    bends = set(filter(is_a_bend, np.flatnonzero(may_vanish).tolist()))
    waiting = {(start, end): links for start in onward for end, links in onward[start].items()}
    first, stage_end, order, ends = [0], [], [], []
    # A ring of bends has no junction to start from, so it comes last.
    for start, end in sorted(waiting, key=lambda stage: stage[0] in bends):
        stage = start, end
        if stage not in waiting:
            continue
        while True:
            links = waiting.pop(stage)
            order += links
            stage_end += [len(order)] * len(links)
            last, node = stage
            stage = node, next((head for head in onward[node] if head != last), last)
            if node not in bends or stage not in waiting:
                break
        first.append(len(order))
        ends.append((start, node))
    for link, start, end in apart:
        order.append(link)
        stage_end.append(len(order))
        first.append(len(order))
        ends.append((start, end))
    tails, heads = np.array(ends, np.uint32).T
    return (
        Arcs(*(np.array(indices, np.uint32) for indices in (first, stage_end, order))),
        tails,
        heads,
    )
