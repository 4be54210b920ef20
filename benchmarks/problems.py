"""Each problem's own cases. A time covers reading, building and solving, with warm kernels."""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd
from common import equilane, header, parser, row, run_parts, timed

import equilane as el
from equilane.instances.case_file import BUNDLED

_COLUMNS = ("Case", "Method", "Status", "Objective", "Gap", "Seconds")


def _solve(case: Any, method: str, options: Any = None, **settings: Any) -> el.Result:
    result, seconds = timed(
        lambda: el.solve(el.build(el.load(case, **settings)), method, **(options or {}))
    )
    plain = [f"{name}={it}" for name, it in settings.items() if isinstance(it, str | int | float)]
    name = ", ".join([Path(case).name, *plain])
    way = ", ".join([method, *(f"{name}={it}" for name, it in (options or {}).items())])
    gap = "" if result.gap is None else f"{result.gap:.1e}"
    objective = "" if result.objective is None else f"{result.objective:.8g}"
    row(name, way, result.status, objective, gap, f"{seconds:.1f}")
    return result


def road_design(options: argparse.Namespace) -> None:
    """Road design."""
    header(*_COLUMNS)
    _solve("sioux-falls-ej", "enumerate")


def signals(options: argparse.Namespace) -> None:
    """Signal timing and capacity design."""
    header(*_COLUMNS)
    for mode in ("crisp", "equity", "fuzzy"):
        _solve("grid-signals", "ipopt", mode=mode, max_ratio=9.18)
    for mode in ("crisp", "equity", "fuzzy"):
        _solve("sioux-falls-signals", "auto", mode=mode)
    network = options.data / "design" / "harker_friesz_net.txt"
    for trips in (5, 10):
        demand = pd.DataFrame({"origin": [1, 2], "destination": [2, 1], "trips": [1, 2]})
        costs = {"investment_cost": 20, "max_added_capacity": 20}
        _solve(
            "capacity-design", "ipopt", network=network, demand=demand, demand_scale=trips, **costs
        )


def toll_road(options: argparse.Namespace) -> None:
    """Toll roads. Each time includes the six solves for the values of recourse and information."""
    header(*_COLUMNS)
    _solve("toll-corridor", "ipopt")
    _solve("toll-corridor", "ipopt", closed_form=False)
    _solve("sioux-falls-toll", "auto")


def accessibility(options: argparse.Namespace) -> None:
    """Accessibility. The time includes the normalizing solves. The GA runs on ten seeds."""
    header(
        "Case",
        "Equity",
        "Status",
        "Objective",
        "Seconds",
        "Published plan",
        "GA's worst",
        "GA hits",
    )
    for name in ("regional-1", "regional-2", "regional-3"):
        for equity in ("none", "lowest", "gini", "theil"):
            model, building = timed(el.build, el.load(name, equity=equity))
            best, solving = timed(el.solve, model, "exact")
            published = el.evaluate(model, BUNDLED / name / f"published-{equity}.json")
            found = [el.solve(model, "ga", seed=seed).objective or 0.0 for seed in range(10)]
            top = max(best.objective or 0.0, *found)
            hits = sum(it >= top * (1 - 1e-6) for it in found)
            figures = f"{top:.7g}", f"{building + solving:.1f}", f"{published.objective:.7g}"
            row(name, equity, best.status, *figures, f"{min(found):.7g}", hits)
    print()
    header(*_COLUMNS)
    with tempfile.TemporaryDirectory() as folder:
        equilane("generate", "road-accessibility", "--links", 200, "--out", f"{folder}/200-links")
        _solve(f"{folder}/200-links", "ga")


def transit(options: argparse.Namespace) -> None:
    """Bus frequencies."""
    roanoke, porto = options.data / "transit/roanoke", options.data / "transit/porto_alegre"
    makers = {
        "Roanoke": [
            "import-gtfs",
            roanoke / "gtfs",
            "--zones",
            roanoke / "zones_with_centroids.csv",
        ],
        "Porto Alegre": [
            "import-gtfs",
            porto / "poa_eptc.zip",
            "--zones",
            porto / "poa_hexgrid.csv",
        ],
        "Synthetic, 200 × 50 × 115": [
            *("generate", "transit-frequency"),
            *("--origins", 200, "--destinations", 50, "--routes", 115),
        ],
    }
    print("\nAs whole processes:\n")
    header("Case", "Making it, s", "GA, s", "MB", "Variation today", "In the plan")
    for name, command in makers.items():
        with tempfile.TemporaryDirectory() as folder:
            made = equilane(*command, "--out", folder)
            run = equilane("solve", folder, "--method", "ga", "--json")
        scores = (f"{run.json['metrics'][it]:.4g}" for it in ("variation_before", "variation"))
        row(name, f"{made.seconds:.1f}", f"{run.seconds:.1f}", f"{run.megabytes:.0f}", *scores)


if __name__ == "__main__":
    for warming in ("sioux-falls-ej", "regional-1"):
        el.solve(el.build(warming), "exact", time_limit=1)
    run_parts([road_design, signals, toll_road, accessibility, transit], parser(__doc__))
