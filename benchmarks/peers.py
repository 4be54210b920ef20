"""Traffic assignment beside tap-b and AequilibraE, at the same gap and thread count.

Each time is the solve alone, as the program itself counts it, and the median of five runs
if one takes under ten seconds.
"""

import argparse
import importlib.util
import re
import statistics
import tempfile
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import (
    CHICAGO_FACTORS,
    as_options,
    equilane,
    header,
    parser,
    row,
    run_parts,
    run_process,
    timed,
)

import equilane as el


class Network(NamedTuple):
    name: str
    links: str
    gap: float
    factors: dict[str, float] = {}
    # The multiple of its trips.
    load: float = 1

    def files(self, data: Path) -> tuple[Path, Path]:
        if Path(self.links).is_absolute():
            return Path(self.links), Path(self.links).with_name("trips.txt")
        return data / "tntp" / self.links, data / "tntp" / self.links.replace("_net", "_trips")


NETWORKS = [
    Network("Sioux Falls", "SiouxFalls_net.tntp", 1e-10),
    Network("Anaheim", "Anaheim_net.tntp", 1e-10),
    Network("Winnipeg", "Winnipeg_net.tntp", 1e-10),
    Network("Chicago Sketch", "ChicagoSketch_net.tntp", 1e-10, CHICAGO_FACTORS),
    Network("Austin", "Austin_sdb_net.txt", 1e-6),
]


# Each group's value of time and its share of every pair's trips.
GROUPS = {"low": (0.15, 0.3), "other": (0.4, 0.5), "high": (1.0, 0.2)}


class Solve(NamedTuple):
    seconds: float
    beckmann: float
    megabytes: float


def _ours(network: Network, data: Path, threads: int) -> Solve:
    settings = [
        "--gap",
        network.gap,
        "--workers",
        threads,
        *as_options(network.factors | {"demand_scale": network.load}),
    ]
    process = equilane("assign", *network.files(data), *settings, "--json")
    assert process.json["relative_gap"] <= network.gap
    return Solve(process.json["seconds"], process.json["beckmann"], process.megabytes)


