"""What the benchmarks share: the public data's place, timing, and Markdown tables."""

import argparse
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

Answer = TypeVar("Answer")

DATA = Path(__file__).parents[2] / "shared" / "data"


def parser(description: str | None) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("--data", type=Path, default=DATA, help="the folder of public data")
    return arguments


def timed(work: Callable[[], Answer]) -> tuple[Answer, float]:
    began = time.perf_counter()
    answer = work()
    return answer, time.perf_counter() - began


def header(*columns: str) -> None:
    row(*columns)
    print("|" + "---|" * len(columns))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def run_parts(
    parts: Sequence[Callable[[argparse.Namespace], None]], arguments: argparse.ArgumentParser
) -> None:
    """Run the parts that the command line names, or else all."""
    by_name = {part.__name__: part for part in parts}
    arguments.add_argument("parts", nargs="*", metavar="PART", help=", ".join(by_name))
    options = arguments.parse_args()
    names: Iterable[str] = options.parts or by_name
    for name in names:
        if name not in by_name:
            arguments.error(f"unknown part '{name}'")
        print(f"\n{by_name[name].__doc__}\n")
        by_name[name](options)
