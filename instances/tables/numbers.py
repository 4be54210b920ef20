"""Numbers as people write them, and what they show of a file's decimal mark."""

import re
from collections.abc import Iterable
from enum import Enum

_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|inf(inity)?)", re.IGNORECASE)
_SPACES_BETWEEN_THOUSANDS = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(\D|$))")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SHOWING = {
    mark: re.compile(
        rf"[+-]?((\d*|\d{{1,3}}([{other} ]\d{{3}})+)[{mark}]\d+([eE][+-]?\d+)?"
        rf"|[1-9]\d{{0,2}}([{other}]\d{{3}}){{2,}}) ?%?"
    )
    for mark, other in (".,", ",.")
}


class Decimal(Enum):
    """What is known of a file's decimal mark. It matters only for cells such as 1,234."""

    POINT = "."
    COMMA = ","
    # Not shown, but the custom of the file's form.
    LIKELY_POINT = "likely"
    OPEN = "open"


_POINTS = Decimal.POINT, Decimal.LIKELY_POINT


class Typed(str):
    """A cell that a sheet or a data frame holds as a number, so that it is never ambiguous."""

    # Stands before such a cell in the text that a sheet is turned into.
    FLAG = "\ue000"


class AmbiguousError(ValueError):
    pass


def mark_shown(cell: str) -> str:
    """The decimal mark that this cell proves, or ""."""
    if _AMBIGUOUS.fullmatch(cell):
        return ""
    return next((mark for mark, showing in _SHOWING.items() if showing.fullmatch(cell)), "")


def marks_shown(cells: Iterable[str]) -> set[str]:
    written = {cell for cell in cells if ("." in cell or "," in cell) and type(cell) is str}
    shown = set()
    for mark in _SHOWING:
        if any(mark_shown(cell) == mark for cell in written if mark in cell or _is_grouped(cell)):
            shown.add(mark)
    return shown


def _is_grouped(cell: str) -> bool:
    return cell.count(".") + cell.count(",") > 1


def parse_number(cell: str, decimal: Decimal) -> float:
    if (decimal in _POINTS or isinstance(cell, Typed)) and _PLAIN.fullmatch(cell):
        return float(cell)
    if cell.endswith("%"):
        return parse_number(cell[:-1].strip(), decimal) / 100
    plain = _SPACES_BETWEEN_THOUSANDS.sub("", cell.replace("−", "-"))
    is_open = decimal is Decimal.OPEN or (decimal is Decimal.LIKELY_POINT and "," in plain)
    if is_open and _AMBIGUOUS.fullmatch(plain):
        whole, fraction = re.split("[.,]", plain)
        raise AmbiguousError(
            f"'{cell}' could mean {whole}{fraction} or {whole} and {int(fraction)} thousandths. "
            f"Write {whole}{fraction} or {whole}.{fraction}0."
        )
    mark = mark_shown(plain) or ("," if decimal is Decimal.COMMA else ".")
    between_thousands = "," if mark == "." else "."
    if re.match(rf"[+-]?[1-9]\d{{0,2}}([{between_thousands}]\d{{3}})+([{mark}]|$)", plain):
        plain = plain.replace(between_thousands, "")
    plain = plain.replace(mark, ".")
    if not _PLAIN.fullmatch(plain):
        raise ValueError(f"'{cell}' is not a number.")
    return float(plain)
