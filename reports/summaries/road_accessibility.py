"""A `road-accessibility` plan, for people."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ...algebra.pyomo_types import Model
from ...algebra.record import case_of
from ...evaluation.result import Result
from ...models.accessibility import NO_ROAD, Accessibility
from ...solvers.symbolic.translator import Translator
from .summary import Outcomes, Resolve, Summary, in_words

READS = ("road_type", "routes.time", "places.access", "data.population", "data.cost")


def summarize(model: Model, result: Result, resolve: Resolve | None) -> Summary:
    data: Accessibility = case_of(model).data
    chosen = data.existing | {
        link: kind for (link, kind), chosen in model.road_type.items() if chosen.value
    }
    changed = {link: kind for link, kind in chosen.items() if kind != data.existing[link]}
    actions = [
        f"{in_words([link for link in changed if changed[link] == kind])} to {kind}"
        for kind in data.road_types
        if kind in changed.values()
    ]
    summary = Summary(f"Upgrade {'; and '.join(actions)}." if actions else "Change no road.")

    times = model.routes.time
    today = Translator(
        [], {id(times[pair]): model.routes.time_before[pair].value for pair in times}
    )
    planned = Translator([], {id(time): time.value for time in times.values()})
    centres = pd.DataFrame(
        [
            (name, pyo.value(model.data.population[name]), centre.region)
            for name, centre in data.centres.items()
        ],
        columns=["centre", "population", "region"],
    )
    for column, evaluate in (("access_before", today), ("access", planned)):
        centres[column] = [evaluate(access) for access in model.places.access.values()]
    links = data.network.link_table().assign(
        length=data.network.column("length"),
        road_type_before=list(data.existing.values()),
        road_type=list(chosen.values()),
        cost=[pyo.value(model.data.cost[choice]) for choice in chosen.items()],
    )
    if hasattr(model.routes, "flow"):
        links["flow"] = [flow.value for flow in model.routes.flow.values()]
    summary.tables = {"centres": centres, "links": links}

    people = centres["population"].to_numpy(float)
    summary.outcomes = Outcomes(
        "Accessibility per person (index)",
        higher_is_better=True,
        names=[f"centre {name}" for name in data.centres],
        weights=people,
        before=centres["access_before"].to_numpy(float),
        after=centres["access"].to_numpy(float),
        groups={
            f"region {region}": people * np.array(centres["region"] == region)
            for region in sorted(set(centres["region"]))
        },
    )
    kinds = {link: "not built" if kind == NO_ROAD else kind for link, kind in chosen.items()}
    summary.draw(data.network, kinds, [*reversed(data.road_types), "not built"])
    return summary
