"""Read a `signal-timing` case."""

import math
from collections import defaultdict
from dataclasses import replace

from ..models.continuous import Phase, SignalParameters, SignalTiming
from ..models.errors import counted, examples
from ..models.network import Network
from .case_file import CaseFile
from .checks import rows_by_name
from .roads import read_roads
from .tables.rows import Row
from .tables.table import Columns, read_table
from .traffic import TRAFFIC_TABLES, read_traffic

PARAMETERS = SignalParameters
TABLES = (*TRAFFIC_TABLES, "phases")
_PHASES = Columns(("node", "phase", "link"), ("green", "min_green", "max_green", "saturation_flow"))
_USUAL_CYCLE = 90.0


def read(file: CaseFile, parameters: SignalParameters) -> SignalTiming:
    traffic = read_traffic(file, parameters, read_roads(file, parameters))
    saturation = {link.name: link.capacity for link in traffic.network.links}
    rows_of = defaultdict(list)
    for row in read_table(file.table("phases"), file.sources, _PHASES):
        rows_of[row.id_in("node", traffic.network.nodes)].append(row)
        if _enters_its_node(row, traffic.network) and row.has("saturation_flow"):
            saturation[row.text("link")] = row.number("saturation_flow", positive=True)

    phases: dict[tuple[str, str], Phase] = {}
    roads = traffic.network.without(traffic.network.turns).links
    for node, rows in rows_of.items():
        own = _phases_at(node, rows_by_name(rows, "phase"), parameters)
        phases |= {(node, name): phase for name, phase in own.items()}
        served = {link for phase in own.values() for link in phase.links}
        entering = [link.name for link in roads if link.head == node]
        if unserved := [link for link in entering if link not in served]:
            file.sources.warnings.append(
                f"{file.table('phases')}: no phase of node {node} serves {examples(unserved)}, "
                "where traffic therefore never waits."
            )
    return SignalTiming(traffic, phases, saturation)


def _enters_its_node(row: Row, network: Network) -> bool:
    name, node = row.choice("link", "link", network.by_name), row.text("node")
    if name is not None and (link := network.by_name[name]).head != node:
        row.report(
            f"phase {row.text('phase')} of node {node} serves the link '{name}', which does not "
            f"enter that node: it leads from {link.tail} to {link.head}.",
            "link",
        )
    return name is not None


def _agreed(rows: list[Row], column: str, default: float) -> float:
    """The one value that a phase's rows give for a column."""
    given = {row.number(column, positive=True): row for row in rows if row.has(column)}
    for row in list(given.values())[1:]:
        row.report(
            f"differs from line {next(iter(given.values())).line} of the same phase.", column
        )
    return next(iter(given), default)


def _phases_at(
    node: str, rows_of: dict[str, list[Row]], parameters: SignalParameters
) -> dict[str, Phase]:
    """Phases without a starting green share what is left of the cycle equally."""
    phases = {
        name: Phase(
            tuple(dict.fromkeys(row.text("link") for row in rows)),
            _agreed(rows, "green", 0.0),
            _agreed(rows, "min_green", parameters.min_green),
            _agreed(rows, "max_green", parameters.max_green),
        )
        for name, rows in rows_of.items()
    }
    first = next(iter(rows_of.values()))[0]
    for name, phase in phases.items():
        if phase.least > phase.most:
            cause = f"`min_green` ({phase.least:g}) is above `max_green` ({phase.most:g})"
            rows_of[name][0].report(f"phase {name} of node {node}: {cause}.", "phase")

    is_fixed = parameters.cycle != "free"
    cycle = _USUAL_CYCLE if parameters.cycle == "free" else parameters.cycle
    available = cycle - parameters.lost_time
    least, most = (
        sum(getattr(phase, end) for phase in phases.values()) for end in ("least", "most")
    )
    if is_fixed and not least - 1e-9 <= available <= most + 1e-9:
        first.report(
            f"the greens of node {node} cannot fill the cycle: its "
            f"{counted(len(phases), 'phase', 'take')} from {least:g} to {most:g} s (`min_green`, "
            f"`max_green`), and the `cycle` leaves {available:g} s.",
            "node",
        )
    left = available - sum(phase.start for phase in phases.values())
    if unset := [name for name, phase in phases.items() if not phase.start]:
        for name in unset:
            phases[name] = replace(phases[name], start=max(left / len(unset), phases[name].least))
    elif is_fixed and not math.isclose(left, 0, abs_tol=1e-6):
        first.sources.warnings.append(
            f"{first.path}, line {first.line}: the starting greens of node {node} sum to "
            f"{available - left:g} s, not {available:g} s. The start is taken with that cycle."
        )
    return phases
