"""The one place where input files are opened and decoded, and their problems gathered."""

import codecs
import hashlib
import io
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import webencodings

from ...models import limits
from ...models.case import Parameters
from ...models.errors import InputError
from ...models.files import note_input
from .headers import Headers
from .kinds import layer_kind, refuse_format
from .layers import Layer, in_degrees, of_frame, read_layer
from .numbers import Typed
from .sheets import frame_as_csv, sheet_as_csv

WORKBOOKS = (".xlsx", ".xlsm")
_WITH_PARTS = (*WORKBOOKS, ".omx", ".gpkg", ".sqlite", ".db", ".zip")


@dataclass
class Sources:
    """Keeps each file's hash, and what the readers had to say about it."""

    hashes: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    # The first problem found at each place.
    problems: dict[str, str] = field(default_factory=dict)
    # What only the user can say. Reading goes on under one answer, to find all in one round.
    questions: dict[str, None] = field(default_factory=dict)
    # Tables that were given in Python, by the path that stands for them in messages.
    frames: dict[Path, Any] = field(default_factory=dict)
    # The user's settings, such as `encoding`. None where there is no way to set them.
    habits: Parameters | None = None
    headers: Headers = field(default_factory=Headers)
    # The tables that are GIS layers, with a shape for each row.
    layers: dict[Path, Layer] = field(default_factory=dict)
    # The files that were opened, and those that lie with them in a folder of one format.
    opened: dict[Path, None] = field(default_factory=dict)
    seen: list[Path] = field(default_factory=list)
    _archives: dict[Path, zipfile.ZipFile] = field(default_factory=dict)
    _unpacked: int = 0
    _said: set[object] = field(default_factory=set)
    # Once reading has ended, nobody gathers questions any more.
    has_ended: bool = False

    def is_first(self, *topic: object) -> bool:
        is_new = topic not in self._said
        self._said.add(topic)
        return is_new

    def report(self, place: object, cause: str) -> None:
        """Note a problem and read on, so that one pass finds them all."""
        self.problems.setdefault(str(place), f"{place}: {cause}")

    def ask(self, place: object, cause: str, readings: Mapping[str, str]) -> None:
        """The files allow several readings. `readings` has each one's setting, and its meaning."""
        settings = " or ".join(
            f"--set {setting} ({reading})" for setting, reading in readings.items()
        )
        self.questions[f"{place}: {cause}" + f" Add {settings}." * bool(readings)] = None
        if self.has_ended:
            raise InputError(*self.questions)

    def setting(self, name: str) -> Any:
        return getattr(self.habits, name, None)

    def without_folders(self, text: str) -> str:
        """What is saved must not tell where the files lie on this machine."""
        folders = {
            parent for path in self.opened if path.is_absolute() for parent in path.parents[:2]
        }
        for folder in sorted(
            (folder for folder in folders if folder.name), key=lambda folder: -len(str(folder))
        ):
            text = text.replace(f"{folder}{os.sep}", "").replace(str(folder), folder.name)
        return text

    def stop_if_problems(self) -> None:
        """Call before checks that earlier problems would mislead."""
        if self.problems:
            raise InputError()

    def listing(self, path: Path) -> list[str]:
        """The files in a folder, or at any depth in a zip, by their paths within it."""
        if path.is_dir():
            return sorted(file.name for file in path.iterdir() if file.is_file())
        names = (name.filename for name in self._archive(path).infolist() if not name.is_dir())
        return [
            name for name in names if not name.startswith(("__MACOSX", "/")) and ".." not in name
        ]

    def beside(self, path: Path) -> list[str]:
        """The names of the files that lie with this one."""
        if (found := self._within_zip(path)) is None:
            return self.listing(path.parent)
        inner = map(Path, self.listing(found[0]))
        return [file.name for file in inner if file.parent == Path(found[1]).parent]

    def exists(self, path: Path) -> bool:
        with suppress(OSError):
            found = self._within_zip(path)
            return path.exists() if found is None else found[1] in self.listing(found[0])
        return False

    def _within_zip(self, path: Path) -> tuple[Path, str] | None:
        """The innermost zip that a path leads through, and the rest of the path."""
        for folder in path.parents:
            is_zip = folder in self._archives or folder.suffix.lower() == ".zip"
            if is_zip and not folder.is_dir() and self.exists(folder):
                return folder, path.relative_to(folder).as_posix()
        return None

    def _archive(self, path: Path) -> zipfile.ZipFile:
        """The limit on unpacked bytes holds for all zips together, nested ones too."""
        if path not in self._archives:
            self._archives[path] = archive = open_archive(path, self.raw(path))
            self._unpacked += sum(entry.file_size for entry in archive.infolist())
            limits.UNPACKED_BYTES.check(self._unpacked, path)
        return self._archives[path]

    def _member(self, path: Path, zipped: Path, name: str) -> bytes:
        archive = self._archive(zipped)
        try:
            limits.FILE_BYTES.check(archive.getinfo(name).file_size, path)
            return archive.read(name)
        except KeyError:
            raise InputError(f"{path}: cannot be read: there is no such file.") from None
        except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
            raise InputError(f"{path}: cannot be unpacked: {error}.") from error

    def raw(self, path: Path) -> bytes:
        """A path may lead into a zip, as `data.zip/links.csv` does."""
        path, _ = split_part(path)
        self.opened[path] = None
        if (found := self._within_zip(path)) is not None:
            return self._member(path, *found)
        try:
            if not path.is_file():
                refuse_format(path, None if path.is_dir() else "")
                cause = "it is not a file" if path.exists() else "there is no such file"
                raise InputError(f"{path}: cannot be read: {cause}.")
            limits.FILE_BYTES.check(path.stat().st_size, path)
            raw = path.read_bytes()
            note_input(path)
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}.") from error
        self._remember(path, raw)
        return raw

    def text(self, path: Path, is_wanted: Callable[[str], bool] = bool) -> str:
        """The file's text, with plain newlines. Sheets, layers and data frames come as CSV.

        `is_wanted` picks among a workbook's sheets or a file's layers, if the path names none.
        """
        if path in self.frames:
            is_layer = hasattr(type(frame := self.frames[path]), "to_crs")
            text = self._of_layer(path, of_frame(frame)) if is_layer else frame_as_csv(frame)
            self._remember(path, text.replace(Typed.FLAG, "").encode(errors="replace"))
            return text
        file, part = split_part(path)
        raw = self.raw(path)
        if file.suffix.lower() in WORKBOOKS:
            open_archive(file, raw).close()
            return sheet_as_csv(file, raw, part, is_wanted, self.ask)
        if (kind := layer_kind(file, raw)) is None:
            return self.decode(path, raw)
        return self._of_layer(path, read_layer(kind, file, part, raw, self, is_wanted))

    def plain(self, path: Path) -> str:
        """For a file that is no table, such as a result."""
        return self.decode(path, self.raw(path))

    def _of_layer(self, path: Path, layer: Layer) -> str:
        layer = in_degrees(layer, path, self)
        self.layers[path] = layer._replace(rows=())
        return layer.text()

    def decode(self, path: Path, raw: bytes) -> str:
        """By the byte-order mark if there is one, and else by `encoding`."""
        name = self.setting("encoding") or "utf-8"
        try:
            text: str = webencodings.decode(raw, _encoding(name), "strict")[0]
        except UnicodeDecodeError as error:
            line = error.object.count(b"\n", 0, error.start) + 1
            self.ask_for_encoding(
                f"{path}, line {line}", error.encoding if name == "utf-8" else name
            )
            # Only so that the other questions can be found in the same round.
            text = raw.decode("latin-1")
        if "\0" in text:
            raise InputError(f"{path}: is not a text file. Save it as text in UTF-8.")
        return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\n")

    def ask_for_encoding(self, place: object, tried: str) -> None:
        cause = f"is not {tried.upper()} text. Save it as UTF-8"
        if self.habits is None:
            raise InputError(f"{place}: {cause}.")
        readings = {"encoding=cp1252": "Western Windows", "encoding=cp1250": "Central European"}
        self.ask(place, f"{cause}, or name its encoding, such as one of these.", readings)

    def _remember(self, path: Path, raw: bytes) -> None:
        digest = hashlib.sha256(raw).hexdigest()
        is_taken = self.hashes.get(path.name, digest) != digest
        name = f"{path.parent.name}/{path.name}" if is_taken else path.name
        self.hashes[name if self.hashes.get(name, digest) == digest else f"{name} {digest[:8]}"] = (
            digest
        )


