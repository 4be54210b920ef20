"""The `equilane` command. Heavy libraries are imported inside the commands that need them."""

import errno
import gc
import io
import os
import signal
import sys
from typing import Annotated, Any, TextIO

from typer import Exit, Option, Typer

from ..models.errors import InputError, SolverError
from ..models.version import __version__
from . import cases, solving, studies
from .terminal import BAD_INPUT, INTERRUPTED, NO_ANSWER, plain

app = Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command("list")(cases.list_cases)
for _command in (
    cases.new, cases.check, solving.assign, solving.solve, solving.evaluate, solving.compare,
    solving.export, studies.benchmark, studies.sweep, studies.pareto, studies.sensitivity,
    studies.report, studies.reproduce, studies.compare_feeds, cases.import_gtfs,
    cases.import_routes, cases.import_modes, cases.generate,
):  # fmt: skip
    app.command()(_command)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"equilane {__version__}")
        raise Exit


@app.callback()
def _equilane(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Equity-aware transport network design: one Pyomo model, solved exactly and by GA."""


def _interrupt(number: int, frame: object) -> None:
    raise KeyboardInterrupt


class _Unbreakable(io.FileIO):
    """A reader that leaves early, as `head` does, must not keep the files from being saved."""

    def write(self, content: Any) -> int:
        try:
            return super().write(content) or 0
        except OSError as error:
            # Windows reports a closed pipe as an invalid argument.
            if error.errno not in (errno.EPIPE, errno.EINVAL):
                raise
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self.fileno())
            return len(content)


def _unbreakable(stream: TextIO) -> TextIO:
    if stream is None or stream.isatty():
        return stream
    raw = _Unbreakable(stream.fileno(), "w", closefd=False)
    return io.TextIOWrapper(
        io.BufferedWriter(raw), stream.encoding, stream.errors, line_buffering=True
    )


def program() -> None:
    """`main`, in a process of its own, which it may tune."""
    sys.stdout, sys.stderr = _unbreakable(sys.stdout), _unbreakable(sys.stderr)
    # The matrices here are small, so BLAS threads only take cores from the workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Collecting garbage among the libraries' many objects takes a third of a short run.
    gc.set_threshold(200_000, 50, 50)
    try:
        main()
    finally:
        gc.freeze()


def main(arguments: list[str] | None = None) -> None:
    signal.signal(signal.SIGTERM, _interrupt)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        app(arguments, prog_name="equilane")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except InputError as error:
        _fail(str(error), BAD_INPUT)
    except OSError as error:
        _fail(f"{error.filename or 'output'}: {error.strerror or error}.", BAD_INPUT)
    except SolverError as error:
        _fail(str(error), NO_ANSWER)
    except MemoryError:
        _fail("there is not enough memory. Try a smaller case, or the GA.", NO_ANSWER)


def _fail(message: str, code: int) -> None:
    print(f"Error: {plain(message)}", file=sys.stderr)
    sys.exit(code)
