"""What a benchmark's runs show: a summary, rank tests, convergence curves and a profile."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from ..evaluation.task import Task
from ..models.arrays import Fields, Floats
from ..reports.benchmark import Benchmark
from ..reports.study import Chart, Series
from .runs import Run, drop_refuted_bounds, is_level, same_within, value_of

_POINTS, _SIGNIFICANT = 60, 0.05


class _Case:
    def __init__(self, name: str, runs: Sequence[Run], task: Task) -> None:
        self.name, self.sign, self.same = name, task.bilevel.sign, same_within(task)
        drop_refuted_bounds([run.result for run in runs], task)
        self.best = min(value_of(run.result) for run in runs)
        self.by_method: dict[str, list[Run]] = defaultdict(list)
        for run in runs:
            self.by_method[run.attempt.method].append(run)

    def values(self, method: str) -> Floats:
        """To minimize. Those that are level with the best known are that."""
        values = (value_of(run.result) for run in self.by_method[method])
        return np.array(
            [self.best if is_level(own, self.best, self.same) else own for own in values]
        )

    def steps(self, run: Run) -> list[tuple[int, float, float]]:
        """The evaluations, the seconds and the value to minimize, each time that it improved."""
        result = run.result
        steps = [(count, seconds, self.sign * value) for count, seconds, value in result.history]
        return [*steps, (result.evaluations, result.seconds, value_of(result))] * (not run.error)

    def seconds_to_best(self, run: Run) -> float:
        if not (
            value_of(run.result) < math.inf and is_level(value_of(run.result), self.best, self.same)
        ):
            return math.inf
        return next(
            time for _, time, value in self.steps(run) if is_level(value, self.best, self.same)
        )

    def summary(self, method: str) -> Fields:
        runs = self.by_method[method]
        values = pd.Series([value_of(run.result) for run in runs]).replace(math.inf, math.nan)
        times = pd.Series(map(self.seconds_to_best, runs)).replace(math.inf, math.nan)
        return {
            "case": self.name,
            "method": method,
            "runs": len(runs),
            "feasible": int(values.count()),
            "best": self.sign * values.min(),
            "mean": self.sign * values.mean(),
            "spread": values.std(),
            "gap_to_best": (values.mean() - self.best) / (abs(self.best) or 1.0),
            "seeds_found": times.count() / len(runs),
            "seconds_to_best": times.dropna().median(),
            "evaluations": round(float(np.mean([run.result.evaluations for run in runs]))),
            "seconds": float(np.mean([run.result.seconds for run in runs])),
        }

    def tests(self) -> Iterator[Fields]:
        """Mann and Whitney's U for each two methods, with Holm's correction within the case."""
        from scipy.stats import mannwhitneyu

        found = []
        for one, other in combinations(self.by_method, 2):
            ones, others = (np.minimum(self.values(method), 1e300) for method in (one, other))
            is_tied = len({*ones, *others}) == 1
            worse, chance = (
                (len(ones) * len(others) / 2, 1.0) if is_tied else mannwhitneyu(ones, others)
            )
            found.append((float(chance), one, other, 1 - worse / (len(ones) * len(others))))
        corrected = 0.0
        for rank, (chance, one, other, wins) in enumerate(sorted(found)):
            corrected = min(max(corrected, chance * (len(found) - rank)), 1.0)
            better = (one if wins > 0.5 else other) if corrected < _SIGNIFICANT else "neither"
            yield {
                "case": self.name,
                "method": one,
                "against": other,
                "wins": wins,
                "p_value": corrected,
                "better": better,
            }

    def convergence(self) -> Chart:
        most = max(run.result.evaluations for runs in self.by_method.values() for run in runs)
        counts, series = np.unique(np.geomspace(1, max(most, 1), _POINTS).round()), []
        for method, runs in self.by_method.items():
            curves = [
                [min((v for n, _, v in steps if n <= count), default=math.inf) for count in counts]
                for steps in map(self.steps, runs)
            ]
            low, middle, high = self.sign * np.quantile(curves, (0, 0.5, 1), axis=0, method="lower")
            band = list(zip(low.tolist(), high.tolist(), strict=True))
            series.append(
                Series(label=method, x=counts.tolist(), y=middle.tolist(), style="steps", band=band)
            )
        return Chart(
            title=f"{self.name}: the median and range over seeds",
            x_label="Plans scored",
            y_label="Best objective so far",
            series=series,
            is_logarithmic=True,
        )


def _profile(cases: Sequence[_Case], methods: Sequence[str]) -> Chart:
    """After Dolan and Moré (2002). Each case and seed is one problem."""
    times: dict[object, dict[str, float]] = defaultdict(dict)
    for case in cases:
        for run in (run for runs in case.by_method.values() for run in runs):
            own = times[case.name, run.attempt.seed]
            own[run.attempt.method] = max(case.seconds_to_best(run), 1e-6)
    table = np.array([[own.get(method, math.inf) for method in methods] for own in times.values()])
    with np.errstate(invalid="ignore"):
        ratios = table / table.min(axis=1, keepdims=True)
    factors = np.unique([1.0, *ratios[np.isfinite(ratios)]])
    factors = np.append(factors, 1.5 * factors[-1])
    return Chart(
        title="Performance profile",
        x_label="Time to the best known plan, as a multiple of the quickest method's",
        y_label="Share of the runs",
        series=[
            Series(
                label=method,
                x=factors.tolist(),
                y=(own <= factors[:, None]).mean(1).tolist(),
                style="steps",
            )
            for method, own in zip(methods, ratios.T, strict=True)
        ],
        is_logarithmic=True,
    )


def _row(run: Run) -> Fields:
    result = run.result
    return {
        **dict(zip(("case", "method", "seed"), run.attempt, strict=False)),
        "objective": result.objective if result.is_feasible else None,
        "status": run.status,
        "bound": result.bound,
        "evaluations": result.evaluations,
        "cpu_seconds": run.cpu_seconds,
        "seconds": result.seconds,
        "message": run.error,
    }


def tabulated(runs: Sequence[Run], tasks: Mapping[str, Task]) -> Benchmark:
    names = dict.fromkeys(run.attempt.case for run in runs)
    cases = [
        _Case(name, [run for run in runs if run.attempt.case == name], tasks[name])
        for name in names
    ]
    methods = list(dict.fromkeys(run.attempt.method for run in runs))
    tables = {
        "summary": pd.DataFrame(
            [case.summary(method) for case in cases for method in case.by_method]
        ),
        "runs": pd.DataFrame(map(_row, runs)).astype({"objective": float, "bound": float}),
        "rank_tests": pd.DataFrame([test for case in cases for test in case.tests()]),
    }
    errors = {run.attempt[:2]: run.error for run in runs[::-1] if run.error}
    dropped = (said for run in runs for said in run.result.warnings if "was dropped" in said)
    return Benchmark(
        kind="benchmark",
        title=f"{len(runs):,} runs of {', '.join(methods)}",
        tables={name: table for name, table in tables.items() if len(table)},
        charts=[*(case.convergence() for case in cases), _profile(cases, methods)],
        notes=[
            "The best known plan of a case is the best of all its runs. `mean`, `spread` (the "
            "standard deviation) and `gap_to_best` are over the runs with a feasible plan. "
            "`seconds_to_best` is the median of those that found the best.",
            "The rank tests are Mann and Whitney's, with Holm's correction within each case. "
            "`wins` is the chance that a run of the method beats one of the other, with ties as "
            "half. `better` needs a p-value under 0.05.",
        ],
        warnings=[
            *(
                f"`{method}` raised an error on {case}: {error}"
                for (case, method), error in errors.items()
            ),
            *dict.fromkeys(dropped),
        ],
    )
