"""The inputs of `road-design`."""

import re
from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from .case import Names, NetworkParameters, NonNegative, Positive, Share
from .demand import Demand
from .network import Network


class RoadDesignParameters(NetworkParameters):
    """The parameters of `road-design`."""

    alternatives = ("budget", "budget_share")

    objective: str = "total_time"
    """`total_time`, `z1` to `z9`, or a measure by group such as `access_protected`."""
    count: Annotated[int, Field(ge=0)] | None = None
    """Build exactly this many projects."""
    budget: NonNegative | None = None
    """Spend at most this."""
    budget_share: Share | None = None
    """Spend at most this share of all projects' cost, in place of a `budget`."""
    added_capacity: Positive | None = None
    """What a widening adds, if it does not say. `capacity_scale` does not scale it."""
    protected: Names | None = None
    """The groups of `z1` and `z5`, and if given of `min_gain_ratio`. By default the group
    `protected`, or else all named ones."""
    min_gain: Share | None = None
    """The least share by which everyone's mean time must fall."""
    weights: Annotated[tuple[NonNegative, ...], Field(min_length=8, max_length=8)] = (0.125,) * 8
    """The weight of each of `z1` to `z8` in `z9`."""
    exponents: Annotated[tuple[Positive, ...], Field(min_length=8, max_length=8)] = (
        1.0, 1.0, 1.0, 0.5, 1.0, 1.0, 1.0, 0.25,
    )  # fmt: skip
    """The power of each of `z1` to `z8` in `z9`."""

    @field_validator("objective")
    @classmethod
    def _is_an_objective(cls, name: str) -> str:
        if not re.fullmatch("z[1-9]|total_time|(access|exposure)_.+", name):
            raise ValueError(
                "input should be 'z1' to 'z9', 'total_time', or a measure by group such as "
                "'access_protected'"
            )
        return name

    @model_validator(mode="after")
    def _has_one_budget(self) -> Self:
        if self.budget is not None and self.budget_share is not None:
            raise ValueError("give `budget` or `budget_share`, not both")
        return self


@dataclass(frozen=True)
class Project:
    cost: float
    added_capacity: dict[str, float]
    new_links: tuple[str, ...]


@dataclass(frozen=True)
class RoadDesign:
    """The data of `road-design`.

    - `network` and `demand`: as from `read_traffic`. The candidate new links are included.
    - `projects`: each one's `cost`, `added_capacity` by link, and `new_links`.
    - `protected`: the names of the protected groups.
    """

    network: Network
    demand: Demand
    projects: dict[str, Project]
    protected: tuple[str, ...]
