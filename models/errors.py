"""The errors that users meet, and help with wording them."""

from collections.abc import Iterable
from difflib import get_close_matches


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


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that a name is unknown, and suggest the nearest one."""
    by_lower_case = {choice.lower(): choice for choice in known}
    nearest = get_close_matches(str(name).lower(), by_lower_case, n=1)
    if nearest:
        return f"unknown {kind} '{name}'. Did you mean '{by_lower_case[nearest[0]]}'?"
    return f"unknown {kind} '{name}'. Choose from: {examples(by_lower_case.values(), 20)}."
