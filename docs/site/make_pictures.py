"""Draw the picture of a result that each problem's page shows."""

from pathlib import Path

import equilane as el

# A case, and the figure of its result.
PICTURES = {
    "road-design": ("sioux-falls-ej", "map"),
    "signal-timing": ("river-crossings", "map"),
    "toll-road": ("toll-corridor", "groups"),
    "road-pricing": ("cordon-town", "trade_off"),
    "road-accessibility": ("regional-1", "map"),
    "transit-frequency": ("synthetic-corridors", "lorenz"),
    "transit-network": ("harbour-buses", "map"),
    "transit-routes": ("lake-town", "map"),
    "multimodal": ("bridge-town", "map"),
}

if __name__ == "__main__":
    for page, (case, figure) in PICTURES.items():
        drawn = el.plot(el.solve(el.build(case)))[figure]
        drawn.savefig(Path(__file__).parents[1] / "pictures" / f"{page}.png", dpi=80)
