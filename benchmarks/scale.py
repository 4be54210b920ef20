"""Starting up, warm starts, design on Chicago Sketch, and growth with size."""

import argparse
import statistics
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from common import CHICAGO_FACTORS, as_options, equilane, header, parser, row, run_parts, timed

import equilane as el
from equilane.evaluation.task import Task
from equilane.followers.equilibrium.assignment import assign


def startup(options: argparse.Namespace) -> None:
    """Whole processes, with the kernels cached: the median of nine."""
    header("Command", "Seconds")
    network = options.data / "tntp" / "SiouxFalls_net.tntp"
    for shown, command in (("--help", ["--help"]), ("assign SiouxFalls", ["assign", network])):
        equilane(*command)
        row(f"`{shown}`", f"{statistics.median(equilane(*command).seconds for _ in range(9)):.2f}")


def _write_chicago(data: Path, folder: Path) -> tuple[dict[str, object], list[str]]:
    """The settings of a case, and its candidates from the most congested down.

    The candidates are the 100 most congested links, each to be widened by half. The protected
    shares are synthetic: one seeded draw for each origin.
    """
    files = [data / "tntp" / f"ChicagoSketch_{part}.tntp" for part in ("net", "trips")]
    demand = el.read_traffic(*files)[1]
    trips = pd.DataFrame(demand.pairs, columns=["origin", "destination"]).assign(trips=demand.trips)
    origin, names = pd.factorize(trips["origin"])
    trips["protected_share"] = np.random.default_rng(0).beta(1, 3, len(names))[origin].round(3)
    trips.to_csv(folder / "synthetic_shares.csv", index=False)
    links = el.assign(*files, gap=1e-8, **CHICAGO_FACTORS).links
    busiest = links.loc[(links["flow"] / links["capacity"]).nlargest(100).index]
    projects = busiest[["from", "to"]].assign(
        project=busiest["link"], added_capacity=busiest["capacity"] / 2
    )
    projects.to_csv(folder / "projects.csv", index=False)
    tables = {"demand": folder / "synthetic_shares.csv", "projects": folder / "projects.csv"}
    settings = {"network": files[0], **tables, "objective": "z5", "count": 10, **CHICAGO_FACTORS}
    return settings, list(projects["project"])


def warm_start(options: argparse.Namespace) -> None:
    """Chicago Sketch to a gap of 1e-6, after each one of the 100 projects."""
    with tempfile.TemporaryDirectory() as folder:
        case = el.load("road-design", **_write_chicago(options.data, Path(folder))[0])
    roads = Task.of(el.build(case)).bilevel.dependent[0].responder
    today = roads(np.zeros(100), 1e-6)
    times = np.array(
        [[timed(roads, plan, 1e-6, near)[1] for near in (None, today)] for plan in np.eye(100)]
    )
    cold, warm = times.mean(axis=0)
    shares = times[:, 1] / times[:, 0]
    header("Cold, s", "Warm, s", "Ratio of the means", "Ratio in 9 of 10, at most")
    row(f"{cold:.3f}", f"{warm:.3f}", f"{warm / cold:.2f}", f"{np.quantile(shares, 0.9):.2f}")


def chicago(options: argparse.Namespace) -> None:
    """Choosing 10 of 100 projects on Chicago Sketch for z5, with synthetic protected shares."""
    with tempfile.TemporaryDirectory() as folder:
        settings, candidates = _write_chicago(options.data, Path(folder))
        model, seconds = timed(lambda: el.build(el.load("road-design", **settings)))
        rule, scoring = timed(el.evaluate, model, {"build": candidates[:10]})
        print(f"Reading and building: {seconds:.1f} s. Scoring a plan: {scoring:.1f} s.")
        print(f"z5 today: {rule.metrics['z5_before']:.5f}.")
        print(f"With the 10 most congested candidates widened: {rule.objective:.5f}.\n")
        header("Workers", "GA's z5", "Evaluations", "Seconds", "A second", "MB")
        for workers in (1, 2):
            search = ["--method", "ga", "--time-limit", options.seconds, "--workers", workers]
            process = equilane("solve", "road-design", *as_options(settings), *search, "--json")
            result = process.json
            effort = f"{result['evaluations']:,}", f"{result['seconds']:.0f}"
            rate = f"{result['evaluations'] / result['seconds']:.1f}"
            row(workers, f"{result['objective']:.5f}", *effort, rate, f"{process.megabytes:.0f}")


