"""`case.toml`: which problem, which tables, which parameters."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from pydantic import ValidationError

from ..models.arrays import Fields
from ..models.case import Parameters
from ..models.errors import InputError, examples, unknown
from .tables.headers import NO_COLUMN, column_name
from .tables.sources import Sources, split_part

FORMAT = 1
BUNDLED = Path(__file__).parent / "data"
_KEYS = (
    "format",
    "problem",
    "description",
    "assumptions",
    "warnings",
    "data",
    "columns",
    "parameters",
)

Checked = TypeVar("Checked", bound=Parameters)


def bundled_cases() -> dict[str, Path]:
    return {path.parent.name: path for path in sorted(BUNDLED.glob("*/case.toml"))}


def find_case(case: str | Path) -> Path:
    """A path that exists comes before a bundled case of the same name."""
    path = Path(case)
    if path.is_file():
        return path
    if (path / "case.toml").is_file():
        return path / "case.toml"
    if str(case) in bundled_cases():
        return bundled_cases()[str(case)]
    if path.is_dir():
        raise InputError(f"{path}: holds no case.toml.")
    raise InputError(
        f"{path}: no such file or folder, and an {unknown('case', case, bundled_cases())}"
    )


@dataclass
class CaseFile:
    """The file's settings, with the caller's own laid over them."""

    path: Path
    sources: Sources
    problem: str = ""
    description: str = ""
    tables: dict[str, Path] = field(default_factory=dict)
    settings: Fields = field(default_factory=dict)
    overridden: set[str] = field(default_factory=set)
    text: str = ""
    assumptions: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self.sources.headers.tables = self.tables

    @classmethod
    def read(cls, path: Path, sources: Sources) -> "CaseFile":
        file = cls(path, sources, text=sources.plain(path))
        try:
            content = tomllib.loads(file.text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: is not valid TOML: {error}.") from error
        for key in content.keys() - _KEYS:
            file.report(key, unknown("key", key, _KEYS))
        if content.get("format", FORMAT) != FORMAT:
            file.refuse("format", f"this release reads format {FORMAT}, not {content['format']!r}.")
        for key in ("data", "parameters"):
            if not isinstance(content.setdefault(key, {}), dict):
                file.refuse(key, f"must be a table, under a line [{key}].")
        if not isinstance(content.get("problem"), str):
            file.refuse("problem", 'needs a line such as problem = "road-design".')
        for key in ("assumptions", "warnings"):
            if not isinstance(content.setdefault(key, []), list):
                file.refuse(key, "must be a list of sentences.")
        file.assumptions = tuple(map(str, content["assumptions"]))
        sources.warnings += map(str, content["warnings"])
        for key, name in content["data"].items():
            if not isinstance(name, str) or "\0" in name:
                file.refuse(key, f"`{key}` must be a file's path, in quotes.")
            file.tables[key] = path.parent / name.replace("\\", "/")
        file.problem, file.description = content["problem"], str(content.get("description", ""))
        file.settings = content["parameters"]
        file._name_columns("columns", content.get("columns", {}))
        return file

    def _name_columns(self, key: str, given: Any) -> None:
        """`columns.TABLE.COLUMN` is the file's own name for that column. It may come nested."""
        if isinstance(given, Mapping):
            for part, inner in given.items():
                self._name_columns(f"{key}.{part}", inner)
        elif key.count(".") != 2 or isinstance(given, list):
            self.refuse(
                key, 'name a table and a column, as in columns.network.capacity = "CAP_AM".'
            )
        else:
            _, table, column = key.split(".")
            name = NO_COLUMN if given is None else str(given)
            self.sources.headers.stated.setdefault(table, {})[column_name(column)] = name

    def place(self, key: str) -> str:
        if key in self.overridden:
            return f"the setting of `{key}`"
        line = re.search(rf"(?m)^[ \t\[\"']*{re.escape(key)}[ \t\"']*[=\]]", self.text)
        number = self.text.count("\n", 0, line.start()) + 1 if line else 0
        return f"{self.path}, line {number}" if line else str(self.path)

    def report(self, key: str, cause: str) -> None:
        self.sources.problems.setdefault(f"{self.path} {key}", f"{self.place(key)}: {cause}")

    def refuse(self, key: str, cause: str) -> NoReturn:
        raise InputError(f"{self.place(key)}: {cause}")

    def override(
        self, given: Mapping[str, Any], tables: Sequence[str], alternatives: Sequence[str]
    ) -> None:
        """A table may be given as a path or as a data frame."""
        self.overridden |= set(given)
        if given.keys() & alternatives:
            self.settings = {
                key: setting for key, setting in self.settings.items() if key not in alternatives
            }
        for key, setting in given.items():
            if key.partition(".")[0] == "columns":
                self._name_columns(key, setting)
            elif key not in tables:
                self.settings[key] = setting
            elif hasattr(setting, "itertuples"):
                self.tables[key] = Path(f"the {key} DataFrame")
                self.sources.frames[self.tables[key]] = setting
            elif setting in (None, "none"):
                self.tables.pop(key, None)
            else:
                self.tables[key] = Path(str(setting))

    def check_tables(self, known: Sequence[str]) -> None:
        absent = False
        for key, path in self.tables.items():
            if key not in known:
                self.report(key, unknown("table", key, known))
            elif path not in self.sources.frames and not self.sources.exists(split_part(path)[0]):
                self.report(key, f"there is no file {path}.")
                absent = True
        if absent:
            self.sources.stop_if_problems()

    def table(self, key: str) -> Path:
        if key not in self.tables:
            self.refuse("data", f"`{self.problem}` needs a `{key}` table under [data].")
        return self.tables[key]

    def parameters(self, kind: type[Checked]) -> Checked:
        """Bad settings are reported and left at their defaults, so that checking goes on."""
        try:
            self.sources.habits = checked = kind.model_validate(self.settings)
            return checked
        except ValidationError as error:
            faults = error.errors()
        for fault in faults:
            cause = fault["msg"].removeprefix("Value error, ")
            if not fault["loc"]:
                named = [key for key in re.findall("`(.+?)`", cause) if key in self.settings]
                self.refuse(
                    max(named or ["parameters"], key=self.overridden.__contains__), f"{cause}."
                )
            key = str(fault["loc"][0])
            if fault["type"] == "extra_forbidden":
                self.report(key, unknown("parameter", key, kind.model_fields))
            else:
                given = examples([repr(self.settings[key])[:60]])
                self.report(key, f"`{key}` is {given}: {cause[0].lower()}{cause[1:]}.")
        for fault in faults:
            self.settings.pop(str(fault["loc"][0]), None)
        return self.parameters(kind)
