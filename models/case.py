"""A case: one problem's data and parameters, as read and checked."""

import codecs
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, field_validator

from .frozen import Frozen


def _as_names(given: Any) -> Any:
    """Names may come as a list or as one text with commas, and may look like numbers."""
    if isinstance(given, str):
        return [name.strip() for name in given.split(",") if name.strip()]
    return [str(name) for name in given] if isinstance(given, list | tuple) else [str(given)]


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Names = Annotated[tuple[str, ...], BeforeValidator(_as_names)]


class Parameters(BaseModel):
    """The `[parameters]` of a case."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )
    # Ways to state one thing. Setting one of them on a loaded case unsets the others.
    alternatives: ClassVar[tuple[str, ...]] = ()

    # For the files that are not UTF-8, and for those that do not show their decimal mark.
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None

    @field_validator("encoding")
    @classmethod
    def _is_a_code_page(cls, given: str | None) -> str | None:
        try:
            "".encode(given or "ascii")
        except LookupError:
            raise ValueError("is not a code page such as cp1250 or shift_jis") from None
        return given and codecs.lookup(given).name

    @field_validator("*", mode="before")
    @classmethod
    def _read_none(cls, given: Any, info: ValidationInfo) -> Any:
        """TOML has no null, so the word stands for it."""
        annotation = cls.model_fields[str(info.field_name)].annotation
        if isinstance(given, bool) and bool not in (annotation, *get_args(annotation)):
            raise ValueError("cannot be true or false")
        is_optional = type(None) in get_args(annotation)
        return None if is_optional and isinstance(given, str) and given == "none" else given


class NetworkParameters(Parameters):
    """How to read a road network and its trips."""

    toll_factor: NonNegative | None = None
    distance_factor: NonNegative | None = None
    capacity_scale: Positive = 1.0
    demand_scale: Positive = 1.0
    zero_capacity: Literal["refuse", "drop", "unlimited"] = "refuse"
    infinite_time: Literal["refuse", "drop", "zero"] = "refuse"
    no_route: Literal["refuse", "drop"] = "refuse"
    length_unit: Literal["mile", "kilometer", "foot", "meter"] | None = None
    speed_unit: Literal["mph", "kph"] | None = None
    blank_speed: Positive | None = None
    capacity_per: Literal["lane", "link"] | None = None
    own_figures: Literal["keep", "replace"] | None = None
    directed: bool | None = None
    car_uses: Names | None = None
    centroids: Literal["marked", "zones", "no"] | None = None
    turns: Literal["obey", "ignore"] = "obey"
    demand_ids: Literal["zones", "nodes"] | None = None
    omx_lookup: str | None = None
    crs: str | None = None
    value_of_time_per: Literal["hour", "minute", "time_unit"] | None = None
    count_column: str | None = None
    count_scale: Positive = 1.0
    # For a `zones` table.
    missing_zones: Literal["refuse", "drop", "pad"] = "refuse"
    decay: Positive = 0.1
    cutoff: Positive | None = None
    exposure_radius: Positive = 1000.0
    trip_rate: Positive = 0.3
    trip_decay: NonNegative = 0.1
    # The words for units, in reports.
    time_label: str | None = None
    cost_label: str | None = None
    amenities_label: str = "amenities"


class FileRead(NamedTuple):
    """A file of a case. A table has its columns too, as they are written in it."""

    file: str
    is_read: bool
    read: tuple[str, ...] = ()
    not_read: tuple[str, ...] = ()

    def __str__(self) -> str:
        if not self.is_read:
            return f"{self.file}: not read."
        unread = f" Not read: {', '.join(self.not_read)}." * bool(self.not_read)
        return f"{self.file}: read {', '.join(self.read)}".rstrip() + f".{unread}"


@dataclass(frozen=True, eq=False, repr=False)
class Case(Frozen):
    name: str
    problem: str
    data: Any
    parameters: Any
    # The SHA-256 hash of each input file.
    hashes: dict[str, str]
    warnings: tuple[str, ...]
    description: str = ""
    # A `model.py` that lies beside the case. A case runs no code, so it is used only by name.
    model_file: str = ""
    files: tuple[FileRead, ...] = ()

    def __repr__(self) -> str:
        return f"Case({self.name!r}, problem={self.problem!r})"
