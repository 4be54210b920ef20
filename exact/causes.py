"""In words, why a design has no response, no value or no feasible score."""

import numpy as np

from ..evaluation.bilevel import Bilevel
from ..evaluation.chain import UNSETTLED
from ..evaluation.evaluator import GAP, Evaluation
from ..evaluation.log import Log
from ..evaluation.task import Task
from ..followers.response import NONE, UNKNOWN
from ..models.errors import examples


def unanswered_designs(task: Task, log: Log) -> list[str]:
    """What went wrong at some of the designs that were tried."""
    openings = {
        NONE: "Designs with no response count as infeasible",
        UNKNOWN: "Designs whose response was not found are passed over",
        UNSETTLED: "A tie was not broken in the leader's favour",
    }
    causes = {
        mark: why_no_response(task.bilevel, task.evaluator(design))
        for mark, design in log.unanswered.items()
    }
    return [f"{openings[mark]}. At one, {why}." for mark, why in causes.items() if why]


def why_no_response(bilevel: Bilevel, evaluation: Evaluation) -> str:
    return next(
        (
            response.why
            for _, response in bilevel.all_responses(evaluation.responses)
            if response.why
        ),
        "",
    )


def why_infeasible(bilevel: Bilevel, evaluation: Evaluation) -> str:
    if not evaluation.score[GAP] < UNKNOWN:
        return why_no_response(bilevel, evaluation)
    broken = bilevel.broken_rules(evaluation.design, evaluation.bodies)
    if broken:
        return examples(broken, 4)
    return f"{bilevel.goal.name} has no finite value{infinite_outputs(bilevel, evaluation)}"


def infinite_outputs(bilevel: Bilevel, evaluation: Evaluation) -> str:
    places = np.flatnonzero(np.isinf(evaluation.point) & bilevel.reads())[:4].tolist()
    names = [bilevel.variable_at(at).name for at in places]
    return f", as there is no way for {examples(names, 3)}" if names else ""
