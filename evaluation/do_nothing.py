"""The followers in the order that they respond, each compiled and solved for doing nothing."""

import graphlib
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..algebra.arrays import ArrayParam, is_array, known_from, starts_of, with_numbers
from ..algebra.components import figures_of, kept_before, pass_on_replacements
from ..algebra.pyomo_internals.awaiting import await_filling
from ..algebra.pyomo_types import Algebra, Block, Component, Model, Variable
from ..algebra.record import record_of
from ..algebra.terms import nodes_of
from ..followers.before import before_of
from ..followers.follower import followers, output_parts, outputs_of
from ..followers.kinds import responder_of
from ..followers.responder import Responder
from ..followers.response import UNKNOWN, Response
from ..models.arrays import Flags, Floats
from ..models.errors import InputError
from ..solvers.running import progress
from ..solvers.symbolic.translator import Translator
from .design import DesignVariables


class Solved(NamedTuple):
    block: Block
    responder: Responder
    # The response to doing nothing.
    before: Response
    # The design variables that it depends on, by its own inputs or through `upstream`.
    reads: Flags
    # The followers whose outputs it reads. Its sources are the design, and then those outputs.
    upstream: tuple["Solved", ...]
    # Whether its response can change with the design, or with the leader's choice among ties.
    depends_on_design: bool


def fill_befores(model: Model) -> None:
    """At once, or on a region when the first of them is read."""
    blocks = followers(model)
    if not any(block.follower.is_regional(block) for block in blocks):
        return _fill_befores(model)
    of_outputs = (before_of(output) for block in blocks for output in output_components(block))
    params = [
        *(param for param in of_outputs if param is not None),
        *(param for _, param in kept_before(model)),
    ]
    return await_filling(model, params, _fill_befores)


def _fill_befores(model: Model) -> None:
    solve_do_nothing(model, DesignVariables(model))


def solve_do_nothing(
    model: Model, design: DesignVariables, chosen: Mapping[str, Response] | None = None
) -> list[Solved]:
    """Also fills the `_before` Params.

    Among tied responses it takes the most even, or the one that is `chosen` for a block's name.
    """
    record_of(model).awaited = None
    pass_on_replacements(model)
    blocks = followers(model)
    outputs = [output_components(block) for block in blocks]
    solved: dict[int, Solved] = {}
    reading = [components_in(block.follower.inputs(block)) for block in blocks]
    for block, read in zip(blocks, reading, strict=True):
        for before in (param for _, param in kept_before(model) if id(param) in read):
            raise InputError(
                f"{block.name} reads {before.name}, which follows from the travellers' response. "
                "To use today's figure as a plain number, put pyo.value(...) around it."
            )
    by_output = [
        [at for at, own in enumerate(outputs) if read & {*map(id, own)}] for read in reading
    ]
    by_before = [[at for at, own in enumerate(outputs) if read & _befores(own)] for read in reading]
    needs = {at: {*by_output[at], *by_before[at]} - {at} for at in range(len(blocks))}
    for at in _in_order(needs, blocks):
        for other in set(by_before[at]) - {at}:
            refuse_reading_before(solved[other], blocks[at].name)
        upstream = tuple(solved[other] for other in by_output[at] if other != at)
        solve = _solve_reading_itself if at in by_before[at] else _solve
        solved[at] = solve(blocks[at], design, upstream, (chosen or {}).get(blocks[at].name))
    _measure_before(model, design, list(solved.values()))
    return list(solved.values())


def _measure_before(model: Model, design: DesignVariables, solved: Sequence[Solved]) -> None:
    if kept := kept_before(model):
        responses = [(follower.block, follower.before) for follower in solved]
        evaluate = at_design(design.variables, design.do_nothing, responses)
        for measure, before in kept:
            before.store_values(
                {at: evaluate(entry, entry) for at, entry in measure.items() if at in before}
            )


def at_design(
    variables: Sequence[Variable], design: Floats, responses: Iterable[tuple[Block, Response]]
) -> Translator:
    """Gives the value of any expression, for a design and the responses to it."""
    known = dict(zip(map(id, variables), design.tolist(), strict=True))
    for block, response in responses:
        known |= known_from(output_parts(block), response.outputs)
    return Translator([], known)


def output_components(block: Block) -> list[Component]:
    return list(
        {id(component): component for component in map(_component, output_parts(block))}.values()
    )


def components_in(algebra: Iterable[Algebra]) -> set[int]:
    """The components that some algebra reads, by `id`."""
    return {
        id(_component(node)) for node in nodes_of(algebra, briefly=True) if node.is_component_type()
    }


