"""One command's output: the answer on standard output, and all else on standard error."""

import json
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from contextvars import copy_context
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..models.files import guarding_inputs, refuse_to_replace
from ..solvers.running import deadline, progress
from ..solvers.running.watchdog import preparing
from .options import read_settings
from .scenarios import Asked

if TYPE_CHECKING:
    from rich.status import Status

    from ..evaluation.result import Result
    from ..reports.figures import Shown
    from ..reports.study import Study

ANSWERED, NO_ANSWER, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
_SECONDS_BETWEEN_LINES, _SECONDS_OF_SILENCE = 5.0, 3.0
_MOST_ROWS = 60
_USUAL_OUTPUTS = (
    "result.json", "design.csv", "links.csv", "trips.csv", "trips.omx", "zones.csv", "routes.csv",
    "projects.csv", "centres.csv", "origins.csv", "segments.csv", "scenarios.csv", "groups.csv",
    "links.geojson", "layers.gpkg",
)  # fmt: skip


def plain(text: str) -> str:
    """Names from files must not reach the terminal as control codes."""
    return "".join(char if char.isprintable() or char == "\n" else "?" for char in text)


class Terminal:
    def __init__(self, as_json: bool, out: Path | None, force: bool) -> None:
        self.as_json, self.out, self.force = as_json, out, force
        self._answers = sys.stdout
        self.scripts: list[Any] = []
        self._seen: set[str] = set()
        self._shown_at = 0.0
        self._spinner: Status | None = None
        if out is not None:
            refuse_to_replace(out / "result.json", force)

    def progress(self, text: str) -> None:
        """On a terminal, one line with a spinner. In a log, a line now and then."""
        is_live, stage = sys.stderr.isatty(), text.partition(" ")[0]
        pause = 0.1 if is_live else _SECONDS_BETWEEN_LINES
        if stage in self._seen and time.monotonic() - self._shown_at < pause:
            return None
        self._seen.add(stage)
        self._shown_at = time.monotonic()
        if not is_live:
            return print(text, file=sys.stderr, flush=True)
        from rich.console import Console
        from rich.text import Text

        if self._spinner is None:
            self._spinner = Console(stderr=True).status("")
            self._spinner.start()
        return self._spinner.update(Text(plain(text), no_wrap=True))

    @contextmanager
    def busy(self, task: str) -> Iterator[None]:
        """For work that reports nothing itself: a word now and then, if it takes a while."""
        is_done, began = threading.Event(), time.monotonic()

        def tell() -> None:
            while not is_done.wait(_SECONDS_OF_SILENCE):
                if time.monotonic() - self._shown_at >= _SECONDS_OF_SILENCE:
                    seconds = time.monotonic() - began
                    progress.say(f"{progress.waiting_for(task)}: {seconds:.0f} s so far")

        teller = threading.Thread(target=copy_context().run, args=(tell,), daemon=True)
        teller.start()
        try:
            yield
        finally:
            is_done.set()
            teller.join()

    def clear_progress(self) -> None:
        if self._spinner is not None:
            self._spinner.stop()
            self._spinner = None

    def warn(self, warnings: Iterable[str]) -> None:
        self.clear_progress()
        for warning in warnings:
            print(f"Warning: {plain(warning)}", file=sys.stderr)

    def warn_of(self, answer: Any) -> None:
        if self.out is not None:
            from ..reports.saving import warn_of_saving

            warn_of_saving(answer)
        self.warn(answer.warnings)

    def say(self, *lines: str) -> None:
        self.clear_progress()
        if lines and not self.as_json:
            print(plain("\n".join(lines)), file=self._answers, flush=True)

    def json(self, content: Mapping[str, Any]) -> None:
        self.clear_progress()
        if self.as_json:
            print(json.dumps(content, allow_nan=False), file=self._answers, flush=True)

    def table(self, shown: "Shown") -> None:
        if self.as_json or not shown.rows:
            return
        from rich import box
        from rich.console import Console
        from rich.table import Table
        from rich.text import Text

        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for name, is_numeric in zip(shown.header, shown.is_numeric, strict=True):
            table.add_column(
                Text(plain(name)),
                justify="right" if is_numeric else "left",
                no_wrap=is_numeric,
                overflow="fold",
            )
        for row in shown.rows:
            table.add_row(*(Text(plain(cell)) for cell in row))
        self.say("")
        Console(file=self._answers, width=None if self._answers.isatty() else 160).print(table)
        if shown.hidden:
            self.say(f"and {shown.hidden:,} more: see --out or --json")

    def rows(self, records: list[dict[str, Any]]) -> None:
        import pandas as pd

        from ..reports.figures import show_frame

        self.table(show_frame(pd.DataFrame(records), _MOST_ROWS))

    def model(
        self,
        case: str,
        settings: list[str] | None,
        edits: list[Path] | None,
        over: Asked | None = None,
        time_limit: float | None = None,
    ) -> Any:
        """Over scenarios, each scenario's model gets the edits."""
        from ..algebra.record import record_of
        from ..methods.building import build
        from ..methods.problems import load
        from ..methods.scripts import EditFile

        def built(further: dict[str, Any]) -> Any:
            with self.busy("Reading the case"):
                loaded = load(case, **read_settings(settings) | further)
            files = list(map(EditFile.read, edits or []))
            with self.busy("Building the model"):
                model = build(loaded, progress=self.progress)
                for edit in files:
                    edit(model)
            self.scripts = record_of(model).scripts
            return model

        with deadline.limited_to(time_limit), preparing():
            return (over or Asked()).model(case, built)

    def result(self, result: "Result", comparison: "Shown | None" = None) -> int:
        from ..evaluation.result import route_in_words
        from ..reports.figures import show_changes, show_frame, show_metrics

        self.warn_of(result)
        self.json(result.to_dict())
        self.say(*filter(None, [result.review.summary, result.verdict]))
        if result.review.groups:
            self.say("", f"{result.review.measure}:")
            self.table(show_changes("group", result.review.groups))
        if comparison is not None:
            self.table(comparison)
        else:
            for name in ("disparity", "alternatives"):
                if name in result.tables:
                    self.table(show_frame(result.tables[name], _MOST_ROWS))
            self.table(show_metrics(result, 24))
        if comparison is None and result.problem != "feeds":
            effort = f"{result.evaluations:,} evaluations in {result.seconds:.1f} s"
            self.say("", f"Status {result.status}, by {result.method}: {effort}.")
            self.say(*route_in_words(result))
        return self.finish(result, result.interrupted, result.is_feasible)

    def study(self, study: "Study", shown: Iterable[Any], has_answer: bool = True) -> int:
        from ..reports.figures import show_frame

        self.warn(study.warnings)
        self.json(study.to_dict())
        self.say(study.title)
        for table in shown:
            self.table(show_frame(table, _MOST_ROWS))
        self.say("", *study.notes)
        return self.finish(study, study.interrupted, has_answer)

    def finish(self, answer: Any, is_interrupted: bool, has_answer: bool) -> int:
        """The answer is printed before it is saved, so that a full disk loses nothing."""
        if self.out is not None:
            from ..reports.saving import save
            from ..solvers.running.interrupts import deferred

            with deferred(), self.busy("Saving"):
                save(answer, self.out, force=self.force)
            self.clear_progress()
            print(f"Saved in {self.out}.", file=sys.stderr)
        if is_interrupted:
            print("Interrupted: this is the best so far.", file=sys.stderr)
            return INTERRUPTED
        return ANSWERED if has_answer else NO_ANSWER


@contextmanager
def terminal(as_json: bool, out: Path | None = None, force: bool = False) -> Iterator[Terminal]:
    """Inside, whatever an edit or a library prints goes to standard error."""
    opened = Terminal(as_json, out, force)
    outputs = [] if out is None else [out / name for name in _USUAL_OUTPUTS]
    try:
        with (
            redirect_stdout(sys.stderr),
            progress.shown_to(opened.progress),
            guarding_inputs(outputs),
        ):
            yield opened
    except Exception as error:
        # A function of the modeler's, such as a delay curve, may fail long after its file ran.
        for placed in filter(
            None, (script.placed(error.__cause__ or error) for script in opened.scripts)
        ):
            raise placed from error
        raise
    finally:
        opened.clear_progress()
