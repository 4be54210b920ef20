"""A base for data that never changes."""

from typing import Self


class Frozen:
    """Clones of a Pyomo model share this data instead of copying it."""

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self
