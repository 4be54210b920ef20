"""Users' names, which stay text in LaTeX."""

import re

_IN_TEXT = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}",
}  # fmt: skip
_IN_MATH = {"\\": r"\backslash ", "~": r"{\sim}", "^": r"{\wedge}", " ": r"\ ", "-": r"\text{-}"}


def _escaped(name: str, special: dict[str, str]) -> str:
    def one(char: str) -> str:
        return special.get(char, "\\" + char if char in "#$%&_{}" else char)

    return "".join(one(char if char.isprintable() else " ") for char in name)


def in_text(name: str) -> str:
    return _escaped(name, _IN_TEXT)


def in_math(name: object) -> str:
    """Upright, and in commands that a notebook knows too."""
    letters = re.sub(r"[^\x00-\x7f]+", r"\\text{\g<0>}", _escaped(str(name), _IN_MATH))
    return rf"\mathrm{{{letters}}}"


def number_in_math(number: float) -> str:
    if abs(number) == float("inf"):
        return r"\infty" if number > 0 else r"-\infty"
    digits, _, power = f"{number:.6g}".partition("e")
    return rf"{digits} \cdot 10^{{{int(power)}}}".removeprefix(r"1 \cdot ") if power else digits


def width_of(formula: str) -> int:
    """About how many letters wide it is."""
    return len(re.sub(r"\\[a-z]+|[{}\\^_ ]", "", formula))
