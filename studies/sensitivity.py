"""What a little more capacity, time or toll on each link would do to a model's metrics."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.expr import SumExpression

from ..algebra.arrays import with_numbers
from ..algebra.components import add_under_free_name
from ..algebra.pyomo_types import Block, Component, Model
from ..algebra.record import goods_of, warnings_of
from ..evaluation.bilevel import Bilevel, check_model
from ..evaluation.design_files import read_design
from ..evaluation.do_nothing import at_design
from ..evaluation.evaluator import GAP, Evaluation
from ..evaluation.reported import compile_model
from ..evaluation.result import Review
from ..evaluation.task import Task
from ..exact.causes import why_infeasible
from ..exact.result_fields import metric_expressions
from ..followers.equilibrium.block import Equilibrium
from ..followers.follower import followers, output_parts
from ..followers.response import TIGHT_GAP, UNKNOWN
from ..models.arrays import Floats
from ..models.errors import InputError, counted, unknown
from ..models.network import Network
from ..reports.study import Study
from ..reports.summaries.summary import Summary
from ..solvers.symbolic.compiled import column
from .link_effects import Effects

# Each column of the table, with the input that it raises.
_INPUTS = {"capacity": "capacity", "time": "free_flow_time", "toll": "surcharge"}
_BY_GROUP = ("mean_time", "access", "exposure", "gain")
_BEST, _NEXT = 10, 40


def sensitivity(model: Model, metrics: str | Sequence[str] = (), *, design: Any = None) -> Study:
    """For each link and metric: the change per unit of capacity, free-flow time and toll.

    By default the metrics are the objective and the measures by group. The name of an indexed one,
    such as `access`, stands for each group. The derivatives are taken at `design`, which is any
    plan that `evaluate` takes, and else at doing nothing. The model is left as it was.
    """
    check_model(model)
    blocks = [block for block in followers(model) if isinstance(block.follower, Equilibrium)]
    if not blocks:
        raise InputError("sensitivity needs a built-in equilibrium, and this model has none.")
    network, planned = blocks[0].follower.network, None
    if design is not None:
        task = Task.of(model, is_given=True)
        given = read_design(design, task.bilevel.design, task.space)
        planned = dict(zip(map(id, task.bilevel.design.variables), given.tolist(), strict=True))
    links = [link for link in network.by_name if link not in network.turns]
    with _raised(model, blocks, links) as (raises, warnings):
        bilevel, evaluator = compile_model(model)
        chosen = _chosen(bilevel, metrics.split(",") if isinstance(metrics, str) else metrics)
        today = zip(bilevel.design.variables, bilevel.design.do_nothing.tolist(), strict=True)
        point = np.array([(planned or {}).get(id(variable), number) for variable, number in today])
        evaluation = evaluator(np.nan_to_num(point), TIGHT_GAP)
        if not evaluation.score[GAP] < UNKNOWN:
            raise InputError(
                f"there is no equilibrium at this plan: {why_infeasible(bilevel, evaluation)}."
            )
        places = [bilevel.design.position[id(variable)] for variable in raises.values()]
        sizes = _sizes(bilevel, evaluation, blocks[0], list(raises))
        effects = Effects(bilevel, evaluator, evaluation, places, sizes)
        table = _table(bilevel, effects, chosen, raises, warnings)
        flow = _flows(bilevel, evaluation, blocks[0])
    table = network.link_table().assign(flow=flow).merge(table, on="link")
    return _study(
        model, network, table, chosen, warnings, "doing nothing" if design is None else "the plan"
    )


@contextmanager
def _raised(
    model: Model, blocks: list[Block], links: list[str]
) -> Iterator[tuple[Component, list[str]]]:
    """For a while, each input gains a variable at 0, which all algebra that reads it follows."""
    inputs = {
        name: [
            block.component(attribute) for block in blocks if block.component(attribute) is not None
        ]
        for name, attribute in _INPUTS.items()
    }
    if all(block.component("toll") is not None for block in blocks):
        inputs["toll"] = [block.toll for block in blocks]
    usable = [
        name
        for name, found in inputs.items()
        if found
        and all(component.ctype is pyo.Expression and component.is_indexed() for component in found)
    ]
    warnings = [
        f"`{_INPUTS[name]}` is not an Expression by link in this model, so `{name}` is blank."
        for name in inputs
        if name not in usable
    ]
    raises = add_under_free_name(model, "raised", pyo.Var(usable, links, initialize=0))
    held = [
        (entry, entry.expr, raises[name, link])
        for name in usable
        for component in inputs[name]
        for link, entry in component.items()
        if (name, link) in raises
    ]
    try:
        for entry, stated, more in held:
            # `+` would append to the very list that the stated sum holds.
            entry.set_value(SumExpression([stated, more]))
        yield raises, warnings
    finally:
        for entry, stated, _ in held:
            entry.set_value(stated)
        model.del_component(raises)


def _chosen(bilevel: Bilevel, names: Sequence[str]) -> dict[str, tuple[Component, float]]:
    """Each metric's algebra, with 1 if less of it is better and −1 if more is."""
    model = bilevel.model
    known, maximized = metric_expressions(model), goods_of(model)
    families = {name: metric.parent_component().local_name for name, metric in known.items()}
    chosen = {}
    for name in names or (
        "objective",
        *(family for family in _BY_GROUP if family in families.values()),
    ):
        if name == "objective":
            chosen[name] = bilevel.goal.expr, bilevel.sign
            continue
        if not (
            own := [
                metric for metric, family in families.items() if name.strip() in (metric, family)
            ]
        ):
            raise InputError(unknown("metric", name, ["objective", *known]))
        chosen |= {
            metric: (known[metric], -1.0 if families[metric] in maximized else 1.0)
            for metric in own
        }
    return chosen