def _component(entry: Component) -> Component:
    return entry.parent_component()


def _befores(outputs: Sequence[Component]) -> set[int]:
    return {id(before) for before in map(before_of, outputs) if before is not None}


def reads_before(algebra: Iterable[Algebra], block: Block) -> bool:
    return bool(components_in(algebra) & _befores(output_components(block)))


def refuse_reading_before(follower: Solved, reader: str) -> None:
    if not follower.before.exists:
        raise InputError(
            f"{reader} reads a `_before` figure, but there is none if nothing is done "
            f"({follower.before.why}). Say what today's design is in the Suffix `do_nothing`."
        )


def _in_order(needs: dict[int, set[int]], blocks: Sequence[Block]) -> list[int]:
    """As declared, except that each comes after those that it reads."""
    try:
        graphlib.TopologicalSorter(needs).prepare()
    except graphlib.CycleError as error:
        circle = ", which reads ".join(blocks[at].name for at in reversed(error.args[1]))
        raise InputError(
            f"followers read each other in a circle: {circle}. Make them one follower, or let "
            "one of them lead."
        ) from error
    order: list[int] = []
    while len(order) < len(needs):
        done = set(order)
        order.append(next(at for at in needs if at not in done and needs[at] <= done))
    return order


def _solve(
    block: Block, design: DesignVariables, upstream: tuple[Solved, ...], chosen: Response | None
) -> Solved:
    others = [output for source in upstream for output in output_parts(source.block)]
    responder = responder_of(block, [*design.variables, *others])
    sources = np.concatenate([design.do_nothing, *(source.before.outputs for source in upstream)])
    with progress.doing(f"Today's {block.name}"):
        before = responder.do_nothing(sources)
        before = chosen or responder.most_even(before)
    reads = np.any(
        [responder.reads()[: len(design)], *(source.reads for source in upstream)], axis=0
    )
    # Where doing nothing is outside the design's bounds, its failure says nothing of any plan.
    if before.gap == UNKNOWN and not (reads & design.excludes_doing_nothing()).any():
        raise InputError(f"if nothing is done, {before.why}.")
    _store_before(block, before.outputs)
    depends_on_design = (
        reads.any()
        or any(source.depends_on_design for source in upstream)
        or responder.is_tied(before)
    )
    return Solved(block, responder, before, reads, upstream, bool(depends_on_design))


def _solve_reading_itself(
    block: Block, design: DesignVariables, upstream: tuple[Solved, ...], chosen: Response | None
) -> Solved:
    """Sound only if doing nothing is blind to those figures, as it is to a toll of build × flow."""
    held = [
        (param, figures_of(param))
        for param in map(before_of, output_components(block))
        if param is not None
    ]
    try:
        _store_before(
            block, np.random.default_rng(0).uniform(1, 2, starts_of(output_parts(block))[-1])
        )
        with block.follower.as_today(block):
            first = _solve(block, design, upstream, None).before
        why = first.why
        if first.exists:
            second = _solve(block, design, upstream, None)
            why = second.before.why or _first_change(block, first.outputs, second.before.outputs)
            if not why:
                if chosen is None:
                    return second
                _store_before(block, chosen.outputs)
                return _solve(block, design, upstream, chosen)
        raise InputError(
            f"{block.name} reads its own `_before` figures in a way that changes them ({why}). To "
            "use today's figures as plain numbers, put pyo.value(...) around them."
        )
    except InputError:
        for before, figures in held:
            before.store_values(figures)
        raise


def _first_change(block: Block, first: Floats, second: Floats) -> str:
    """The first output with a `_before` figure that differs, in words."""
    outputs = outputs_of(block)
    for at in np.flatnonzero(~np.isclose(first, second, rtol=1e-9, atol=1e-9)).tolist():
        if before_of(_component(outputs[at])) is not None:
            return f"{outputs[at].name} goes from {first[at]:.9g} to {second[at]:.9g}"
    return ""


def _store_before(block: Block, figures: Floats) -> None:
    numbered = with_numbers(output_parts(block), figures)
    for _, run in groupby(numbered, key=lambda numbered_part: id(_component(numbered_part[0]))):
        (first, numbers), *_ = own = list(run)
        if (before := before_of(_component(first))) is None:
            continue
        if is_array(first) and isinstance(before, ArrayParam):
            before.numbers[:] = numbers
            continue
        if is_array(first):
            by_index = dict(zip(first, numbers.tolist(), strict=True))
        else:
            by_index = {output.index(): number for output, number in own}
        if len(before) != len(by_index):
            by_index = {index: number for index, number in by_index.items() if index in before}
        before.store_values(by_index, check=False)
