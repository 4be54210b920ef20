"""How much memory a case will take, so that one too large is refused before the work begins."""

import os
from contextlib import suppress
from pathlib import Path

from .errors import InputError

# In bytes, for each pair and for each origin and node: fitted to the peaks in docs/benchmarks.md.
_TO_ASSIGN, _TO_DESIGN = (150, 60), (550, 135)
_CONTROL_GROUPS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def installed() -> float:
    """In bytes: the machine's, or less in a container. Infinite where the system does not say."""
    sizes = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTROL_GROUPS:
        with suppress(ValueError, OSError):
            sizes.append(int(Path(path).read_text(encoding="ascii")))
    return min(sizes)


def check_fit(place: object, pairs: int, origins: int, nodes: int, is_design: bool) -> None:
    per_pair, per_step = _TO_DESIGN if is_design else _TO_ASSIGN
    needed = per_pair * pairs + per_step * origins * nodes
    if needed > (most := installed()):
        raise InputError(
            f"{place}: {pairs:,} pairs, from {origins:,} zones on {nodes:,} nodes, would take "
            f"about {needed / 1e9:,.1f} GB of memory, and this machine has {most / 1e9:,.1f} GB. "
            "Merge zones, cut the network down to the study area, or use a larger machine."
        )
