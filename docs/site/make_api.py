"""Write docs/api.md, and each page's tables of parameters, from the docstrings."""

import inspect
import re
from pathlib import Path
from types import ModuleType
from typing import Any

import equilane
from equilane.instances.gtfs.importer import FeedParameters
from equilane.models.case import Parameters

DOCS = Path(__file__).parents[1]
# A comment that names a class of parameters, and the table that follows it.
_TABLE = re.compile(r"(?m)^<!-- (\w*Parameters) -->\n\n(?:\|.*\n)*")
_HEAD = """# Python names

Every public name, as `help()` shows it.
`python docs/site/make_api.py` writes this page from the docstrings.
"""


def _signature(function: Any) -> str:
    """Without the types, which differ in spelling between versions of Python."""
    bare = [
        it.replace(annotation=it.empty) for it in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature(bare)).replace(repr(equilane.BPR), "BPR")


# What is neither a function nor a class has no docstring of its own.
_CONSTANTS = {
    "BPR": "The `DelayCurve` free_flow_time × (1 + b × (flow / capacity)^power).",
    "BPR_WITH_SIGNAL": "`BPR`, plus Doherty's delay at a signal, as in `signal-timing`.",
    "BUS_ROUNDING": "Taken off a number of buses before it is rounded up, for rounding error.",
    "MODES": "The modes of `add_mode_choice`: car, bus and other.",
    "NO_ROAD": "The road type of a link that is not built.",
    "Algebra": "In annotations: a number, or a Pyomo expression.",
    "Component": "In annotations: a Pyomo component, whole or as one entry.",
    "Model": "In annotations: a Pyomo `ConcreteModel`.",
}


def public_names(module: ModuleType = equilane, prefix: str = "equilane") -> dict[str, Any]:
    """Each by its shortest full name. A module's own names follow it."""
    names = getattr(module, "__all__", None) or [
        name
        for name, it in vars(module).items()
        if getattr(it, "__module__", "") == module.__name__ and not name.startswith("_")
    ]
    own = {
        f"{prefix}.{name}": getattr(module, name)
        for name in sorted(names, key=str.lower)
        if module is equilane or getattr(module, name) is not getattr(equilane, name, None)
    }
    found = {name: it for name, it in own.items() if not inspect.ismodule(it)}
    for name, inner in own.items():
        if inspect.ismodule(inner):
            found |= {name: inner} | public_names(inner, name)
    return found


def _entry(path: str, item: Any, pages: dict[Path, str]) -> str:
    name = path.rpartition(".")[2]
    heading = f"{'##' if inspect.ismodule(item) else '###'} `{path}`"
    call = [f"`{name}{_signature(item)}`"] if inspect.isfunction(item) else []
    text = _CONSTANTS.get(name) or inspect.cleandoc(item.__doc__)
    if inspect.isclass(item) and issubclass(item, Parameters):
        (home,) = (page.name for page, it in pages.items() if name in _TABLE.findall(it))
        text = f"{text.splitlines()[0]} `help()` lists them, as does [its page]({home})."
    return "\n\n".join([heading, *call, text]) + "\n"


def _as_typed(default: Any) -> str:
    """As after `--set NAME=`."""
    if isinstance(default, tuple):
        return ", ".join(map(_as_typed, default))
    if isinstance(default, str | bool):
        return f"`{str(default).lower()}`"
    return "" if default in (None, {}) else f"{default:g}"


def _table(found: re.Match[str]) -> str:
    classes = [*filter(inspect.isclass, public_names().values()), FeedParameters]
    kind = next(base for it in classes for base in it.__mro__ if base.__name__ == found[1])
    rows = [
        f"| `{name}` | {_as_typed(field.default)} | {' '.join(field.description.split())} |\n"
        for name, field in kind.model_fields.items()
        if name in inspect.get_annotations(kind)
    ]
    return (
        f"<!-- {found[1]} -->\n\n| Parameter | Default | Meaning |\n|---|---|---|\n{''.join(rows)}"
    )


def made() -> dict[Path, str]:
    """Each page of the manual, as it should stand."""
    pages = {it: _TABLE.sub(_table, it.read_text("utf-8")) for it in DOCS.glob("*.md")}
    entries = [_entry(path, item, pages) for path, item in public_names().items()]
    return pages | {DOCS / "api.md": "\n".join([_HEAD, "## `equilane`\n", *entries])}


if __name__ == "__main__":
    for page, text in made().items():
        page.write_text(text, encoding="utf-8", newline="\n")
