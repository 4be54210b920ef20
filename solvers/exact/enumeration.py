"""The exact method that needs no assumption: score every plan."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from ...models import limits
from ...models.arrays import Floats
from ...models.errors import InputError, examples
from ..evaluation.evaluator import SEARCH_GAP
from ..evaluation.scoring import Incumbents, batch_size
from ..kernel.plans import start_odometer
from ..run import Found, Run
from ..running.interrupts import Stopped


def count_plans(run: Run) -> tuple[float, str]:
    """The number of plans, and the same in words. Refuses what cannot be listed."""
    if len(run.space.reals):
        raise InputError(
            f"enumeration cannot list the values of {examples(run.space.real_names)}. "
            "Use --method ipopt or --method ga."
        )
    count, is_exact = run.space.count()
    shown = f"{count:,.0f}" if count < 1e15 else f"{count:.3g}"
    if run.time_limit is None:
        remedy = "Use --method ga, or give a --time-limit to try as many as fit in it."
        limits.PLANS.check(count, "enumeration", remedy)
    return count, f"{shown} plans" if is_exact else f"at most {shown} plans"


def all_designs(run: Run) -> Iterator[Floats]:
    """In batches whose size depends on the model alone, so that scores repeat."""
    batches = run.space.listing(batch_size(run.evaluator), start_odometer(run.space.options))
    return map(run.space.decode, batches)


def enumerate_plans(run: Run, incumbents: Incumbents | None = None) -> Found:
    count, in_words = count_plans(run)
    incumbents = incumbents or Incumbents(run)
    if run.start is not None:
        incumbents.try_designs([run.start])
    batches_done = plans_done = 0
    if saved := run.keep(
        "enumeration", lambda: {**incumbents.state(), "batches": batches_done, "plans": plans_done}
    ):
        incumbents.restore(saved)
        batches_done, plans_done = int(saved["batches"]), int(saved["plans"])
        run.evaluations += plans_done
    run.say(f"Enumerating {in_words}")

    remaining = ((it, SEARCH_GAP, None) for it in islice(all_designs(run), batches_done, None))
    is_whole = False
    with suppress(Stopped):
        for scores in incumbents.score(remaining):
            batches_done, plans_done = batches_done + 1, plans_done + len(scores)
            run.say(f"Enumerating {in_words}: {plans_done:,} done")
            if run.is_over() and plans_done < count:
                raise Stopped
        is_whole = True

    found = Found("enumerate", list(incumbents.designs), algorithm="enumeration")
    found.details = {"plans": int(count) if count < 1e15 else min(count, 1e308)}
    if is_whole:
        run.was_stopped = False
        prove(found, incumbents, math.inf)
    else:
        found.warnings.append(f"Enumeration stopped after {plans_done:,} of {in_words}.")
    return found


def prove(found: Found, incumbents: Incumbents, bound: float) -> None:
    """Claim `bound` for the plans that were not scored, if the scores can be trusted."""
    if incumbents.unconverged:
        found.warnings.append(
            f"{incumbents.unconverged:,} plan(s) have no sure response, so nothing is proven."
        )
    else:
        found.bound = min(bound, incumbents.rest)
