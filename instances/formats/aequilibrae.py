"""An AequilibraE project: its folder, its zip, or its database."""

from pathlib import Path

from ...models.errors import counted
from ..tables.rows import Row
from ..tables.sources import Sources

_DATABASE, _CAR = "project_database.sqlite", "c"


def database_of(path: Path, sources: Sources) -> Path | None:
    if path.name == _DATABASE:
        return path
    if path in sources.frames or not (path.is_dir() or path.suffix.lower() == ".zip"):
        return None
    return next(
        (path / name for name in sources.listing(path) if Path(name).name == _DATABASE), None
    )


def layer_of(database: Path, name: str) -> Path:
    return database.with_name(f"{database.name}#{name}")


def demand_of(path: Path, sources: Sources) -> Path | None:
    """The project's matrices/demand.omx, if it has that."""
    if (database := database_of(path, sources)) is None:
        return None
    demand = database.with_name("matrices") / "demand.omx"
    return demand if sources.exists(demand) else None


def open_to_cars(rows: list[Row]) -> list[Row]:
    """Its `distance` is in metres."""
    for row in rows:
        if not row.has("length") and row.has("distance"):
            row.cells["length"] = row.cells["distance"]
    if closed := [row for row in rows if row.has("modes") and _CAR not in row.text("modes")]:
        closed[0].warn(
            f"{counted(len(closed), 'link', 'lack')} the mode '{_CAR}': left out.", "modes"
        )
    return [row for row in rows if not row.has("modes") or _CAR in row.text("modes")]
