"""Cases × methods × seeds, with each run saved as it ends."""

import hashlib
import json
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from ..algebra.pyomo_types import Model
from ..evaluation.result import Result, read_json
from ..evaluation.task import DEFAULT_TOLERANCE, Task
from ..evaluation.workers import Workers
from ..formulations.fingerprint import fingerprint
from ..methods.building import build
from ..models.arrays import Fields
from ..models.errors import InputError
from ..models.files import refuse_to_replace, write_text
from ..reports.benchmark import Benchmark
from ..reports.saving import save
from ..solvers.running import interrupts
from ..solvers.running.budget import Budget
from ..solvers.running.progress import Progress, shown_to
from .benchmark_tables import tabulated
from .runs import Attempt, Bench, Run, contenders_in

RUN_FORMAT = 1


def benchmark(
    cases: Any,
    methods: Any,
    seeds: int = 10,
    out: str | Path | None = None,
    resume: bool = False,
    *,
    seed: int = 0,
    time_limit: float | None = None,
    max_evaluations: int | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    force: bool = False,
) -> Benchmark:
    """Run each of the `methods` on each of the `cases`, `seeds` times from `seed` upwards.

    `cases` maps names to models, or to anything that `build` takes. `methods` are as in `compare`,
    and "paper" is each case's paper's GA. `time_limit` and `max_evaluations` are for each run.
    `tolerance`, `workers`, `scheduler` and `progress` are as in `solve`.

    With `out`, each run is saved in that folder as it ends, and then the study. `resume` goes on
    from there, also with more cases, methods or seeds. `force` starts afresh.
    """
    if seeds < 1 or seed < 0:
        raise InputError("`seeds` must be at least 1, and `seed` at least 0.")
    if resume and out is None:
        raise InputError("`resume` needs the folder `out` of the study to go on with.")
    Budget.of(time_limit, max_evaluations)
    contenders, folder = contenders_in(methods), None if out is None else Path(out)
    with Workers(workers, scheduler) as pool, shown_to(progress) as listener:
        if not (models := _models(cases)) or not contenders:
            raise InputError("a benchmark needs at least one case and one method.")
        bench = Bench(models, contenders, tolerance)
        bench.tasks = {name: Task.of(model, tolerance=tolerance) for name, model in models.items()}
        attempts = [
            Attempt(case, method, own_seed, time_limit, max_evaluations)
            for case, method, own_seed in product(models, contenders, range(seed, seed + seeds))
        ]
        store = _Store(folder, bench, resume, force)
        runs = {attempt: run for attempt in attempts if (run := store.saved(attempt))}
        with interrupts.deferred():
            for run in bench.runs(pool, [attempt for attempt in attempts if attempt not in runs]):
                if not run.result.interrupted:
                    runs[run.attempt] = store.save(run)
                if listener is not None:
                    listener(
                        f"Run {len(runs):,} of {len(attempts):,}: {run.attempt.method} on "
                        f"{run.attempt.case}"
                    )
            if not runs:
                raise KeyboardInterrupt
            study = tabulated(
                [runs[attempt] for attempt in attempts if attempt in runs], bench.tasks
            )
            study.interrupted = len(runs) < len(attempts)
            if folder is not None:
                save(study, folder, force=force or resume)
    return study


def _models(cases: Any) -> dict[str, Model]:
    if not isinstance(cases, Mapping):
        listed = cases if isinstance(cases, list | tuple) else [cases]
        names = [Path(case).name if isinstance(case, str | Path) else case.name for case in listed]
        if len(set(names)) < len(names):
            raise InputError("two cases have the same name. Give a mapping from names to cases.")
        cases = dict(zip(names, listed, strict=True))
    return {
        str(name): case if isinstance(case, pyo.Block) else build(case)
        for name, case in cases.items()
    }


class _Store:
    """A file for each run, which says what its case and its method were."""

    def __init__(self, folder: Path | None, bench: Bench, resume: bool, force: bool) -> None:
        self._folder, self._bench = folder and folder / "runs", bench
        self._stored: dict[tuple[str, str, int], tuple[Path, Fields]] = {}
        if folder is None:
            return
        self._models = {name: fingerprint(model) for name, model in bench.models.items()}
        paths = sorted(folder.glob("runs/run_*.json"))
        if not resume:
            if paths and not force:
                raise InputError(
                    f"{folder}: holds a study. Add `resume` to go on, or `force` to start afresh."
                )
            refuse_to_replace(folder / "result.json", force)
        elif not paths:
            refuse_to_replace(folder / "result.json", False)
        for path in paths:
            if resume:
                self._read(path)
            else:
                path.unlink()

    def _read(self, path: Path) -> None:
        stored = read_json(path)
        try:
            case, method, seed = stored["case"], stored["method"], stored["seed"]
            was = stored["format"], stored["model"], stored["identity"]
        except KeyError as error:
            raise InputError(f"{path}: is not a saved run, as it lacks {error}.") from error
        if was[0] != RUN_FORMAT:
            raise InputError(f"{path}: has format {was[0]}, and this release reads {RUN_FORMAT}.")
        contender = self._bench.contenders.get(method)
        if self._models.get(case, was[1]) != was[1]:
            self._refuse(f"the model of the case '{case}' has changed")
        if contender is not None and contender.identity != was[2]:
            self._refuse(f"the method '{method}' has changed")
        self._stored[case, method, seed] = path, stored

    def _refuse(self, why: str) -> None:
        raise InputError(
            f"{self._folder}: cannot be resumed, as {why} since its runs were made. Give it "
            "another name, or start afresh."
        )

    def _limits(self, attempt: Attempt) -> list[object]:
        return [attempt.time_limit, attempt.max_evaluations, self._bench.tolerance]

    def saved(self, attempt: Attempt) -> Run | None:
        if not self._stored:
            return None
        path, stored = self._stored.get(attempt[:3], next(iter(self._stored.values())))
        if stored["limits"] != self._limits(attempt):
            self._refuse("a limit or the tolerance has changed")
        if attempt[:3] not in self._stored:
            return None
        result = Result.restore(stored["result"], path)
        return Run(attempt, result, stored["cpu_seconds"], stored["error"])

    def save(self, run: Run) -> Run:
        if self._folder is not None:
            case, method, seed = key = run.attempt[:3]
            stored = {
                "format": RUN_FORMAT, "case": case, "method": method, "seed": seed,
                "model": self._models[case], "identity": self._bench.contenders[method].identity,
                "limits": self._limits(run.attempt), "cpu_seconds": run.cpu_seconds,
                "error": run.error, "result": run.result.to_dict(),
            }  # fmt: skip
            name = hashlib.sha256(json.dumps(key).encode()).hexdigest()[:16]
            write_text(self._folder / f"run_{name}.json", json.dumps(stored) + "\n")
        return run
