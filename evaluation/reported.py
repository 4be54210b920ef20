"""The response that results show, where followers are indifferent.

The leader takes the responses that suit it best. Among those, the most even one is reported. The
`_before` figures follow the same rule, so that doing nothing shows no gain.
"""

from collections.abc import Iterator
from contextlib import suppress

import casadi as ca
import numpy as np
from scipy.sparse import csr_array, eye_array

from ..algebra.pyomo_types import Model
from ..followers.alternatives import Held
from ..followers.response import TIGHT_GAP, Response
from ..solvers.shortcuts import Declined
from ..solvers.symbolic.compiled import Jacobian
from .bilevel import Bilevel
from .chain import UNSETTLED
from .do_nothing import Solved
from .evaluator import GAP, VALUE, VIOLATION, Evaluation, Evaluator
from .helper_variables import helpers_objective


def compile_model(model: Model) -> tuple[Bilevel, Evaluator]:
    """With `_before` Params that hold the reported response to doing nothing.

    The leader's choice may itself read them. If it then never settles, they hold the most even one.
    """
    evaluator = Evaluator(bilevel := Bilevel(model))
    if chosen := _chosen_today(bilevel, evaluator):
        evaluator = Evaluator(bilevel := Bilevel(model, chosen))
        if _chosen_today(bilevel, evaluator):
            evaluator = Evaluator(bilevel := Bilevel(model))
    return bilevel, evaluator


def _chosen_today(bilevel: Bilevel, evaluator: Evaluator) -> dict[str, Response]:
    if not evaluator.followers.may_tie:
        return {}
    today = reported(bilevel, evaluator, evaluator(bilevel.design.do_nothing, TIGHT_GAP))
    pairs = zip(bilevel.dependent, today.responses, strict=True)
    return {
        follower.block.name: response
        for follower, response in pairs
        if differs_from_before(response, follower)
    }


def differs_from_before(response: Response, follower: Solved) -> bool:
    if response is follower.before or not follower.responder.may_tie(follower.responder.shown()):
        return False
    sizes = follower.responder.output_sizes(follower.before)
    with np.errstate(invalid="ignore"):
        is_other = np.abs(response.outputs - follower.before.outputs) > 1e-7 * sizes
    return bool(is_other[follower.responder.shown()].any())


def reported(bilevel: Bilevel, evaluator: Evaluator, evaluation: Evaluation) -> Evaluation:
    """With the same score, and the most even responses that have it."""
    for at, follower in enumerate(bilevel.dependent):
        response = evaluation.responses[at]
        # An unsettled response is the most even already.
        if response is follower.before or response.gap == UNSETTLED or not response.exists:
            continue
        with suppress(Declined):
            evaluation = _evened(bilevel, evaluator, evaluation, at)
    return evaluation


def _evened(bilevel: Bilevel, evaluator: Evaluator, evaluation: Evaluation, at: int) -> Evaluation:
    responder, responses = bilevel.dependent[at].responder, list(evaluation.responses)
    if not evaluator.followers.is_leaders_choice(at, response := responses[at]):
        responses[at] = responder.most_even(response)
        return evaluation._replace(responses=tuple(responses))
    score = evaluation.score
    for held in _ways_to_hold(bilevel, evaluation, at):
        responses[at] = responder.most_even(response, held)
        even = evaluator.scored(evaluation.design, responses, score[GAP], complete=held is None)
        if held is None:
            return even
        rounding = 1e-9 * (abs(score[VALUE]) + abs(held.most[0]))
        is_as_good = even.score[VALUE] <= score[VALUE] + rounding
        if is_as_good and even.score[VIOLATION] <= score[VIOLATION] * (1 + 1e-6):
            return even
    return evaluation


def _ways_to_hold(bilevel: Bilevel, evaluation: Evaluation, at: int) -> Iterator[Held | None]:
    """The tangents of the objective and the rows. If those mislead, all that the leader reads.

    Nothing is held if the response breaks a row whatever the leader chooses.
    """
    span, outputs = bilevel.spans[at], evaluation.responses[at].outputs
    places = bilevel.symbol_places()[span]
    own = csr_array(eye_array(len(outputs)).tocsr()[np.flatnonzero(places >= 0)])
    figures = ca.vertcat(
        bilevel.objective, helpers_objective(bilevel, lambda _: True), bilevel.bodies
    )
    point = np.nan_to_num(bilevel.condensed(evaluation.point), posinf=1e30)
    slopes = csr_array(Jacobian(figures, bilevel.symbols)(point)[:, places[places >= 0]] @ own)
    slopes.data = np.nan_to_num(slopes.data, posinf=0, neginf=0)
    rows = np.flatnonzero(np.diff(slopes.indptr)[2:])
    bodies = np.clip(evaluation.bodies, -1e300, 1e300)
    fall, rise = ((limit - bodies)[rows] for limit in (bilevel.lower, bilevel.upper))
    if not (np.maximum(fall, -rise) <= bilevel.slack[rows]).all():
        yield None
    finite, slopes = np.nan_to_num(outputs, posinf=0), slopes[np.append([0, 1], 2 + rows)]
    fall = np.append([-np.inf] * 2, np.where(fall < -1e200, -np.inf, np.minimum(fall, 0)))
    rise = np.append([0, 0], np.where(rise > 1e200, np.inf, np.maximum(rise, 0)))
    yield Held(slopes, slopes @ finite + fall, slopes @ finite + rise)
    read = np.flatnonzero(bilevel.reads()[span])
    yield Held(csr_array(eye_array(len(outputs)).tocsr()[read]), finite[read], finite[read])
