"""Ids are text. These are the ways in which a saved table respells one."""

import re
from collections.abc import Container

_FORMULA = re.compile(r"'*([=@\t\r]|[+-](?![\d.]+$))")
# The Census Bureau's GEO_ID is a GEOID after the level of its area, as in 1400000US06001400100.
# Census Reporter writes that level as 14000.
_CENSUS = re.compile(r"\d{3}[\dA-Z]{2}(?:[\dA-Z]{2})?US(\d+)")
_WHOLE = re.compile(r"(0|-?[1-9]\d*)([.,]0)?")


def guarded(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def is_saved_as_float(name: str) -> bool:
    found = _WHOLE.fullmatch(name)
    return bool(found and found[2])


def spelled_as_in(known: Container[str], name: str) -> str:
    """pandas writes 1 as 1.0 in a column that has blanks. Either then finds the other."""
    if name not in known and (census := _CENSUS.fullmatch(name)) and census[1] in known:
        return census[1]
    if name in known or not (found := _WHOLE.fullmatch(name)):
        return name
    return next((own for end in ("", ".0", ",0") if (own := found[1] + end) in known), name)


def with_zeros(name: str, known: Container[str]) -> str | None:
    """The known id that is this one after leading zeros, which a spreadsheet drops."""
    padded = ("0" * count + name for count in range(1, 12))
    return (
        next((spelling for spelling in padded if spelling in known), None)
        if name.isdecimal()
        else None
    )
