"""The exact method on the equity objectives and the papers' cases, for at most 120 s each."""

from typing import Any

from common import header, parser, row, timed

import equilane as el


def _prove(case: Any, **settings: Any) -> None:
    """The time covers the solves that set a scale too."""
    loaded = el.load(case, **settings)
    result, seconds = timed(lambda: el.solve(el.build(loaded), "exact", time_limit=120))
    name = ", ".join([result.case, *(f"{key}={it}" for key, it in settings.items())])
    shares = ("" if it is None else f"{it:.2%}" for it in (result.gap, result.gain_share))
    row(name, result.status, f"{result.objective:.8g}", *shares, f"{seconds:.1f}")


def main() -> None:
    data = parser(__doc__).parse_args().data
    el.solve(el.build("sioux-falls-ej"))
    header("Case", "Status", "Objective", "Gap", "Share of the gain", "Seconds")
    for objective in ("z5", "z1", "z2", "z6"):
        for count in (3, 5, 10, 20):
            _prove("sioux-falls-ej", objective=objective, count=count)
    for objective in ("z3", "z4", "z7", "z8", "z9"):
        for count in (3, 4, 5):
            _prove("sioux-falls-ej", objective=objective, count=count)
    for name in ("anaheim_40", "sioux_falls_76"):
        _prove(data / "equity" / name)
    for mode in ("crisp", "fuzzy"):
        _prove("grid-signals", mode=mode)
    for name in ("cordon-town", "toll-corridor", "synthetic-transit", "synthetic-corridors"):
        _prove(name)
    _prove("synthetic-transit", max_loss=0.2)
    for equity in ("none", "lowest", "gini", "theil"):
        for network in (1, 2, 3):
            _prove(f"regional-{network}", equity=equity)


if __name__ == "__main__":
    main()
