"""What the reproductions share: their verdicts, and solving many cases on the workers."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from ...evaluation.result import Result
from ...evaluation.workers import Workers
from ...methods.building import build
from ...methods.solving import solve
from ...models.arrays import Fields
from ...models.case import Case
from ...reports.study import Chart
from ...solvers.running.progress import Progress

# The published figure follows from published data.
MATCHES = "matches"
# It follows from inputs that were chosen to give it, so the agreement proves less.
FITTED = "fitted"
# The inputs are not published, so ours is a figure for other data.
NOT_PUBLISHED = "data not published"
DIFFERS = "differs"


class Claim(NamedTuple):
    figure: str
    published: str
    ours: str
    verdict: str
    why: str = ""


def trend(figure: str, holds: bool, evidence: str, why: str) -> Claim:
    """A trend that the paper reports on data that it does not give in full."""
    return Claim(
        figure, "holds", f"{'holds' if holds else 'does not hold'}: {evidence}", NOT_PUBLISHED, why
    )


@dataclass
class Reproduction:
    claims: list[Claim] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    charts: list[Chart] = field(default_factory=list)


@dataclass(frozen=True)
class Lab:
    """`quick` shrinks each study to a few points, to check that it runs."""

    pool: Workers
    seed: int
    quick: bool
    progress: Progress | None

    def say(self, doing: str) -> None:
        if self.progress is not None:
            self.progress(doing)

    def solve_all(self, doing: str, cases: Iterable[Case], **options: Any) -> list[Result]:
        waiting, results = list(cases), []
        for result in self.pool.map(_solve, options | {"seed": self.seed}, waiting):
            if result.interrupted:
                raise KeyboardInterrupt
            results.append(result)
            self.say(f"{doing}: {len(results)} of {len(waiting)} solves")
        return results


def _solve(options: Fields, case: Case) -> Result:
    return solve(build(case), **options)
