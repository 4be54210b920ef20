"""One batch of the annealing's steps, on any worker. It depends on its arguments alone."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from ...evaluation.evaluator import VALUE, VIOLATION, Evaluation, Evaluator
from ...models.arrays import Floats
from ...solvers.running.checkpoint import State
from .moves import MOVES, Part, RouteMoves, RoutePlan

BATCH = 200
FEASIBLE, VIOLATED, UNDEFINED, MALFORMED = range(4)

# How bad a plan's kind of fault is, and then the fault's size or else the objective.
Energy: TypeAlias = tuple[int, float]
Tools: TypeAlias = tuple[Evaluator, RouteMoves]


class Start(NamedTuple):
    plan: RoutePlan
    energy: Energy
    temperature: float
    # The share of steps uphill to accept. Below a `warmth` of 1, that share of the temperature
    # applies in place of it.
    aim: float
    warmth: float
    # By kind of move.
    chances: Floats
    guides: State
    part: Part


class Walk(NamedTuple):
    plan: RoutePlan
    energy: Energy
    temperature: float
    # By kind of move: how often it was tried, and how often it led downhill.
    tries: Floats
    gains: Floats
    evaluations: int
    # The least energy that it met, with that plan's design and score if it has them.
    least: Energy
    best: tuple[Floats, Floats] | None


def scored(tools: Tools, plan: RoutePlan) -> tuple[Energy, Evaluation | None]:
    evaluator, moves = tools
    if plan.misses:
        return (MALFORMED, plan.misses), None
    evaluation = evaluator(plan.design)
    violation, value = evaluation.score[VIOLATION], evaluation.score[VALUE]
    if violation == math.inf:
        pieces = (evaluation.responses[rule.follower].outputs[-1] for rule in moves.rules)
        return (UNDEFINED, float(np.nan_to_num(sum(pieces), nan=1e9))), evaluation
    return (VIOLATED, violation) if violation else (FEASIBLE, value), evaluation


def take_steps(tools: Tools, start: Start) -> Walk:
    moves, (plan, energy, temperature, aim, warmth, chances, guides, part) = tools[1], start
    random = np.random.default_rng([part.seed, part.hand])
    moves.restore(guides)
    moves.draw_afresh(random, part)
    tries, gains, evaluations, least, best = np.zeros(MOVES), np.zeros(MOVES), 0, energy, None
    drawn = random.choice(MOVES, BATCH, p=chances).tolist()
    for move, luck in zip(drawn, random.exponential(warmth, BATCH).tolist(), strict=True):
        if (trial := moves.moved(plan, move, warmth * temperature)) is None:
            continue
        own, evaluation = scored(tools, trial)
        tries[move], evaluations = tries[move] + 1, evaluations + (evaluation is not None)
        rise, is_same_kind, is_taken = own[1] - energy[1], own[0] == energy[0], own <= energy
        if is_same_kind and trial.foreseen is not None and own[0] == FEASIBLE:
            # Delayed acceptance: only what the estimate missed is still to be tested.
            is_taken = is_taken or bool(rise - trial.foreseen < temperature * luck)
        elif is_same_kind and not is_taken:
            temperature = temperature or rise / 10
            is_taken = bool(rise < temperature * luck)
            temperature *= math.exp(0.1 * (aim - is_taken) * (warmth == 1))
        if is_taken:
            gains[move] += own < energy
            plan, energy, temperature = trial, own, temperature * is_same_kind
            if evaluation is not None:
                moves.learn_from(evaluation)
            if own < least:
                least, best = own, evaluation and (evaluation.design, evaluation.score)
    return Walk(plan, energy, temperature, tries, gains, evaluations, least, best)
