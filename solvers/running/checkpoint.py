"""The saved state of a long search: named arrays in one .npz file, which holds no code."""

import time
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ...models.arrays import Floats
from ...models.errors import InputError
from ...models.files import replacing

FORMAT = 1
_SECONDS_BETWEEN_SAVES = 2.0
# Saving may take this share of the run's time.
_MOST_OVERHEAD = 0.03
_DAMAGE = (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error)

State: TypeAlias = Mapping[str, Any]


class Checkpoint:
    """`search` names the method and its settings. `signature` tells one model from another."""

    def __init__(self, path: Path, search: str, signature: Floats, resume: bool) -> None:
        self.path = path
        self._header = {"format": FORMAT, "search": search, "signature": signature}
        self._saved = self._read(search, signature) if resume else {}
        self._parts: dict[str, Callable[[], State]] = {}
        self._due = time.monotonic() + _SECONDS_BETWEEN_SAVES

    def attach(self, part: str, state: Callable[[], State]) -> State:
        """From now on, save `state()` under this name. Returns what was saved there before."""
        self._parts[part] = state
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
        arrays: dict[str, Any] = self._saved | self._header
        for part, state in self._parts.items():
            arrays |= {f"{part}.{name}": array for name, array in state().items()}
        with replacing(self.path) as draft, draft.open("wb") as file:
            np.savez_compressed(file, **arrays)
        now = time.monotonic()
        self._due = now + max(_SECONDS_BETWEEN_SAVES, (now - began) / _MOST_OVERHEAD)

    def _read(self, search: str, signature: Floats) -> dict[str, Any]:
        if not self.path.exists():
            return {}
        try:
            with np.load(self.path, allow_pickle=False) as file:
                saved = dict(file)
            stated, stored = int(saved["format"]), saved["signature"]
        except _DAMAGE as error:
            raise InputError(f"{self.path}: is not a readable checkpoint ({error}).") from error
        if stated != FORMAT:
            raise InputError(f"{self.path}: has format {stated}, and this release reads {FORMAT}.")
        if str(saved.get("search")) != search:
            raise InputError(
                f"{self.path}: comes from the search '{saved.get('search')}', not '{search}'."
            )
        if stored.shape != signature.shape or not np.allclose(stored, signature, rtol=1e-8):
            raise InputError(
                f"{self.path}: comes from another model. Resume with the same case, settings and "
                "edits, or start afresh with --force."
            )
        return saved
