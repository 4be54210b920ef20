"""The exact method: the first proof in the list that understands the model, and holds up."""

import math
from collections.abc import Iterator

from ..heuristics.ga import genetic_algorithm
from ..heuristics.settings import GASettings
from ..solvers.backends.single_level import NoSingleLevel
from ..solvers.run import Found, Run
from ..solvers.shortcuts import Refuted
from . import proofs
from .by_scenario import ByScenario
from .proofs import AFFORDABLE, Proof

PROOFS: list[type[Proof]] = [
    ByScenario,
    proofs.SystemOptimumCuts,
    proofs.GroupCuts,
    proofs.RouteIntervals,
    proofs.FrequencyRanges,
    proofs.PathChoice,
    proofs.TollRanges,
    proofs.Scip,
    proofs.Enumeration,
]


def _suitable(run: Run) -> Iterator[Proof]:
    for kind in PROOFS:
        if kind not in run.proofs:
            run.proofs[kind] = run.attempt(kind.name, kind) if kind.is_meant_for(run) else None
        if run.proofs[kind] is not None:
            yield run.proofs[kind]


def first_proof(run: Run) -> Proof | None:
    return next(_suitable(run), None)


def is_affordable(run: Run) -> bool:
    """Whether the proof that `exact` would take is likely to end soon."""
    if run.space.is_empty or proofs.listing_work(run) <= AFFORDABLE:
        return True
    return (proof := first_proof(run)) is not None and proof.expected_work <= AFFORDABLE


def exact(run: Run, ga: GASettings) -> Found:
    if run.space.is_empty:
        return Found("exact", bound=math.inf)
    why = "no proof suits the model"
    for proof in _suitable(run):
        try:
            return proof.prove(ga)
        except Refuted as reason:
            run.refuted(proof.name, reason)
        except NoSingleLevel as reason:
            is_convex = not any(it.responder.why_not_convex for it in run.bilevel.dependent)
            if len(run.space.reals) and is_convex:
                raise
            run.declined[proof.name] = why = str(reason).partition(". ")[0]
    run.warnings.append(f"Nothing is proven, and the GA ran instead: {why}.")
    return genetic_algorithm(run, ga)
