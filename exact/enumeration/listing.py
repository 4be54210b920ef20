"""The exact method that needs no assumption: score every plan."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from ...evaluation.evaluator import SEARCH_GAP
from ...evaluation.log import Log
from ...evaluation.method import Found
from ...evaluation.scoring import Incumbents, batch_size
from ...evaluation.task import Task
from ...models import limits
from ...models.arrays import Floats
from ...models.errors import InputError, examples
from ...solvers.kernel.plans import start_odometer
from ...solvers.running.budget import Budget
from ...solvers.running.interrupts import Stopped
from ..tree import claim_bound


def count_plans(task: Task, budget: Budget) -> tuple[float, str]:
    """The number of plans, and the same in words. Refuses what cannot be listed."""
    if len(task.space.reals):
        raise InputError(
            f"enumeration cannot list the values of {examples(task.space.real_names)}. "
            "Use --method ipopt or --method ga."
        )
    count, is_exact = task.space.count()
    shown = f"{count:,.0f}" if count < 1e15 else f"{count:.3g}"
    if budget.limit is None:
        remedy = "Use --method ga, or give a --time-limit to try as many as fit in it."
        limits.PLANS.check(count, "enumeration", remedy)
    return count, f"{shown} plans" if is_exact else f"at most {shown} plans"


def all_designs(task: Task) -> Iterator[Floats]:
    """In batches whose size depends on the model alone, so that scores repeat."""
    batches = task.space.listing(batch_size(task.evaluator), start_odometer(task.space.options))
    return map(task.space.decode, batches)


def enumerate_plans(
    task: Task, budget: Budget, log: Log, incumbents: Incumbents | None = None
) -> Found:
    count, in_words = count_plans(task, budget)
    incumbents = incumbents or Incumbents(task, log)
    if task.start is not None:
        incumbents.try_designs([task.start])
    batches_done = plans_done = 0
    if saved := budget.keep(
        "enumeration", lambda: {**incumbents.state(), "batches": batches_done, "plans": plans_done}
    ):
        incumbents.restore(saved)
        batches_done, plans_done = int(saved["batches"]), int(saved["plans"])
        log.evaluations += plans_done
    log.say(f"Enumerating {in_words}")

    remaining = (
        (designs, SEARCH_GAP, None) for designs in islice(all_designs(task), batches_done, None)
    )
    is_whole = False
    with suppress(Stopped):
        for scores in incumbents.score(remaining):
            batches_done, plans_done = batches_done + 1, plans_done + len(scores)
            log.say(f"Enumerating {in_words}: {plans_done:,} done")
            if budget.is_over() and plans_done < count:
                raise Stopped
        is_whole = True

    found = Found("enumerate", list(incumbents.designs), algorithm="enumeration")
    found.details = {"plans": int(count) if count < 1e15 else min(count, 1e308)}
    if is_whole:
        budget.was_stopped = False
        claim_bound(found, incumbents, math.inf)
    else:
        found.warnings.append(f"Enumeration stopped after {plans_done:,} of {in_words}.")
    return found
