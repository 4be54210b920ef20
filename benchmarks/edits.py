"""Random edits of small synthetic models, with every method set beside brute force."""

import sys
from collections import Counter
from pathlib import Path

from common import parser

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))


def main() -> None:
    from random_edits.futures import scenario_trial
    from random_edits.invariance import market_trial, road_trial
    from random_edits.problems import road_pricing, transit_network, transit_routes
    from random_edits.trial import Trial
    from support import fill_the_cache_of_constants

    arguments = parser(__doc__)
    arguments.add_argument("--first", type=int, default=100, help="the first seed")
    arguments.add_argument("--trials", type=int, default=220, help="of about ten edits each")
    arguments.add_argument("--units", action="store_true", help="restate problems in other units")
    arguments.add_argument("--scenarios", action="store_true", help="join two edited models")
    options = arguments.parse_args()
    fill_the_cache_of_constants()
    counts: Counter[str] = Counter()
    for seed in range(options.first, options.first + options.trials):
        drawn = {0: road_pricing, 1: transit_network, 2: transit_routes}.get(seed % 11)
        try:
            if options.units:
                counts += (market_trial if seed % 8 else road_trial)(seed)
            elif options.scenarios:
                counts += scenario_trial(seed, drawn)
            else:
                pairs = {1: "arrays", 2: "condensed"}.get(seed % 7, "written out")
                counts += Trial(seed, drawn, seed % 3 == 0, pairs).run()
        except Exception as error:
            counts["disagreements"] += 1
            print(f"seed {seed}: {error!r}", flush=True)
    print(", ".join(f"{it}: {counts[it]:,}" for it in sorted({*counts, "disagreements"})))
    sys.exit(bool(counts["disagreements"]))


if __name__ == "__main__":
    main()
