"""What each change in a plan does alone, and what is lost without it."""

import math
import time

import numpy as np
import pandas as pd

from ...evaluation.task import Task
from ...models.arrays import Fields, Floats
from ...solvers.running import interrupts, progress
from .changes import Figures, decisions, differing, setting_in_words

# Beside its evaluation, the groups' outcomes take about this long for a design.
_SECONDS_FOR_FIGURES = 0.002


def contributions(
    task: Task, plan: Floats, figures: Figures, seconds: float = math.inf
) -> pd.DataFrame | None:
    """The model's constraints do not apply. None if it would take more than these `seconds`."""
    today, began = np.nan_to_num(task.bilevel.design.do_nothing), time.monotonic()
    changes = differing(task, decisions(task), plan, today)
    if 2 * len(changes) * (1e-6 * task.evaluator.work + _SECONDS_FOR_FIGURES) > seconds:
        return None
    whole, nothing, rows = task.evaluator(plan), task.evaluator(today), list[Fields]()
    cost_of_all = figures(whole)[1]
    for name, places in changes.items():
        if time.monotonic() > began + 2 * seconds or interrupts.requested.is_set():
            return None
        progress.say(f"Weighing each change: {len(rows):,} of {len(changes):,}")
        alone, without = today.copy(), plan.copy()
        alone[places], without[places] = plan[places], today[places]
        (value_alone, _, by_itself), (value_without, cost_of_rest, by_the_rest) = (
            figures(task.evaluator(design, near=near.responses))
            for design, near in ((alone, nothing), (without, whole))
        )
        rows.append(
            {
                "change": name,
                "today": setting_in_words(task, places, today),
                "plan": setting_in_words(task, places, plan),
                "cost": cost_of_all - cost_of_rest,
                "objective_alone": value_alone,
                "objective_without": value_without,
                **{f"outcome_{group}_alone": mean for group, mean in by_itself.items()},
                **{f"outcome_{group}_without": mean for group, mean in by_the_rest.items()},
            }
        )
    if not rows:
        return pd.DataFrame(columns=["change", "cost", "objective_alone", "objective_without"])
    return pd.DataFrame(rows).sort_values(
        ["objective_without", "change"],
        ascending=[task.bilevel.sign < 0, True],
        na_position="first",
        ignore_index=True,
    )
