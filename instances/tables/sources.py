"""The one place where input files are opened and decoded, and their problems gathered."""

import codecs
import hashlib
import io
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...models import limits
from ...models.case import Parameters
from ...models.errors import InputError
from .code_pages import WESTERN, decoded, fits, guess_code_page
from .numbers import Typed
from .sheets import frame_as_csv, sheet_as_csv

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
WORKBOOKS = (".xlsx", ".xlsm")
_WITH_PARTS = (*WORKBOOKS, ".omx")


@dataclass
class Sources:
    """Keeps each file's hash, and what the readers had to say about it."""

    hashes: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    # The first problem found at each place.
    problems: dict[str, str] = field(default_factory=dict)
    # Tables that were given in Python, by the path that stands for them in messages.
    frames: dict[Path, Any] = field(default_factory=dict)
    # The user's `encoding` and `decimal`. None where there is no way to set them.
    habits: Parameters | None = None
    _code_page: str = ""
    _said: set[object] = field(default_factory=set)

    def is_first(self, *topic: object) -> bool:
        is_new = topic not in self._said
        self._said.add(topic)
        return is_new

    def report(self, place: object, cause: str) -> None:
        """Note a problem and read on, so that one pass finds them all."""
        self.problems.setdefault(str(place), f"{place}: {cause}")

    def stop_if_problems(self) -> None:
        """Call before checks that earlier problems would mislead."""
        if self.problems:
            raise InputError()

    def raw(self, path: Path) -> bytes:
        path, _ = split_part(path)
        try:
            if not path.is_file():
                cause = "it is not a file" if path.exists() else "there is no such file"
                raise InputError(f"{path}: cannot be read: {cause}.")
            limits.FILE_BYTES.check(path.stat().st_size, path)
            raw = path.read_bytes()
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}.") from error
        self._remember(path, raw)
        return raw

    def text(self, path: Path, is_wanted: Callable[[str], bool] = bool) -> str:
        """The file's text, with plain newlines. Sheets and data frames come as CSV.

        `is_wanted` picks among a workbook's sheets, if the path names none.
        """
        if path in self.frames:
            text = frame_as_csv(self.frames[path])
            self._remember(path, text.replace(Typed.FLAG, "").encode(errors="replace"))
            return text
        file, part = split_part(path)
        raw = self.raw(path)
        if file.suffix.lower() in WORKBOOKS:
            open_archive(file, raw).close()
            return sheet_as_csv(file, raw, part, is_wanted, self.warnings)
        return self.decode(path, raw)

    def decode(self, path: Path, raw: bytes) -> str:
        text = self._characters(path, raw)
        if "\0" in text:
            raise InputError(f"{path}: is not a text file. Save it as text in UTF-8.")
        return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\n")

    def _remember(self, path: Path, raw: bytes) -> None:
        digest = hashlib.sha256(raw).hexdigest()
        is_taken = self.hashes.get(path.name, digest) != digest
        self.hashes[str(path) if is_taken else path.name] = digest

    def _characters(self, path: Path, raw: bytes) -> str:
        marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
        if marked is None and raw[:40].count(0) > len(raw[:40]) / 3:
            marked = "utf-16-be" if raw[0] == 0 else "utf-16-le"
        try:
            return raw.decode(marked or "utf-8")
        except UnicodeDecodeError as error:
            line = raw.count(b"\n", 0, error.start) + 1
            if marked is not None:
                raise InputError(f"{path}, line {line}: is not valid {marked} text.") from error
        return self._by_code_page(path, raw, line)

    def _by_code_page(self, path: Path, raw: bytes, line: int) -> str:
        if self.habits is not None and (stated := self.habits.encoding):
            if not fits(raw, stated):
                raise InputError(f"{path}: is neither UTF-8 nor {stated}, the `encoding` set.")
            return decoded(raw, stated)
        # A case's files share one guess, so that their ids agree.
        if not (self._code_page and fits(raw, self._code_page)):
            self._code_page = guess_code_page(raw)
        text = decoded(raw, self._code_page)
        name = "Windows-1252" if self._code_page == WESTERN else self._code_page
        other = "cp1250" if self._code_page == WESTERN else WESTERN
        remedy = f", or name its code page, as with --set encoding={other}" if self.habits else ""
        self.warnings.append(
            f"{path}, line {line}: is not UTF-8, so the file was read as {name}. If names look "
            f"wrong, save it as UTF-8{remedy}."
        )
        return text


@contextmanager
def reading() -> Iterator[Sources]:
    """On leaving, raises one error with every problem that was reported or raised."""
    sources = Sources()
    try:
        yield sources
    except InputError as error:
        raise InputError(*dict.fromkeys([*sources.problems.values(), *error.problems])) from None
    if sources.problems:
        raise InputError(*sources.problems.values())


def split_part(path: Path) -> tuple[Path, str]:
    """`book.xlsx#Sheet` names one sheet, and `trips.omx#matrix` one matrix."""
    name, _, part = path.name.rpartition("#")
    return (path.with_name(name), part) if name.lower().endswith(_WITH_PARTS) else (path, "")


def open_archive(path: Path, raw: bytes) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(io.BytesIO(raw))
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise InputError(f"{path}: is damaged, or is not a {path.suffix} file.") from error
    limits.UNPACKED_BYTES.check(sum(entry.file_size for entry in archive.infolist()), path)
    return archive
