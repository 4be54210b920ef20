"""Whole regions: reading and building, assignment, design, and the first run's compiling."""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import Process, as_options, equilane, header, parser, row, run_parts, run_process

import equilane as el

_BUILD = """
import json, resource, sys, time
import equilane as el
el.build
size = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
began, before = time.perf_counter(), size()
el.build(el.load(sys.argv[1], **dict(it.split("=") for it in sys.argv[2:])))
print(json.dumps([time.perf_counter() - began, size() - before]))
"""


def _cost(process: Process) -> tuple[str, str]:
    return f"{process.seconds:.1f}", f"{process.megabytes:,.0f}"


def _built(case: object, **settings: object) -> Process:
    given = (f"{name}={it}" for name, it in settings.items())
    return run_process(sys.executable, "-c", _BUILD, case, *given)


def _austin(data: Path, folder: Path) -> dict[str, object]:
    """With synthetic zones, and each of the first links as a project."""
    files = [data / "tntp" / f"Austin_sdb_{part}.txt" for part in ("net", "trips")]
    persons, share, jobs = np.random.default_rng(0).random((3, 1117))
    zones = {"persons": 2000 * persons, "protected_persons": 2000 * persons * share}
    table = pd.DataFrame({"zone": range(1, 1118), **zones, "amenities": 1000 * jobs})
    table.to_csv(folder / "zones.csv", index=False)
    links = el.read_traffic(*files)[0].link_table().drop_duplicates(["from", "to"], keep=False)
    projects = links.tail(20).rename(columns={"link": "project"}).assign(added_capacity=900)
    projects.to_csv(folder / "projects.csv", index=False)
    tables = {name: folder / f"{name}.csv" for name in ("zones", "projects")}
    return {"network": files[0], "demand": files[1], **tables, "count": 5}


def _with_three_groups(chicago: Path, zones: pd.DataFrame, folder: Path) -> dict[str, object]:
    """Synthetic values of time, and a gate at each project."""
    zones = zones.rename(columns={"protected_persons": "low_persons"})
    gates = pd.read_csv(chicago / "projects.csv").rename(columns={"project": "gate"})
    tables = {
        "zones": zones.assign(high_persons=(zones["persons"] - zones["low_persons"]) // 3),
        "gates": gates[["gate", "from", "to"]],
        "groups": pd.DataFrame(
            {"group": ["low", "other", "high"], "value_of_time": [0.15, 0.4, 1]}
        ),
    }
    files = {name: folder / f"priced_{name}.csv" for name in tables}
    for name, table in tables.items():
        table.to_csv(files[name], index=False)
    settings = {"max_toll": 5, "elasticity": 0.3, "distance_factor": 0.25, "trip_decay": 0.13}
    return {"network": chicago / "ChicagoRegional_net.tntp", **files, **settings}


def building(options: argparse.Namespace) -> None:
    """Whole processes that read a case and build its model, with access."""
    chicago = options.data / "chicago_regional"
    header("Case", "Seconds", "MB", "Seconds after the imports", "MB after them")
    with tempfile.TemporaryDirectory() as name:
        zones = pd.read_csv(chicago / "zones.csv")
        zones.sample(frac=10**-0.5, random_state=0).to_csv(
            few := Path(name, "few.csv"), index=False
        )
        priced = _with_three_groups(chicago, zones, Path(name))
        austin = _austin(options.data, Path(name))
        for shown, process in {
            "Chicago Regional": _built(chicago),
            "as road-pricing, with three groups": _built("road-pricing", **priced),
            "with a tenth of its pairs": _built(chicago, zones=few),
            "Austin": _built("road-design", **austin, objective="access_protected"),
        }.items():
            row(shown, *_cost(process), f"{process.json[0]:.1f}", f"{process.json[1]:,.0f}")


def assignment(options: argparse.Namespace) -> None:
    """`assign` on Chicago Regional, to a gap of 1e-6."""
    folder = options.data / "chicago_regional"
    case = {"zones": folder / "zones.csv", "toll_factor": 0.1, "distance_factor": 0.25}
    command = (
        "assign",
        folder / "ChicagoRegional_net.tntp",
        *as_options(case | {"trip_decay": 0.13}),
    )
    header("Threads", "Beckmann", "Solve, s", "Whole process, s", "MB")
    equilane(*command, "--max-iterations", 2)
    for threads in (1, 2):
        process = equilane(*command, "--gap", 1e-6, "--workers", threads, "--json")
        solved = process.json
        row(threads, f"{solved['beckmann']:,.0f}", f"{solved['seconds']:.1f}", *_cost(process))


def design(options: argparse.Namespace) -> None:
    """Whole commands that choose 5 of Chicago Regional's projects, and save the report."""
    header("Objective", "Today", "Plan", "Error", "Evaluations", "Found at, s", "Seconds", "MB")
    for objective in options.objectives:
        with tempfile.TemporaryDirectory() as out:
            process = equilane(
                "solve", options.data / "chicago_regional", "--set", f"objective={objective}",
                "--time-limit", options.seconds, "--out", out, "--json",
            )  # fmt: skip
            sizes = {it.name: round(it.stat().st_size / 1e6, 1) for it in Path(out).iterdir()}
        result = process.json
        values = (
            f"{it:,.7g}" for it in (result["metrics"][f"{objective}_before"], result["objective"])
        )
        effort = result["evaluations"], f"{result['history'][-1][1]:.0f}"
        row(f"`{objective}`", *values, f"{result['objective_error']:.0g}", *effort, *_cost(process))
        print(f"{result['review']['summary']} Files, in MB: {sizes}", file=sys.stderr)


def first_run(options: argparse.Namespace) -> None:
    """The demo, with no compiled kernels and then with them."""
    header("Kernels", "Seconds", "MB")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        for kernels in ("to be compiled", "cached"):
            row(kernels, *_cost(equilane("compare", "sioux-falls-ej")))
        del os.environ["NUMBA_CACHE_DIR"]


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--seconds", type=float, default=900, help="each design's time limit")
    arguments.add_argument("--objectives", nargs="+", default=["z5", "access_protected"])
    run_parts([building, assignment, design, first_run], arguments)
