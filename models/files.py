"""Writing files so that a crash or a full disk never leaves half of one."""

import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from .errors import InputError

_INDEXES = ("result.json", "case.toml")
# The files that a command has read, and those that it may come to write.
_guard: ContextVar[tuple[set[Path], set[Path]] | None] = ContextVar("guard", default=None)


@contextmanager
def guarding_inputs(outputs: Iterable[Path] = ()) -> Iterator[None]:
    """Within it, no file that was read may be written over.

    To read one of the `outputs` is refused at once, so that no search runs in vain.
    """
    token = _guard.set((set(), {output for output in outputs if os.path.isfile(output)}))
    try:
        yield
    finally:
        _guard.reset(token)


def note_input(path: Path) -> None:
    if (guard := _guard.get()) is not None:
        guard[0].add(path.absolute())
        refuse_inputs(output for output in guard[1] if output.exists() and output.samefile(path))


def is_input(path: Path) -> bool:
    inputs = guard[0] if (guard := _guard.get()) else ()
    return os.path.exists(path) and any(
        source.exists() and path.samefile(source) for source in inputs
    )


def refuse_inputs(paths: Iterable[Path]) -> None:
    for path in filter(is_input, paths):
        raise InputError(f"{path}: is an input, and is never written over. Choose another place.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a path to write to, which takes the place of `path` only once it is whole."""
    refuse_inputs([path])
    draft = path.with_name(f".{uuid.uuid4().hex[:8]}.{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def replacing_together(
    folder: Path, check: Callable[[list[Path]], object] = list
) -> Iterator[Path]:
    """Yields a folder to write in. Its files move into `folder` only once all are whole.

    `check` gets the places that they would take, and may refuse.
    """
    drafts = folder / f".{uuid.uuid4().hex[:8]}"
    try:
        drafts.mkdir(parents=True)
        yield drafts
        # What says that the folder is whole comes last.
        names = sorted(
            (draft.name for draft in drafts.iterdir()), key=lambda name: name in _INDEXES
        )
        refuse_inputs(places := [folder / name for name in names])
        check(places)
        for name in names:
            (drafts / name).replace(folder / name)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror or error}.") from error
    except InputError as error:
        raise InputError(str(error).replace(str(drafts), str(folder))) from error
    finally:
        shutil.rmtree(drafts, ignore_errors=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


def refuse_to_replace(path: Path, force: bool) -> None:
    """Call before long work: also makes sure that the folder can be written to."""
    if os.path.exists(path) and not force:
        raise InputError(f"{path}: already exists. Choose another place, or add --force.")
    nearest = next(folder for folder in path.absolute().parents if os.path.exists(folder))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{path}: cannot be written: {nearest} is not a writable folder.")


def without_folder(value: Any) -> Any:
    """A setting, as it may be saved: an absolute path tells where the user's files lie."""
    is_path = isinstance(value, Path) or (isinstance(value, str) and os.path.isabs(value))
    return (Path(value).name if os.path.isabs(value) else str(value)) if is_path else value
