"""A connection to a Dask cluster that fails with a message, and never hangs."""

import logging
import time
from collections.abc import Callable
from typing import Any

from ..models.errors import InputError, SolverError

# How long a scheduler may take to answer, and how long a cluster may have no worker.
ANSWER_SECONDS, PATIENCE_SECONDS = 10.0, 25.0
_SECONDS_BETWEEN_CHECKS = 2.0


class Cluster:
    def __init__(self, scheduler: str) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError('`scheduler` needs the extra `dask`: pip install ".[dask]"') from error
        try:
            self._client = Client(scheduler, timeout=ANSWER_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from error
        self._address = scheduler
        self._checked_at = time.monotonic()
        self._empty_since: float | None = None

    def threads(self) -> int:
        if self._client.status != "running":
            raise self._lost()
        try:
            counts = self._client.sync(
                self._client.scheduler.ncores, callback_timeout=ANSWER_SECONDS
            )
        except Exception as error:  # Dask raises many kinds on a broken connection.
            raise self._lost() from error
        return int(sum(counts.values()))

    def submit(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        try:
            return self._client.submit(function, *arguments, **options)
        except Exception as error:
            self.explain(error)
            raise

    def check(self) -> None:
        """Call while waiting for an answer."""
        if (now := time.monotonic()) < self._checked_at + _SECONDS_BETWEEN_CHECKS:
            return
        self._checked_at = now
        if self.threads():
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = now
            logging.getLogger("equilane").warning(
                "The Dask cluster has no workers. Waiting %.0f s for one.", PATIENCE_SECONDS
            )
        elif now > self._empty_since + PATIENCE_SECONDS:
            raise SolverError(
                f"the Dask cluster at {self._address} has no workers. Start one with "
                f"`dask worker {self._address}`, or use `workers` in place of `scheduler`."
            )

    def explain(self, error: BaseException) -> None:
        """Raise the true cause, if the error is the cluster's and not the task's."""
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        if isinstance(error, KilledWorker):
            raise SolverError("the cluster's workers keep dying. Is memory short?") from error
        if isinstance(error, CancelledError) or self._client.status != "running":
            raise self._lost() from error

    def close(self) -> None:
        try:
            self._client.close(timeout=2)
        except (OSError, TimeoutError):
            logging.getLogger("equilane").debug("The Dask scheduler did not answer a goodbye.")

    def _lost(self) -> SolverError:
        return SolverError(f"the Dask scheduler at {self._address} no longer answers.")
