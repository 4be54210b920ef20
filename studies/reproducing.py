"""Run the papers' own studies again."""

from collections.abc import Sequence
from importlib import import_module

import pandas as pd

from ..evaluation.workers import Workers
from ..models.errors import InputError, unknown
from ..reports.study import Study
from ..solvers.running.progress import Progress
from .papers.common import Lab

# Each paper's module in `papers`, and the problem that may also name it.
PAPERS = {
    "duthie-waller": "road-design",
    "caggiani": "signal-timing",
    "duthie": "toll-road",
    "santos": "road-accessibility",
    "ferguson": "transit-frequency",
}


def reproduce(
    papers: Sequence[str] = (),
    *,
    seed: int = 0,
    quick: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """The published figures beside ours, for the named papers or else for all five."""
    by_name = {name: paper for paper, problem in PAPERS.items() for name in (paper, problem)}
    papers = [papers] if isinstance(papers, str) else papers
    for name in papers:
        if name not in by_name:
            raise InputError(unknown("paper", name, by_name))
    if seed < 0:
        raise InputError(f"`seed` must be at least 0, not {seed}.")
    study = Study(kind="reproduce", title="The papers' studies, run again")
    study.notes = [
        "matches: from published data alone. fitted: from inputs chosen to give that figure. "
        "data not published: ours is a figure for other data. differs: see why."
    ]
    if quick:
        study.warnings = ["This is a quick run, on fewer points and a smaller GA than the papers'."]
    claims: list[dict[str, str]] = []
    tables: dict[str, pd.DataFrame] = {}
    with Workers(workers, scheduler) as pool:
        lab = Lab(pool, seed, quick, progress)
        for paper in dict.fromkeys(by_name[name] for name in papers or PAPERS):
            module = paper.replace("-", "_")
            try:
                done = import_module(f".papers.{module}", __package__).run(lab)
            except KeyboardInterrupt:
                study.interrupted = True
                break
            claims += [{"paper": paper, **claim._asdict()} for claim in done.claims]
            tables |= {f"{module}_{name}": table for name, table in done.tables.items()}
            study.charts = [*study.charts, *done.charts]
    study.tables = {"claims": pd.DataFrame(claims), **tables}
    return study
