"""The saved state of a long search: named arrays in one .npz file, which holds no code."""

import time
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ...models.arrays import Fields
from ...models.errors import InputError
from ...models.files import replacing

FORMAT = 2
_SECONDS_BETWEEN_SAVES = 2.0
# Saving may take this share of the run's time.
_MOST_OVERHEAD = 0.03
_DAMAGE = (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error)

State: TypeAlias = Mapping[str, Any]


class Checkpoint:
    """`search` names the method and its settings. `fingerprint` tells one model from another.

    Format 1 held no fingerprint, so nothing shows that its scores and bounds are this model's.
    Its arrays come back in `unverified` alone, for their plans to be scored again.
    """

    def __init__(self, path: Path, search: str, fingerprint: str, resume: bool) -> None:
        self.path = path
        self._header = {"format": FORMAT, "search": search, "fingerprint": fingerprint}
        saved = self._read(search, fingerprint) if resume and path.exists() else {}
        self._saved, self.unverified = (saved, {}) if "fingerprint" in saved else ({}, saved)
        # Why the last save failed. A full disk does not end a search.
        self.failure = ""
        self._parts: dict[str, Callable[[], State]] = {}
        self._due = time.monotonic() + _SECONDS_BETWEEN_SAVES

    def attach(self, part: str, state: Callable[[], State]) -> State:
        """From now on, save `state()` under this name. Returns what was saved there before."""
        self._parts[part] = state
        return self.saved(part)

    def saved(self, part: str) -> State:
        prefix = f"{part}."
        return {
            name.removeprefix(prefix): array
            for name, array in self._saved.items()
            if name.startswith(prefix)
        }

    def save_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        if not self._parts:
            return
        began = time.monotonic()
        arrays: Fields = self._saved | self._header
        for part, state in self._parts.items():
            arrays |= {f"{part}.{name}": array for name, array in state().items()}
        try:
            with replacing(self.path) as draft, draft.open("wb") as file:
                np.savez_compressed(file, **arrays)
            self.failure = ""
        except InputError as error:
            self.failure = str(error).replace(str(self.path), self.path.name)
        now = time.monotonic()
        self._due = now + max(_SECONDS_BETWEEN_SAVES, (now - began) / _MOST_OVERHEAD)

    def _read(self, search: str, fingerprint: str) -> Fields:
        try:
            with np.load(self.path, allow_pickle=False) as file:
                saved = dict(file)
            stated = int(saved["format"])
            is_own = stated != FORMAT or str(saved["fingerprint"]) == fingerprint
        except _DAMAGE as error:
            raise InputError(f"{self.path}: is not a readable checkpoint ({error}).") from error
        if stated not in (1, FORMAT):
            raise InputError(
                f"{self.path}: has format {stated}, and this release reads up to {FORMAT}."
            )
        if str(saved.get("search")) != search:
            raise InputError(
                f"{self.path}: comes from the search '{saved.get('search')}', not '{search}'."
            )
        if not is_own:
            raise self.of_another_model()
        return saved

    def of_another_model(self) -> InputError:
        return InputError(
            f"{self.path}: comes from another model. Resume with the same case, settings and "
            "edits, or start afresh with --force."
        )
