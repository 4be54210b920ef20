"""One `map` that runs here, on local processes, or on a Dask cluster."""

import gc
import multiprocessing
import os
import pickle
import shutil
import signal
import tempfile
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import AbstractContextManager, nullcontext
from itertools import islice
from pathlib import Path
from typing import Any, Self, TypeVar

from ..models.delay import BPR
from ..models.errors import InputError, SolverError
from ..solvers.running import deadline, interrupts
from ..solvers.running.threads import keep_to_one_core
from .cluster import Cluster

Job = TypeVar("Job")
Answer = TypeVar("Answer")

_MOST_LOSSES = 5
# On a worker: the shared object, unpacked once by each thread.
_unpacked = threading.local()


class Workers:
    """Use as a context manager, which ends the processes or the connection."""

    def __init__(self, count: int = 1, scheduler: str | None = None) -> None:
        if count < 1:
            raise InputError(f"`workers` must be at least 1, not {count}.")
        self._cluster = None if scheduler is None else Cluster(scheduler)
        self.count = count if self._cluster is None else max(2, self._cluster.threads())
        self._pool: Any = None
        self._shared: Any = None
        self._parcel: Any = None
        self._token = ""
        self._folder = ""

    def __enter__(self) -> Self:
        if self._cluster is None and self.count > 1:
            self._folder = tempfile.mkdtemp(prefix="equilane-")
            # Workers import their libraries while the caller builds its model.
            self._start_pool().submit(int)
        return self

    def __exit__(self, *error: object) -> None:
        self._end_pool()
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)
        if self._cluster is not None:
            self._cluster.close()

    @classmethod
    def of(
        cls, workers: "int | Workers", scheduler: str | None
    ) -> AbstractContextManager["Workers"]:
        """New workers, or those that the caller has started and will end."""
        return nullcontext(workers) if isinstance(workers, Workers) else cls(workers, scheduler)

    def map(
        self, function: Callable[[Any, Job], Answer], shared: Any, jobs: Iterable[Job]
    ) -> Iterator[Answer]:
        """`function(shared, job)` for each job, in order. `shared` is sent only once."""
        if self.count == 1:
            yield from (function(shared, job) for job in jobs)
            return
        self._share(shared)
        waiting, losses = iter(jobs), 0
        running: deque[tuple[Job, Any]] = deque()
        while True:
            for job in islice(waiting, 3 * self.count - len(running)):
                running.append((job, self._submit(function, job)))
            if not running:
                return
            try:
                answer = self._wait_for(running[0][1])
            except BrokenExecutor as error:
                if (losses := losses + 1) > _MOST_LOSSES:
                    raise SolverError("worker processes keep dying. Is memory short?") from error
                self._end_pool()
                running = deque((job, self._submit(function, job)) for job, _ in running)
            else:
                running.popleft()
                yield answer

    def _wait_for(self, future: Any) -> Any:
        while not interrupts.requested.is_set():
            try:
                return future.result(timeout=0.2)
            except TimeoutError:
                # The job may have raised that itself.
                if future.done():
                    return future.result()
                if self._cluster is not None:
                    self._cluster.check()
            except Exception as error:
                if self._cluster is not None:
                    self._cluster.explain(error)
                raise
        raise interrupts.Stopped

    def _share(self, shared: Any) -> None:
        import cloudpickle

        if shared is self._shared and self._token:
            return
        self._shared, self._token = shared, uuid.uuid4().hex
        packed = cloudpickle.dumps(shared)
        if self._cluster is None:
            self._parcel = Path(self._folder, self._token)
            self._parcel.write_bytes(packed)
        else:
            # As a job, unlike scattered data, the scheduler can restore it if a worker is lost.
            self._parcel = self._cluster.submit(bytes, packed, key=f"case-{self._token}")

    def _submit(self, function: Callable[..., Any], job: object) -> Any:
        arguments = function, pickle.dumps(job), self._token, self._parcel, deadline.seconds_left()
        if self._cluster is not None:
            return self._cluster.submit(_work, *arguments, pure=False)
        try:
            return (self._pool or self._start_pool()).submit(_work, *arguments)
        except BrokenExecutor as error:
            failed: Future[None] = Future()
            failed.set_exception(error)
            return failed

    def _start_pool(self) -> Any:
        from loky import ProcessPoolExecutor

        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        self._pool = ProcessPoolExecutor(
            self.count, initializer=_begin, initargs=(os.getpid(), self._folder), env=one_thread
        )
        return self._pool

    def _end_pool(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None


def _begin(parent: int, folder: str) -> None:
    """A local worker leaves Ctrl-C to its parent, and does not outlive it."""

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(100_000)
    if os.name == "posix":
        threading.Thread(target=end_with_parent, daemon=True).start()
        # Else the lock that Pyomo makes on import is reported as leaked when a worker is ended.
        multiprocessing.set_start_method("fork", force=True)
    from ..solvers.kernel.curves import compile_curve
    from . import evaluator  # noqa: F401

    compile_curve(BPR)


def _work(
    function: Callable[..., Any], job: bytes, token: str, parcel: bytes | Path, seconds: float
) -> Any:
    if getattr(_unpacked, "token", None) != token:
        keep_to_one_core()
        packed = parcel.read_bytes() if isinstance(parcel, Path) else parcel
        _unpacked.token, _unpacked.shared = token, pickle.loads(packed)
    with deadline.ending_at(time.monotonic() + seconds):
        return function(_unpacked.shared, pickle.loads(job))