def twins(options: argparse.Namespace) -> None:
    """Winnipeg to a gap of 1e-10, with each link split into two parallel ones."""
    files = [options.data / "tntp" / f"Winnipeg_{part}.tntp" for part in ("net", "trips")]
    network, demand = el.read_traffic(*files)
    header("Links", "Solve, s")
    for name, parts in {
        "as published": [(1, 1)],
        "equal twins": [(0.5, 1), (0.5, 1)],
        "unequal twins": [(0.4, 1), (0.6, 1.01)],
    }.items():
        links = tuple(
            replace(
                it,
                name=f"{it.name}/{at}",
                capacity=it.capacity * share,
                free_flow_time=it.free_flow_time * slower,
            )
            for it in network.links
            for at, (share, slower) in enumerate(parts)
        )
        times = [assign(replace(network, links=links), demand).seconds for _ in range(5)]
        row(name, f"{statistics.median(times):.2f}")


def roanoke(options: argparse.Namespace) -> None:
    """Whole processes that choose 2 of Roanoke's 10 projects, and save the report."""
    folder = options.data / "roanoke_am"
    header("Objective", "Status", "Value", "Seconds", "MB")
    for settings in (
        {"objective": "z5"},
        {"objective": "access_protected", "zones": folder / "zones.csv"},
    ):
        with tempfile.TemporaryDirectory() as out:
            process = equilane("solve", folder, *as_options(settings), "--out", out, "--json")
        figures = (
            f"{process.json['objective']:,.6f}",
            f"{process.seconds:.1f}",
            f"{process.megabytes:.0f}",
        )
        row(f"`{settings['objective']}`", process.json["status"], *figures)


def _write_grid(folder: Path, side: int, pairs: int) -> tuple[Path, Path]:
    """A synthetic grid of two-way streets with 200 zones. A finer one has narrower streets."""
    random = np.random.default_rng(0)
    nodes = np.arange(side * side).reshape(side, side)
    ends = np.vstack(
        [np.column_stack([it[:-1].ravel(), it[1:].ravel()]) for it in (nodes, nodes.T)]
    )
    links = pd.DataFrame(np.vstack([ends, ends[:, ::-1]]), columns=["from", "to"])
    links["capacity"] = random.uniform(0.5, 1.5, len(links)) * 40_000 / side
    links["free_flow_time"] = random.uniform(0.5, 1.5, len(links)) * 30 / side
    zones = random.choice(nodes.size, 200, replace=False)
    chosen = random.choice(np.argwhere(~np.eye(200, dtype=bool)), pairs, replace=False)
    trips = pd.DataFrame(zones[chosen], columns=["origin", "destination"])
    links.to_csv(folder / "links.csv", index=False)
    trips.assign(trips=100_000 / pairs).to_csv(folder / "trips.csv", index=False)
    return folder / "links.csv", folder / "trips.csv"


def growth(options: argparse.Namespace) -> None:
    """`assign` to a gap of 1e-6 on synthetic grids, on one thread."""
    header("Links", "Pairs with trips", "Trips", "Iterations", "Solve, s", "Whole process, s", "MB")
    for side, pairs, scale in ((23, 3000, 1), (23, 30_000, 1), (23, 3000, 10), (72, 3000, 1)):
        with tempfile.TemporaryDirectory() as folder:
            files = _write_grid(Path(folder), side, pairs)
            run = equilane(
                "assign", *files, "--gap", 1e-6, "--set", f"demand_scale={scale}", "--json"
            )
        assert run.json["converged"]
        size = f"{4 * side * (side - 1):,}", f"{pairs:,}", f"{100_000 * scale:,}"
        solve = run.json["iterations"], f"{run.json['seconds']:.2f}"
        row(*size, *solve, f"{run.seconds:.1f}", f"{run.megabytes:.0f}")


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--seconds", type=float, default=600, help="the GA's time on Chicago")
    run_parts([startup, warm_start, chicago, roanoke, twins, growth], arguments)
