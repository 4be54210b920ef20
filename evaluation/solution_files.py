"""Read another solver's solution: its values by name, and the objective that it claims."""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from ..instances.tables.sources import Sources
from ..models.arrays import Fields
from ..models.errors import InputError
from .result import read_json

# How SCIP, CBC and HiGHS open a sparse solution, which may name no variable of the design at all.
_OMITS_ZEROS = re.compile(
    r"\s*(objective value:|solution status:|.* - objective value|(?s:.{,300})# Columns -)"
)
_HIGHS_TABLE = re.compile(r"Columns\s*?\n( +Index +Status +Lower +Upper +Primal)")
# GLPK's raw form, which HiGHS can write too, gives its values by number alone.
_UNNAMED = re.compile(r"(?m)^s (mip|bas|ipt) \d+ \d+")
# How CBC, GLPK, HiGHS and SCIP say that the values below are no solution.
_NO_SOLUTION = re.compile(
    r"\A((Integer i|I)nfeasible|Unbounded|.*no integer solution).* - objective value"
    r"|^Status: +(INTEGER )?(EMPTY|UNDEFINED|INFEASIBLE|UNBOUNDED)"
    r"|^Model status:?\s+Infeasible|^no solution available",
    re.MULTILINE,
)
# As CBC, GLPK, Gurobi, HiGHS and SCIP state it.
_OBJECTIVE = re.compile(
    r"(?:objective value *[:=]?|^objective|^Objective: +\S+ =|^=obj=) +([-+]?[.\d]+(?:e[-+]?\d+)?)",
    re.IGNORECASE | re.MULTILINE,
)


class Solution(NamedTuple):
    values: dict[str, float]
    # As the solver states it, in its file's sign and units.
    objective: float | None
    omits_zeros: bool


def solution_in(path: Path, text: str) -> Solution:
    if "<CPLEXSolution" in text[:2000]:
        return _of_cplex(path, text)
    if failure := _NO_SOLUTION.search(text[:2000] + text[-500:]):
        raise InputError(f"{path}: holds no solution. Its solver says: {failure[0].strip()}")
    if _UNNAMED.search(text[:2000]):
        raise InputError(
            f"{path}: is in GLPK's raw format, which holds no names. Write the solution in the "
            "solver's usual or printable format."
        )
    is_ampl = re.search(r"(?m)^Options\s*$", text)
    values = _ampl_values(path, text) if is_ampl else _named_values(text)
    stated = _OBJECTIVE.search(text)
    return Solution(values, float(stated[1]) if stated else None, bool(_OMITS_ZEROS.match(text)))


def solution_of_gurobi(path: Path, content: Fields) -> Solution:
    """Its JSON form, which leaves out zeros."""
    try:
        values = {entry["VarName"]: float(entry["X"]) for entry in content["Vars"]}
        return Solution(values, float(content["SolutionInfo"]["ObjVal"]), True)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path}: holds no solution with a `VarName` and an `X` for each of its `Vars`."
        ) from error


def _of_cplex(path: Path, text: str) -> Solution:
    """Of several solutions the first counts, which is the incumbent."""
    try:
        first = next(ElementTree.fromstring(text.strip()).iter("CPLEXSolution"))
        header = next(first.iter("header")).attrib
        values = {
            entry.attrib["name"]: float(entry.attrib["value"]) for entry in first.iter("variable")
        }
        objective = float(header["objectiveValue"]) if "objectiveValue" in header else None
    except (ElementTree.ParseError, KeyError, StopIteration, ValueError) as error:
        raise InputError(
            f"{path}: is not a whole CPLEX solution, with a name and a value for each variable."
        ) from error
    if (status := header.get("solutionStatusString", "")) in ("infeasible", "integer infeasible"):
        raise InputError(f"{path}: holds no solution. Its solver says: {status}")
    return Solution(values, objective, True)


def objective_factor(path: Path) -> float | None:
    """From a solver's objective to the model's, by the export of the same name beside it."""
    stem, factors = path.name.partition(".")[0], set()
    for listing in path.parent.glob("*.names.json"):
        if listing.name.partition(".")[0] == stem:
            with suppress(InputError, KeyError, TypeError):
                about = read_json(listing)
                factors.add(
                    about["objective_sign"] * about["divided_by"].get(about["objective"], 1)
                )
    return float(*factors) if len(factors) == 1 else None


def _named_values(text: str) -> dict[str, float]:
    """Lines that hold a name and then a number. A later section, such as duals, does not count."""
    if "Column name" in text:
        # GLPK breaks the line after a long name, and puts a mark before the value.
        text = re.sub(
            r"(?m)^(\s*\d+ \S+)\s+(?:\*|B|N[LUFS])?\s+", r"\1 ", text.partition("Column name")[2]
        )
    if header := _HIGHS_TABLE.match(text):
        # Its columns have fixed widths, and some may be blank.
        lines, end = text.partition("\nRows")[0].splitlines()[2:], len(header[1].rstrip())
        text = "\n".join(
            f"{line.split()[-1]} {line[:end].split()[-1]}" for line in lines if line.strip()
        )
    values: dict[str, float] = {}
    for line in text.splitlines():
        if found := re.match(
            r"[\s*]*(?:\d+\s+)?\"?([A-Za-z](?:[^\s,=\"\[]|\[.*\])*)\"?[\s,;=]+([^\s,;]+)", line
        ):
            with suppress(ValueError):
                values.setdefault(found[1], float(found[2]))
    return values


def _ampl_values(path: Path, text: str) -> dict[str, float]:
    """An AMPL solution has values alone. The .col file of the export gives their names."""
    if not path.with_suffix(".col").exists():
        raise InputError(f"{path}: needs the export's {path.with_suffix('.col').name} beside it.")
    names = Sources().text(path.with_suffix(".col")).split()
    try:
        numbers = re.split(r"(?m)^Options\s*$", text)[-1].partition("objno")[0].split()
        options = int(numbers[0])
        # A count above 4 stands for two fewer options, and a tolerance after the four sizes.
        start = 1 + (options - 2 if options > 4 else options)
        _, duals, _, primals = map(int, numbers[start : start + 4])
        start += 4 + (options > 4) + duals
        return dict(zip(names, map(float, numbers[start : start + primals]), strict=True))
    except (ValueError, IndexError) as error:
        raise InputError(
            f"{path}: does not hold a value for each of the {len(names)} columns."
        ) from error
