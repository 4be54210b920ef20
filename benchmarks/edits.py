"""Random edits of small synthetic models, with every method set beside brute force."""

import logging
import sys
from collections import Counter
from pathlib import Path

from common import parser

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))


def main() -> None:
    from random_edits.futures import scenario_trial
    from random_edits.invariance import market_trial, road_trial
    from random_edits.seeds import drawn_for, plain_trial, wide_trial
    from support import fill_the_cache_of_constants

    arguments = parser(__doc__)
    arguments.add_argument("--first", type=int, default=100, help="the first seed")
    arguments.add_argument("--trials", type=int, default=220, help="of about ten edits each")
    arguments.add_argument("--units", action="store_true", help="restate problems in other units")
    arguments.add_argument("--scenarios", action="store_true", help="join two edited models")
    arguments.add_argument("--wide", action="store_true", help="add shuffles, ties and resumes")
    options = arguments.parse_args()
    fill_the_cache_of_constants()
    logging.getLogger("equilane").setLevel(logging.ERROR)
    counts: Counter[str] = Counter()
    for seed in range(options.first, options.first + options.trials):
        try:
            if options.units:
                counts += (market_trial if seed % 8 else road_trial)(seed)
            elif options.scenarios:
                counts += scenario_trial(seed, drawn_for(seed))
            else:
                counts += (wide_trial if options.wide else plain_trial)(seed)
        except Exception as error:
            counts["disagreements"] += 1
            print(f"seed {seed}: {error!r}", flush=True)
    print(", ".join(f"{it}: {counts[it]:,}" for it in sorted({*counts, "disagreements"})))
    sys.exit(bool(counts["disagreements"]))


if __name__ == "__main__":
    main()