def _table(
    bilevel: Bilevel,
    effects: Effects,
    chosen: dict[str, tuple[Component, float]],
    raises: Component,
    warnings: list[str],
) -> pd.DataFrame:
    parts = []
    for name, (algebra, sign) in chosen.items():
        figure = column([bilevel.translate(algebra, name)])
        found, why = effects.of(figure)
        if np.isnan(found).any():
            cause = why or "its derivative is not finite there"
            warnings.append(
                f"{counted(np.isnan(found).sum(), 'figure')} of {name} are blank: {cause}."
            )
        part = pd.Series(found, pd.MultiIndex.from_tuples(list(raises), names=[None, "link"]))
        table = part.unstack(0).reindex(columns=list(_INPUTS))
        rank = (sign * table["capacity"]).rank(method="first", na_option="bottom").astype(int)
        value = effects.value(figure)
        parts.append(table.assign(metric=name, value=value, rank=rank).reset_index())
    return pd.concat(parts)


def _sizes(bilevel: Bilevel, here: Evaluation, roads: Block, raised: list[Component]) -> Floats:
    """For each input and link: the link's capacity, or the mean time of a link, or its worth."""
    value = at_design(bilevel.design.variables, here.design, bilevel.all_responses(here.responses))
    time = np.mean([value(time) for time in roads.link_time.values()])
    worth = min(map(value, getattr(roads, "value_of_time", {0: 1.0}).values()))
    typical = {"time": time, "toll": time * worth}
    sizes = [typical.get(name) or value(roads.capacity[link]) for name, link in raised]
    return np.where(np.array(sizes) > 0, sizes, 1.0)


def _flows(bilevel: Bilevel, evaluation: Evaluation, roads: Block) -> Floats:
    response = next(
        response
        for block, response in bilevel.all_responses(evaluation.responses)
        if block is roads
    )
    parts = with_numbers(output_parts(roads), response.outputs)
    return np.array([own for output, own in parts if output.parent_component() is roads.flow])


def _study(
    model: Model,
    network: Network,
    table: pd.DataFrame,
    chosen: dict[str, tuple[Component, float]],
    warnings: list[str],
    where: str,
) -> Study:
    order = table["metric"].map({name: at for at, name in enumerate(chosen)})
    table = table.iloc[np.lexsort((table["rank"], order))].reset_index(drop=True)
    first, (_, sign) = next(iter(chosen.items()))
    own = table[table["metric"] == first]
    gain = -sign * own["capacity"]
    noise = 1e-6 * gain.abs().max()
    kinds = {
        **dict.fromkeys(own["link"][gain < -1e4 * noise], "harms"),
        **dict.fromkeys(own["link"][gain > noise][: _BEST + _NEXT], "helps"),
        **dict.fromkeys(own["link"][gain > noise][:_BEST], "helps most"),
    }
    drawn = Summary(f"Where more capacity helps {first}")
    drawn.draw(network, kinds, ["helps most", "helps", "harms"])
    summary = table.groupby("metric", sort=False)["value"].first().reset_index()
    return Study(
        kind="sensitivity",
        title=f"What one more unit on each link does, at {where}",
        notes=[
            "Each figure is the metric's change for one more unit of the link's capacity, of its "
            "free-flow time, or of toll. A toll is in money where there are groups with values of "
            "time, and else in the time that it is worth.",
            "Links are ranked by what their capacity gains. The figures hold for small changes. At "
            "a kink, as where the worst trips tie, they are those of an increase.",
        ],
        warnings=[*warnings_of(model), *warnings],
        tables={
            "links": table[["metric", "rank", "link", "from", "to", "flow", *_INPUTS]],
            "metrics": summary,
        },
        map=Review(
            summary=drawn.sentence,
            places=dict(drawn.places),
            segments=drawn.segments,
            highlights=drawn.highlights,
        )
        if drawn.segments
        else None,
    )
