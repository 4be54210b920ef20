"""Our GA, each paper's GA and pymoo's on each paper's case, at equal evaluations."""

from pathlib import Path

import numpy as np
import pandas as pd
from common import header, parser, row
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.operators.sampling.rnd import IntegerRandomSampling
from pymoo.optimize import minimize

import equilane as el

_CASES = {
    "sioux-falls-ej": {"count": 10},
    "grid-signals": {},
    "toll-corridor": {},
    "regional-3": {"equity": "gini"},
    "synthetic-transit": {},
}
_EVALUATIONS = 5000


def _pymoo(problem: el.SearchProblem, seed: int) -> None:
    """At its defaults, or for whole numbers with the operators that its manual gives."""
    algorithm = GA()
    if problem.is_integer.all():
        whole = {"prob": 1.0, "eta": 3.0, "vtype": float, "repair": RoundingRepair()}
        algorithm = GA(
            sampling=IntegerRandomSampling(), crossover=SBX(**whole), mutation=PM(**whole)
        )
    minimize(problem.as_pymoo(), algorithm, ("n_gen", 1000), seed=seed)


def _swaps(problem: el.SearchProblem, seed: int) -> None:
    """One plan a call, which is the dearest way to ask."""
    random, plan = np.random.default_rng(seed), 1.0 * (np.arange(len(problem.names)) < 10)
    best = np.inf
    for dropped, added in random.random((100 * _EVALUATIONS, 2)):
        trial, built, others = plan.copy(), plan.nonzero()[0], (plan == 0).nonzero()[0]
        trial[[built[int(dropped * len(built))], others[int(added * len(others))]]] = 0, 1
        if (value := problem.score(trial)[0][0]) < best + 0.02:
            plan, best = trial, value


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--out", type=Path, default=Path("build/heuristics"))
    arguments.add_argument("--workers", type=int, default=1)
    options = arguments.parse_args()
    models = {name: el.build(el.load(name, **settings)) for name, settings in _CASES.items()}
    study = el.benchmark(
        models,
        {"ours": "ga", "the paper's": "paper", "pymoo's": _pymoo},
        out=options.out,
        resume=True,
        max_evaluations=_EVALUATIONS,
        workers=options.workers,
    )
    header("Case", "GA", "Feasible", "Best", "Mean", "Found the best", "Evaluations")
    for own in study.summary.to_dict("records"):
        values = ("" if pd.isna(own[name]) else f"{own[name]:,.8g}" for name in ("best", "mean"))
        found, effort = round(own["seeds_found"] * own["runs"]), f"{own['evaluations']:,}"
        row(own["case"], own["method"], own["feasible"], *values, found, effort)
    print()
    header("On sioux-falls-ej", "Milliseconds a plan")
    for method in ("ga", _swaps):
        runs = [
            el.solve(models["sioux-falls-ej"], method, seed=seed, max_evaluations=2500)
            for seed in range(9)
        ]
        cost = np.median([result.seconds / result.evaluations for result in runs])
        row(runs[0].method, f"{1000 * cost:.3f}")


if __name__ == "__main__":
    main()
