"""Route design on Mandl's and Mumford's networks."""

from pathlib import Path

from common import header, parser, row

import equilane as el

# The files, the routes, and the fewest and most stops on each.
NETWORKS = {
    "mandl": ("transit/mandl/mandl1", 6, 2, 8),
    "mumford0": ("routes/mumford0", 12, 2, 15),
    "mumford1": ("routes/mumford1", 15, 10, 30),
    "mumford2": ("routes/mumford2", 56, 10, 22),
    "mumford3": ("routes/mumford3", 60, 12, 25),
}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--networks", nargs="+", default=list(NETWORKS), choices=NETWORKS)
    arguments.add_argument("--seconds", type=float, default=120)
    arguments.add_argument("--workers", type=int, default=2)
    arguments.add_argument("--out", type=Path, help="a folder for each network's routes")
    options = arguments.parse_args()
    header("Network", "Status", "Mean time", "Bound", "Route minutes", "Evaluations", "Seconds")
    for name in options.networks:
        stem, count, fewest, most = NETWORKS[name]
        tables = {it: options.data / f"{stem}_{it}.txt" for it in ("links", "demand")}
        case = el.load("transit-routes", **tables, count=count, min_stops=fewest, max_stops=most)
        result = el.solve(el.build(case), time_limit=options.seconds, workers=options.workers)
        figures = f"{result.objective:.4f}", f"{result.bound:.4f}", result.metrics["route_minutes"]
        row(name, result.status, *figures, f"{result.evaluations:,}", f"{result.seconds:.1f}")
        if options.out:
            options.out.mkdir(parents=True, exist_ok=True)
            result.tables["routes"].to_csv(options.out / f"{name}.csv", index=False)


if __name__ == "__main__":
    main()
