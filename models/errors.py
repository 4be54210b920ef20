"""The errors that users meet, and help with wording them."""

from collections.abc import Iterable
from difflib import get_close_matches

_SINGULAR = {"": "", "are": "is", "have": "has", "do": "does", "reach": "reaches"}


class InputError(ValueError):
    """A file, parameter or edit cannot be used. Each problem names its place and cause."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return (
            f"{self.problems[0]} (There are {len(self.problems):,} problems in all. "
            "`equilane check` lists them.)"
        )


class SolverError(RuntimeError):
    """A solver or a worker failed, through no fault of the input."""


def examples(names: Iterable[object], limit: int = 5) -> str:
    """List the first few names, and count the rest."""
    listed = [str(name) for name in names]
    rest = f" and {len(listed) - limit:,} more" if len(listed) > limit else ""
    return ", ".join(listed[:limit]) + rest


def as_meant(name: str) -> str:
    """Without what often differs by accident: letter case, and a spreadsheet's `.0`."""
    return name.casefold().removesuffix(".0")


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that a name is unknown, and suggest the nearest one."""
    choices = {as_meant(choice): choice for choice in known}
    if nearest := get_close_matches(as_meant(str(name)), choices, n=1):
        return f"unknown {kind} '{name}'. Did you mean '{choices[nearest[0]]}'?"
    return f"unknown {kind} '{name}'. Choose from: {examples(choices.values(), 20)}."


def counted(count: float, noun: str, verb: str = "") -> str:
    """As `1 zone has`, or `2 zones have`. Give the verb in the plural."""
    if count != 1:
        return f"{count:,.0f} {noun}s {verb}".strip()
    return f"1 {noun} {_SINGULAR.get(verb, verb + 's')}".strip()
