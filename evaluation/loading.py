"""What a solve leaves in the Pyomo model beside its plan: duals, and nothing of an earlier one."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import pyomo.environ as pyo

from ..algebra.arrays import entries_in, is_array, touched
from ..algebra.pyomo_types import Component, Model
from ..algebra.record import record_of
from ..followers.response import Response
from ..models.errors import InputError
from .bilevel import Bilevel, check_model


@contextmanager
def answering(model: Model) -> Iterator[None]:
    """On the way out, a variable that was not given a value inside has none.

    After a refusal the values stay, as the whole model does, but are marked as stale.
    """
    check_model(model)
    variables = [variable for variable in entries_in(model, pyo.Var) if not variable.fixed]
    for variable in variables:
        variable.stale = True
    record = record_of(model)
    record.holds_answer = is_refused = False
    if (suffix := _dual_suffix(model)) is not None:
        suffix.clear_all_values()
    try:
        yield
    except InputError:
        is_refused = True
        raise
    finally:
        if not (record.holds_answer or is_refused):
            for variable in variables:
                variable.set_value(None)
            for array in filter(is_array, model.component_objects(pyo.Var)):
                kept = [entry.place for entry in touched(array) if entry.fixed]
                array.numbers[np.delete(np.arange(len(array)), kept)] = np.nan


def _dual_suffix(model: Model) -> Component:
    suffix = model.component("dual")
    return suffix if isinstance(suffix, pyo.Suffix) and suffix.import_enabled() else None


def store_duals(
    bilevel: Bilevel,
    responses: Sequence[Response],
    duals: Mapping[int, float] | None,
    algorithm: str,
) -> list[str]:
    """Each is its own level's change of objective, per unit of the bound. Returns any notices."""
    if (suffix := _dual_suffix(bilevel.model)) is None:
        return []
    suffix.clear_all_values()
    notices = []
    for at, dual in (duals or {}).items():
        suffix[bilevel.rows[at].owner] = dual + 0.0
    if duals is None:
        is_whole = (bilevel.design.is_integer & (bilevel.design.lower < bilevel.design.upper)).any()
        why = (
            "the design has whole numbers. Fix them, and use the method ipopt"
            if is_whole
            else f"{algorithm} gave none at this plan. The method ipopt does, where it converges"
        )
        notices.append(f"The Suffix `dual` holds none of the leader's constraints, as {why}.")
    for follower, (block, response) in zip(
        bilevel.followers, bilevel.all_responses(responses), strict=True
    ):
        own = follower.responder.duals(response)
        rows = list(block.component_data_objects(pyo.Constraint, active=True))
        suffix.update((row, own[row.name]) for row in rows if row.name in own)
        if rows and not own:
            notices.append(f"The Suffix `dual` holds none of {block.name}, which is not convex.")
    return notices
