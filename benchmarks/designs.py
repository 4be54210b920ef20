"""Proofs and continuous designs on larger public networks, as whole processes."""

import argparse
import tempfile
from pathlib import Path

import pandas as pd
from common import as_options, equilane, header, parser, row, run_parts

import equilane as el

_ANAHEIM = "Anaheim_trips.tntp", 4
_EXACT = "road-design", "--method", "exact", "--set", "budget_share=0.5"


def _report(name: str, *arguments: object) -> None:
    process = equilane("solve", *arguments, "--time-limit", 120, "--json")
    result = process.json
    bound = "" if result["bound"] is None else f"{result['bound']:,.0f}"
    gap = "" if result["gap"] is None else f"{result['gap']:.1e}"
    figures = f"{result['objective']:,.1f}", bound, gap, f"{result['evaluations']:,}"
    row(name, result["status"], *figures, f"{process.seconds:.0f}")


def _files(data: Path, name: str, trips: str, scale: float) -> dict[str, object]:
    network, demand = data / "design" / f"{name}.txt", data / "tntp" / trips
    return {"network": network, "demand": demand, "demand_scale": scale}


def proofs(options: argparse.Namespace) -> None:
    """Total time, with half of the candidates' cost to spend, for at most 120 s.

    On Winnipeg the candidates are synthetic: its most delayed links, each to be widened by half.
    """
    header("Case", "Status", "Value", "Bound", "Gap", "Plans scored", "Seconds")
    for name, tolerance in (("A_DNDP_10_1", 1e-6), ("A_DNDP_20_1", 1e-4)):
        files = as_options(_files(options.data, name, *_ANAHEIM))
        _report(f"`{name}`", *_EXACT, *files, "--tolerance", tolerance)
    network, demand = (options.data / "tntp" / f"Winnipeg_{it}.tntp" for it in ("net", "trips"))
    solved = el.assign(network, demand, demand_scale=2, gap=1e-6)
    links = solved.links
    delay = links["flow"] * (links["time"] - solved.network.column("free_flow_time"))
    for count in (10, 20):
        worst = links.loc[delay.nlargest(count).index]
        projects = worst.assign(project=worst["link"], added_capacity=worst["capacity"] / 2)
        with tempfile.TemporaryDirectory() as folder:
            projects[["project", "from", "to", "added_capacity"]].to_csv(
                table := Path(folder, "projects.csv"), index=False
            )
            files = {"network": network, "demand": demand, "demand_scale": 2, "projects": table}
            _report(f"Winnipeg × 2, {count} candidates", *_EXACT, *as_options(files))


def barcelona(options: argparse.Namespace) -> None:
    """The largest cases of Rey and Levin, with twice the trips, as they have them."""
    if options.barcelona is None:
        print("Give --barcelona, the folder data/Barcelona of davidrey123/DNDP-path.")
        return
    header("Case", "Status", "Value", "Bound", "Gap", "Plans scored", "Seconds")
    for name in ("B_DNDP_10_1", "B_DNDP_20_1"):
        files = {
            "network": options.barcelona / f"{name}.txt",
            "demand": options.barcelona / "trips.txt",
            "demand_scale": 2,
        }
        _report(f"`{name}`", *_EXACT, *as_options(files))


def continuous(options: argparse.Namespace) -> None:
    """Total time plus the cost of added capacity, from one start, for at most 120 s."""
    header("Case", "Status", "Value", "Bound", "Gap", "Equilibria", "Seconds")
    descent = "capacity-design", "--method", "ipopt", "--starts", 1
    for name, *trips in (("SF_CNDP_20_1", "SiouxFalls_trips.tntp", 1), ("A_CNDP_60_1", *_ANAHEIM)):
        files = _files(options.data, name, *trips)
        data = el.load("capacity-design", **files, max_added_capacity=1).data
        links = data.traffic.network.by_name
        rows = [(it, own.unit_cost, links[it].capacity / 2) for it, own in data.candidates.items()]
        with tempfile.TemporaryDirectory() as folder:
            table = Path(folder, "candidates.csv")
            pd.DataFrame(rows, columns=["link", "cost", "max_added_capacity"]).to_csv(
                table, index=False
            )
            _report(f"`{name}`", *descent, *as_options(files | {"candidates": table}))
    network, demand = (
        options.data / "tntp" / f"ChicagoSketch_{it}.tntp" for it in ("net", "trips")
    )
    settings = {
        "network": network,
        "demand": demand,
        "investment_cost": 1,
        "max_added_capacity": 2000,
    }
    _report("Chicago Sketch, all 2,950 links", *descent, *as_options(settings))


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--barcelona", type=Path, help="the folder of Rey and Levin's files")
    run_parts([proofs, barcelona, continuous], arguments)