@contextmanager
def reading() -> Iterator[Sources]:
    """On leaving, raises one error with every problem that was reported or raised."""
    sources = Sources()
    try:
        yield sources
        if not sources.problems:
            sources.problems = {fault: fault for fault in sources.headers.faults()}
        for question in sources.headers.questions():
            sources.ask(*question)
    except InputError as error:
        found = *sources.questions, *sources.problems.values(), *error.problems
        raise InputError(*dict.fromkeys(found)) from None
    if sources.problems or sources.questions:
        raise InputError(*sources.questions, *sources.problems.values())
    sources.has_ended = True
    sources.warnings[:] = map(sources.without_folders, sources.warnings)


def _encoding(name: str) -> Any:
    """Any that Python knows, and not only those of the web."""
    return webencodings.Encoding(name, codecs.lookup(name))


def split_part(path: Path) -> tuple[Path, str]:
    """`book.xlsx#Sheet` names one sheet, and likewise one matrix or one layer."""
    name, _, part = path.name.rpartition("#")
    return (path.with_name(name), part) if name.lower().endswith(_WITH_PARTS) else (path, "")


def open_archive(path: Path, raw: bytes) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(io.BytesIO(raw))
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise InputError(f"{path}: is damaged, or is not a {path.suffix} file.") from error
    limits.UNPACKED_BYTES.check(sum(entry.file_size for entry in archive.infolist()), path)
    return archive