def _theirs(binary: Path, network: Network, data: Path, threads: int) -> Solve:
    """tap-b's own time leaves out its first loading and its gap checks. Ours has both."""
    factors = {name.replace("_", " ").upper(): it for name, it in network.factors.items()}
    settings = {
        "NETWORK FILE": "net.txt",
        "TRIPS FILE": "trips.txt",
        "FILE PATH": "./",
        "CONVERGENCE GAP": network.gap,
        "GAP FUNCTION": "RELATIVE GAP",
        "MAX ITERATIONS": 5000,
        "DEMAND MULTIPLIER": network.load,
        "NUMBER OF THREADS": threads,
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for copy, original in zip(("net.txt", "trips.txt"), network.files(data), strict=True):
            (folder / copy).write_text(_tags(factors) + original.read_text("utf-8"), "utf-8")
        (folder / "run.txt").write_text(_tags(settings), "utf-8")
        process = run_process(binary.resolve(), "run.txt", folder=folder)
    *_, last = re.finditer(r"gap (\S+), obj (\S+), time ([\d.]+)", process.output)
    assert float(last[1]) <= network.gap
    return Solve(float(last[3]), float(last[2]), process.megabytes)


def _tags(settings: dict[str, object] | dict[str, float]) -> str:
    return "".join(f"<{name}> {setting}\n" for name, setting in settings.items())


def tap_b(options: argparse.Namespace) -> None:
    """Beside tap-b (Algorithm B, in C)."""
    if options.tap_b is None:
        print("Skipped: give the path of your tap-b binary with --tap-b.")
        return
    columns = "Ours, s", "tap-b, s", "Ratio", "Ours, MB", "tap-b, MB"
    header("Network", "Trips", "Gap", "Threads", *columns)
    networks = NETWORKS.copy()
    if options.barcelona is not None:
        networks.insert(
            -1, Network("Barcelona", str(options.barcelona.resolve() / "net.txt"), 1e-8)
        )
    for plain, load, threads in product(networks, options.loads, options.threads):
        # Austin keeps tap-b busy for minutes even at its own trips.
        if load > 1 and plain.name == "Austin":
            continue
        network = plain._replace(load=load, gap=max(plain.gap, 1e-8 * (load > 1)))
        runs: list[tuple[Solve, Solve]] = []
        while len(runs) < (5 if not runs or runs[0][1].seconds < 10 else 1):
            own = _ours(network, options.data, threads)
            runs.append((own, _theirs(options.tap_b, network, options.data, threads)))
        ours, theirs = (Solve(*map(float, it)) for it in np.median(runs, axis=0))
        assert abs(ours.beckmann / theirs.beckmann - 1) < 10 * network.gap
        times = (
            f"{ours.seconds:.3g}",
            f"{theirs.seconds:.3g}",
            f"{ours.seconds / theirs.seconds:.2f}",
        )
        memory = f"{ours.megabytes:.0f}", f"{theirs.megabytes:.0f}"
        row(network.name, f"× {load:g}", f"{network.gap:g}", threads, *times, *memory)


def aequilibrae(options: argparse.Namespace) -> None:
    """Beside AequilibraE (biconjugate Frank-Wolfe), to a gap of 1e-6."""
    if importlib.util.find_spec("aequilibrae") is None:
        print("Skipped: pip install aequilibrae")
        return
    header("Network", "Threads", "Ours, s", "AequilibraE, s", "Ratio")
    threads = max(options.threads)
    for network in NETWORKS[:3]:
        files = network.files(options.data)
        ours = [el.assign(*files, gap=1e-6, workers=threads) for _ in range(5)]
        seconds = statistics.median(it.seconds for it in ours)
        theirs, total_time = _biconjugate(*files, threads)
        assert abs(total_time / ours[0].total_time - 1) < 1e-3
        row(network.name, threads, f"{seconds:.3g}", f"{theirs:.3g}", f"{seconds / theirs:.4f}")


def groups(options: argparse.Namespace) -> None:
    """Three groups on Chicago Sketch, with a synthetic toll of 2 on every tenth link."""
    network, demand = el.read_traffic(*NETWORKS[3].files(options.data))
    # AequilibraE refuses a free-flow time of zero.
    links = pd.DataFrame(network.links).rename(columns={"tail": "from", "head": "to"})
    links = links[["from", "to", "capacity", "free_flow_time", "b", "power"]].assign(
        free_flow_time=links["free_flow_time"].clip(lower=0.01), toll=2.0 * (links.index % 10 == 0)
    )
    trips = pd.DataFrame(demand.pairs, columns=["origin", "destination"]).assign(trips=demand.trips)
    shares = {f"{name}_share": share for name, (_, share) in GROUPS.items() if name != "other"}
    values = pd.DataFrame(
        {"group": list(GROUPS), "value_of_time": [it for it, _ in GROUPS.values()]}
    )
    header("Travellers", "Gap", "Seconds")
    for name, table, settings in (
        ("one group", trips, {"toll_factor": 1 / GROUPS["other"][0]}),
        ("three groups", trips.assign(**shares), {"groups": values}),
    ):
        ours = [el.assign(links, table, gap=1e-8, **settings) for _ in range(3)]
        row(name, "1e-8", f"{statistics.median(it.seconds for it in ours):.3g}")
    if importlib.util.find_spec("aequilibrae") is not None:
        theirs, total_time = _biconjugate(links, trips, 1, 1e-4, tuple(GROUPS.values()))
        assert abs(total_time / ours[0].total_time - 1) < 1e-3
        row("three groups, by AequilibraE", "1e-4", f"{theirs:.3g}")


def _biconjugate(
    links: Path | pd.DataFrame,
    trips: Path | pd.DataFrame,
    threads: int,
    gap: float = 1e-6,
    classes: tuple[tuple[float, float], ...] = ((1, 1),),
) -> tuple[float, float]:
    """Its seconds, and the total time that it finds. A class is a value of time and a share."""
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    network, demand = el.read_traffic(links, trips)
    zones = np.array(sorted(map(int, {*network.centroids, *np.ravel(demand.pairs)})))
    table = pd.DataFrame(network.links)
    graph = Graph()
    graph.network = table[["capacity", "free_flow_time", "b", "toll"]].assign(
        link_id=table.index + 1,
        a_node=table["tail"].astype(int),
        b_node=table["head"].astype(int),
        direction=1,
        # It refuses powers below 1, which stand only on links with a B of zero.
        power=table["power"].clip(lower=1),
    )
    graph.prepare_graph(zones)
    graph.set_graph("free_flow_time")
    graph.set_blocked_centroid_flows(bool(network.centroids))
    origins, destinations = np.searchsorted(zones, np.array(demand.pairs, dtype=int)).T
    assignment = TrafficAssignment()
    for number, (value_of_time, share) in enumerate(classes):
        matrix = AequilibraeMatrix()
        matrix.create_empty(zones=len(zones), matrix_names=[f"trips{number}"], memory_only=True)
        matrix.index[:], matrix.matrices[:] = zones, 0
        matrix.matrices[origins, destinations, 0] = share * demand.trips
        matrix.computational_view([f"trips{number}"])
        travellers = TrafficClass(f"class{number}", graph, matrix)
        if len(classes) > 1:
            travellers.set_fixed_cost("toll")
            travellers.set_vot(value_of_time)
        assignment.add_class(travellers)
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("free_flow_time")
    assignment.set_algorithm("bfw")
    assignment.set_cores(threads)
    assignment.max_iter, assignment.rgap_target = 20_000, gap
    _, seconds = timed(assignment.execute)
    flows = assignment.results()
    return seconds, float((flows["PCE_AB"] * flows["Congested_Time_AB"]).sum())


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--tap-b", type=Path, help="a tap-b binary that you have built")
    arguments.add_argument("--barcelona", type=Path, help="the folder of Rey and Levin's files")
    arguments.add_argument("--threads", type=int, nargs="+", default=[1])
    arguments.add_argument("--loads", type=float, nargs="+", default=[1, 2, 4])
    run_parts([tap_b, aequilibrae, groups], arguments)
