"""Transit design with waits and transfers: a proof, two cities, and times beside AequilibraE."""

import argparse
import importlib.util
import os
import tempfile
from itertools import pairwise, permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from common import equilane, header, parser, row, run_parts, timed

import equilane as el
from equilane.followers.kinds import responder_of
from equilane.models.transit_network import TransitCity

# The last two are our own.
MANDL = (
    "1-2-3-6-8-10-11-12", "2-5-4-6-8-10-13-11", "9-15-7-10-8-6-4-12", "4-2-3-6-15-7-10-14",
    "1-2-4-5", "9-15-8-10-14-13",
)  # fmt: skip
CITIES = {
    "Roanoke": ("roanoke/gtfs", "roanoke/zones_with_centroids.csv"),
    "Porto Alegre": ("porto_alegre/poa_eptc.zip", "porto_alegre/poa_hexgrid.csv"),
}


def proof(options: argparse.Namespace) -> None:
    """Six routes on Mandl's network, at 1 to 12 an hour, with 40 buses."""
    folder = options.data / "transit/mandl"
    links = pd.read_csv(folder / "mandl1_links.txt", dtype=str).to_numpy()
    minutes = {(tail, head): float(time) for tail, head, time in links}
    rows = [
        (route, way, *ends, minutes[ends])
        for route in MANDL
        for way in (1, -1)
        for ends in pairwise(route.split("-")[::way])
    ]
    segments = pd.DataFrame(rows, columns=["route", "pattern", "from", "to", "minutes"])
    routes = segments.groupby("route", sort=False)["minutes"].sum().rename("cycle_minutes")
    tables = {"segments": segments, "routes": routes.reset_index()}
    limits = {"min_frequency": 1, "max_fleet": 40}
    case = el.load("transit-network", **tables, demand=folder / "mandl1_demand.txt", **limits)
    header("Method", "Status", "Mean time", "Plan", "Seconds")
    for method in ("exact", "ga"):
        result, seconds = timed(el.solve, el.build(case), method)
        plan = ", ".join(f"{it:g}" for it in result.design["frequency"].values())
        row(f"`{method}`", result.status, f"{result.objective:.6f}", plan, f"{seconds:.1f}")


def _imported(data: Path, city: str, folder: str, problem: str = "transit-network") -> float:
    feed, zones = (data / "transit" / it for it in CITIES[city])
    options = "--zones", zones, "--problem", problem, "--out", folder
    return equilane("import-gtfs", feed, *options).seconds


def cities(options: argparse.Namespace) -> None:
    """From the feed to a plan, as whole processes, with `--time-limit 120`."""
    header(
        "City",
        "Import, s",
        "Solve, s",
        "MB",
        "Fit, minutes",
        "Buses",
        "By the timetable",
        "Access",
        "By the timetable",
    )
    for city, more in (("Roanoke", ("--set", "max_fleet=32")), ("Porto Alegre", ())):
        with tempfile.TemporaryDirectory() as folder:
            seconds = _imported(options.data, city, folder)
            run = equilane("solve", folder, "--time-limit", 120, "--json", *more)
        metrics = run.json["metrics"]
        names = "fleet", "timetable_fleet", "access_protected", "timetable_access_protected"
        changes = (f"{metrics[f'{it}_before']:,.0f} → {metrics[it]:,.0f}" for it in names)
        effort = (f"{it:.0f}" for it in (seconds, run.seconds, run.megabytes))
        row(city, *effort, f"{metrics['timetable_error']:.1f}", *changes)


def routes(options: argparse.Namespace) -> None:
    """Roanoke's routes, drawn anew within today's route minutes, with `--time-limit 20`."""
    with tempfile.TemporaryDirectory() as folder:
        _imported(options.data, "Roanoke", folder, "transit-routes")
        metrics = equilane("solve", folder, "--time-limit", 20, "--json").json["metrics"]
    header("Metric", "Today", "In the plan")
    for name in ("access_protected", "route_minutes"):
        row(f"`{name}`", f"{metrics[f'{name}_before']:,.0f}", f"{metrics[name]:,.0f}")


def times(options: argparse.Namespace) -> None:
    """The times between all zones that have a stop, on all cores: the solve alone."""
    if importlib.util.find_spec("aequilibrae") is None:
        print("Skipped: pip install aequilibrae")
        return
    header("City", "Pairs", "Ours, s", "AequilibraE, s", "Ratio", "Largest difference, minutes")
    for city in CITIES:
        with tempfile.TemporaryDirectory() as folder:
            _imported(options.data, city, folder)
            data = el.load(folder, connections=None).data
        zones = list(dict.fromkeys(walk.start for walk in data.network.access))
        frequency = {name: line.existing_frequency for name, line in data.routes.items()}
        model = pyo.ConcreteModel()
        model.riders = block = pyo.Block()
        trips = dict.fromkeys(permutations(zones, 2), 1.0)
        el.add_transit(block, data.network, frequency, trips)
        # The first solve loads the kernel. Each has its own responder, which would keep its answer.
        for _ in range(2):
            response, ours = timed(responder_of(block, []), np.empty(0), 0.0)
        skims, theirs = _hyperpaths(data, zones)
        found = response.outputs[: len(trips)]
        miss = np.abs(skims[~np.eye(len(zones), dtype=bool)] - found)[found < np.inf].max()
        assert miss < 1e-6, f"the two codes' times differ by {miss} minutes"
        seconds = f"{ours:.3g}", f"{theirs:.3g}", f"{ours / theirs:.2f}"
        row(city, f"{len(trips):,}", *seconds, f"{miss:.1g}")


def _hyperpaths(data: TransitCity, zones: list[str]) -> tuple[np.ndarray, float]:
    """AequilibraE's times and seconds. Its wait is 1 / frequency, so ours is 30 times that."""
    from aequilibrae.paths import HyperpathGenerating

    ends = [(side, zone) for side in ("from", "to") for zone in zones]
    nodes, rows = {node: at for at, node in enumerate(ends)}, []
    for step in data.network.steps():
        ride = data.network.rides[step.ride]
        frequency = ride.share * data.routes[ride.route].existing_frequency / 30
        rows.append((
            nodes.setdefault(step.tail, len(nodes)),
            nodes.setdefault(step.head, len(nodes)),
            step.minutes + (ride.minutes if step.kind in ("stay", "alight") else 0),
            frequency if step.kind == "board" else np.inf,
        ))  # fmt: skip
    starts, stops = np.arange(len(ends)).reshape(2, -1)
    paths = HyperpathGenerating(
        pd.DataFrame(rows, columns=["tail", "head", "trav_time", "freq"]),
        skim_cols=["trav_time"],
        o_vert_ids=starts,
        d_vert_ids=stops,
        nodes_to_indices=np.arange(len(nodes)),
    )
    origin, destination = np.array(list(permutations(starts, 2))).T
    trips = origin, destination + len(zones), np.ones(len(origin))
    _, seconds = timed(paths.assign, *trips, threads=os.cpu_count())
    return paths.skim_matrix.matrices[:, :, 0], seconds


if __name__ == "__main__":
    run_parts([proof, cities, routes, times], parser(__doc__))
