"""Signs of a slip in a network that is valid all the same."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Container, Iterable
from pathlib import Path

from ..models.errors import as_meant, counted, examples
from ..models.network import Network
from .tables.rows import Row, lines_of
from .tables.sources import Sources

# Among more dead ends than this, numbers that look alike are chance.
_FEW = 6


SIMILAR_IDS = {"similar_ids=distinct": "they are meant to differ"}


def without_repeats(rows: list[Row]) -> list[Row]:
    """A row with no id that repeats another may be a parallel link, or a slip."""
    first: dict[tuple[str, ...], Row] = {}
    repeated = [row for row in rows if first.setdefault(tuple(row.cells.values()), row) is not row]
    if not (repeated := [row for row in repeated if not row.has("link")]):
        return rows
    if (stated := rows[0].sources.setting("repeated_rows")) is None:
        repeated[0].ask(
            f"repeats line {first[tuple(repeated[0].cells.values())].line}, as do "
            f"{counted(len(repeated), 'row')} in all ({lines_of(repeated)}).",
            None,
            {
                "repeated_rows=add": "they are parallel links",
                "repeated_rows=once": "they are slips",
            },
        )
    dropped = set(map(id, repeated)) if stated == "once" else ()
    return [row for row in rows if id(row) not in dropped]


def rows_by_name(rows: Iterable[Row], column: str) -> dict[str, list[Row]]:
    """Rows of one name make up one thing, which a slip of the keys would split in two."""
    rows_of, spellings = defaultdict(list), dict[str, str]()
    for row in rows:
        rows_of[row.text(column)].append(row)
    for name, (row, *_) in rows_of.items():
        meant = " ".join(as_meant(unicodedata.normalize("NFKC", name)).rstrip(".").split())
        if (twin := spellings.setdefault(meant, name)) != name and not row.sources.setting(
            "similar_ids"
        ):
            cause = f"are '{name}' and '{twin}' one {column}? If so, spell them alike."
            row.ask(cause, column, SIMILAR_IDS)
    return rows_of


def note_if_nothing_congests(rows: list[Row]) -> None:
    for column, default in (("b", 0.15), ("power", 4.0)):
        if rows and not any(row.number(column, default) for row in rows):
            rows[0].warn("is 0 on every link, so nothing congests.", column)
            return


def ask_about_twins(path: Path, network: Network, sources: Sources) -> None:
    """A slip of the keys, or a column saved as decimals, would split one junction in two."""
    alike = defaultdict(list)
    for node in network.nodes:
        alike[as_meant(node)].append(node)
    twins = [" and ".join(map(repr, names)) for names in alike.values() if len(names) > 1]
    if twins and not sources.setting("similar_ids"):
        cause = f"are {examples(twins)} one node? If so, spell them alike."
        sources.ask(path, cause, SIMILAR_IDS)


def ask_about_dead_ends(
    path: Path, network: Network, trip_ends: Container[str], sources: Sources
) -> None:
    """A mistyped id makes a node that routes cannot pass, and that looks like another."""
    tails, heads = ({getattr(link, end) for link in network.links} for end in ("tail", "head"))
    faults = {
        node: f"no link {'reaches' if node in tails else 'leaves'} '{node}'"
        for node in network.nodes
        if (node in tails) != (node in heads)
    }
    suspects = [node for node in faults if node not in trip_ends and node not in network.centroids]
    found: dict[frozenset[str], str] = {}
    for node in suspects[:200]:
        is_number = node.isdigit()
        if is_number and len(suspects) > _FEW:
            continue
        others = (
            [suspect for suspect in suspects if (suspect in tails) != (node in tails)]
            if is_number
            else network.nodes
        )
        for other in others:
            if as_meant(other) != as_meant(node) and _are_alike(node, other):
                told = " and ".join(faults[name] for name in (node, other) if name in faults)
                found.setdefault(
                    frozenset((node, other)), f"{told}, and '{node}' is nearly '{other}'"
                )
    if found and not sources.setting("similar_ids"):
        sources.ask(path, f"is an id mistyped? {examples(found.values(), 3)}.", SIMILAR_IDS)


def _are_alike(one: str, other: str) -> bool:
    """Equal but for marks, or for one slip of the keys. Numbered names are meant to differ."""
    one, other = (re.sub(r"[\W_]", "", name.casefold()) for name in (one, other))
    if one == other:
        return True
    if one.isdigit() and other.isdigit():
        if len(one) == len(other) and sorted(one) != sorted(other):
            return False
    elif min(len(one), len(other)) < 4 or re.sub(r"\d", "", one) == re.sub(r"\d", "", other):
        return False
    same = next(
        (at for at, pair in enumerate(zip(one, other, strict=False)) if pair[0] != pair[1]),
        min(len(one), len(other)),
    )
    one, other = one[same:], other[same:]
    is_swapped = one[:2] == other[1::-1] and one[2:] == other[2:]
    return is_swapped or one[1:] in (other, other[1:]) or one == other[1:]
