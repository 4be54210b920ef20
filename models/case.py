"""A case: one problem's data and parameters, as read and checked."""

import codecs
import inspect
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, field_validator

from .frozen import Frozen


def as_names(given: Any) -> Any:
    """Names may come as a list or as one text with commas, and may look like numbers."""
    if isinstance(given, str):
        return [name.strip() for name in given.split(",") if name.strip()]
    return [str(name) for name in given] if isinstance(given, list | tuple) else [str(given)]


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Names = Annotated[tuple[str, ...], BeforeValidator(as_names)]


class Parameters(BaseModel):
    """The `[parameters]` of a case."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
    )
    # Ways to state one thing. Setting one of them on a loaded case unsets the others.
    alternatives: ClassVar[tuple[str, ...]] = ()

    encoding: str | None = None
    """The encoding of files that have no byte-order mark, such as `cp1252`. By default UTF-8."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark of files whose numbers do not show it: `point` or `comma`."""
    shares: Literal["fraction", "percent", "persons"] | None = None
    """What a group's column holds, where its name and its figures disagree: a `fraction`, a
    `percent` or `persons`."""
    blanks: Literal["zero"] | None = None
    """With `zero`, a blank count of trips, persons or buses means none."""
    repeated_rows: Literal["add", "once"] | None = None
    """Whether to `add` up the rows that repeat a link or a pair, or to count the first `once`."""
    similar_ids: Literal["distinct"] | None = None
    """With `distinct`, ids that differ only by letter case or a slip of the keys are meant to."""
    header_counts: Literal["ignore"] | None = None
    """With `ignore`, a TNTP file may hold other numbers of links or trips than its header says."""

    @classmethod
    def __pydantic_init_subclass__(cls, **_: Any) -> None:
        """List each parameter for `help`, which shows no docstring of an attribute."""
        own = inspect.get_annotations(cls)
        listed = (
            f"- `{name}`: {' '.join((field.description or '').split())}"
            for name, field in sorted(cls.model_fields.items(), key=lambda item: item[0] not in own)
        )
        cls.__doc__ = "\n".join([cls.__doc__ or "", "", *listed])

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


class DisparityParameters(Parameters):
    """How a plan's gains and losses are compared between groups."""

    min_gain_ratio: Positive | None = None
    """Each protected group's relative gain must be at least this times that of the persons outside
    it. If those lose, its loss may be at most theirs divided by this."""
    protected: Names | None = None
    """The groups that `min_gain_ratio` protects. By default all named ones, or where groups have
    values of time, the one with the lowest."""
    notable_change: NonNegative = 0.01
    """A person gains or loses if their zone's outcome moves by more than this share."""


class NetworkParameters(DisparityParameters):
    """How to read a road network and its trips."""

    toll_factor: NonNegative | None = None
    """The time that a unit of toll is worth. By default a TNTP header's, or else 0."""
    distance_factor: NonNegative | None = None
    """The time that a unit of length is worth. By default a TNTP header's, or else 0."""
    logit: Positive | None = None
    """Drivers spread over all routes by a logit with this θ, per unit of time. By default they take
    only the cheapest."""
    capacity_scale: Positive = 1.0
    """A factor on all links' capacities."""
    demand_scale: Positive = 1.0
    """A factor on all trips."""
    zero_capacity: Literal["refuse", "drop", "unlimited"] = "refuse"
    """What to do with links of no capacity: `refuse`, `drop`, or make them `unlimited`."""
    infinite_time: Literal["refuse", "drop", "zero"] = "refuse"
    """What to do with links of infinite time: `refuse`, `drop`, or make their time `zero`."""
    no_route: Literal["refuse", "drop"] = "refuse"
    """What to do with trips that have no route or an unknown end: `refuse` or `drop`."""
    length_unit: Literal["mile", "kilometer", "foot", "meter"] | None = None
    """The unit of the links' lengths: `mile`, `kilometer`, `foot` or `meter`."""
    speed_unit: Literal["mph", "kph"] | None = None
    """The unit of the links' speeds: `mph` or `kph`."""
    blank_speed: Positive | None = None
    """The speed of links that state none, and whose facility type gives none."""
    capacity_per: Literal["lane", "link"] | None = None
    """Whether a GMNS capacity is that of a `lane` or of the whole `link`."""
    own_figures: Literal["keep", "replace"] | None = None
    """Whether to `keep` a link's own figures, or `replace` them by its type's."""
    directed: bool | None = None
    """If true, each row of the network is one direction, whatever the row says. If false, a row
    is two-way if it says so or is blank, even where its reverse is listed too."""
    oneway_f: Literal["forward", "false"] | None = None
    """Whether F and T in `oneway` mean `forward` and backward, or `false` and true."""
    blank_links: Literal["estimate"] | None = None
    """With `estimate`, a GMNS link's blank lanes, speed or capacity take the median of its type,
    and a blank length the straight line."""
    period: str | None = None
    """The hours for GMNS's tables by time of day, such as `tuesday 07:00-09:00`. With no day it is
    every weekday, and `base` leaves those tables out."""
    car_uses: Names | None = None
    """The GMNS uses that open a link to cars, such as `auto,hov2`."""
    centroids: Literal["marked", "zones", "no"] | None = None
    """The nodes that no trip may pass through: those `marked`, all `zones`, or `no` nodes."""
    turns: Literal["obey", "ignore"] = "obey"
    """Whether to `obey` or `ignore` the turns in a GMNS `movement.csv`."""
    demand_ids: Literal["zones", "nodes"] | None = None
    """Whether the ids in a GMNS demand name `zones` or `nodes`."""
    omx_lookup: str | None = None
    """The lookup that holds the zones' ids, in an OMX file that has several."""
    crs: str | None = None
    """The coordinate system of files that state none, such as `EPSG:32619`, or `plane`."""
    value_of_time_per: Literal["hour", "minute", "time_unit"] | None = None
    """The time that a value of time is for: an `hour`, a `minute` or the network's `time_unit`."""
    count_column: str | None = None
    """The network's column that holds traffic counts."""
    two_way_counts: Literal["both", "each"] | None = None
    """Whether a count on a two-way link is of `both` directions together, or of `each`."""
    count_scale: Positive = 1.0
    """A factor on the counts: the trips' share of the counted period."""
    missing_zones: Literal["refuse", "drop", "pad"] = "refuse"
    """For zones that the network lacks: `refuse`, `drop`, or `pad` ids with leading zeros."""
    decay: Positive = 0.1
    """A place that is t away counts exp(−decay × t) towards access."""
    cutoff: Positive | None = None
    """If given, access counts all places within this time in full, and no others."""
    exposure_radius: Positive = 1000.0
    """Traffic within this many metres of a zone's centre counts as its exposure."""
    trip_rate: Positive = 0.3
    """With no trip table, the trips that each person makes."""
    trip_decay: NonNegative = 0.1
    """With no trip table, a place that is t away draws trips by exp(−trip_decay × t)."""
    time_label: str | None = None
    """The report's word for the network's unit of time."""
    cost_label: str | None = None
    """The report's word for the unit of money."""
    amenities_label: str = "amenities"
    """The report's word for the amenities, such as `jobs`."""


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
    # What its data rests on, which every report repeats.
    assumptions: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"Case({self.name!r}, problem={self.problem!r})"
