"""Write docs/api.md from the docstrings of the public names."""

import inspect
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import equilane

PAGE = Path(__file__).parents[1] / "api.md"
_HEAD = """# Reference

Every public name, as `help()` shows it.
`python docs/site/make_api.py` writes this page from the docstrings.
"""


def _signature(function: Any) -> str:
    """Without the types, which differ in spelling between versions of Python."""
    bare = [
        it.replace(annotation=it.empty) for it in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature(bare)).replace(repr(equilane.BPR), "BPR")


def _entries(module: ModuleType, prefix: str, seen: dict[int, str]) -> Iterator[str]:
    names = getattr(module, "__all__", None) or [
        name
        for name, it in vars(module).items()
        if getattr(it, "__module__", "") == module.__name__ and not name.startswith("_")
    ]
    modules = {}
    for name in sorted(names, key=str.lower):
        item = getattr(module, name)
        if id(item) in seen and item is not Any:
            continue
        seen[id(item)] = name
        if isinstance(item, ModuleType):
            modules[name] = item
            continue
        yield f"### `{prefix}.{name}`\n"
        if inspect.isfunction(item):
            yield f"`{name}{_signature(item)}`\n"
        is_ours = getattr(item, "__module__", "").startswith("equilane")
        if is_ours and (inspect.isfunction(item) or inspect.isclass(item)):
            text = inspect.cleandoc(vars(item).get("__doc__") or item.__doc__ or "")
            yield from [f"{text}\n"] * (bool(text) and not text.startswith(f"{name}("))
        fields = getattr(item, "model_fields", None) or getattr(item, "__dataclass_fields__", ())
        if inspect.isclass(item) and (public := [it for it in fields if not it.startswith("_")]):
            yield f"Fields: {', '.join(f'`{it}`' for it in public)}.\n"
    for name, inner in modules.items():
        yield f"## `{prefix}.{name}`\n\n{inspect.getdoc(inner)}\n"
        yield from _entries(inner, f"{prefix}.{name}", seen)


def text() -> str:
    return "\n".join([_HEAD, "## `equilane`\n", *_entries(equilane, "equilane", {})])


if __name__ == "__main__":
    PAGE.write_text(text(), encoding="utf-8")
