"""Linear exports of Sioux Falls, solved by HiGHS at its defaults for at most 300 s each."""

import tempfile
from pathlib import Path
from typing import Any

import highspy
from common import header, parser, row, timed

import equilane as el


def _solve_outside(name: str, model: Any) -> None:
    with tempfile.TemporaryDirectory() as folder:
        highs, solution = highspy.Highs(), Path(folder, "plan.sol")
        highs.silent()
        highs.setOptionValue("time_limit", 300.0)
        highs.readModel(str(el.export(model, Path(folder, "plan.mps"))[0]))
        _, seconds = timed(highs.run)
        status = highs.modelStatusToString(highs.getModelStatus())
        if not highs.getSolution().value_valid:
            return row(name, f"{highs.getNumCol():,}", "no plan", f"{seconds:.0f}", "", "")
        highs.writeSolution(str(solution), 0)
        found = el.evaluate(model, solution)
    true, best = found.objective, el.solve(model, time_limit=60).objective
    assert true is not None
    assert best is not None
    errors = (
        f"{abs(one / other - 1):.2%}"
        for one, other in ((found.details["claimed_objective"], true), (true, best))
    )
    return row(name, f"{highs.getNumCol():,}", status, f"{seconds:.0f}", *errors)


def main() -> None:
    data = parser(__doc__).parse_args().data
    header(
        "Case", "Columns", "HiGHS ends", "Seconds", "Its objective is off by", "Its plan is off by"
    )
    model = el.build(el.load("sioux-falls-ej", count=2))
    model.build["2-6"].fix(0)
    _solve_outside("the README's", model)
    for count in (3, 10, 20):
        _solve_outside(f"{count} links", el.build(el.load("sioux-falls-ej", count=count)))
    _solve_outside("twice the trips", el.build(el.load("sioux-falls-ej", demand_scale=2)))
    for name in ("sioux_falls_76", "anaheim_40"):
        _solve_outside(name, el.build(data / "equity" / name))


if __name__ == "__main__":
    main()
