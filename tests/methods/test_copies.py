"""A formulation that is copied out of the package works as the original does."""

import ast
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest

import equilane as el
from equilane import modeling
from equilane.methods.problems import PROBLEMS
from support import ROOT, braess, built

# A case of each problem. Those with a mode or an equity measure calibrate by other solves.
CASES = {
    "road-design": ("sioux-falls-ej", {"count": 1}),
    "signal-timing": ("grid-signals", {"mode": "equity"}),
    "capacity-design": ("river-crossings", {"mode": "fuzzy"}),
    "road-pricing": ("cordon-town", {}),
    "toll-road": ("toll-corridor", {"years": 2, "value_measures": "false"}),
    "road-accessibility": ("regional-1", {"equity": "gini"}),
    "transit-frequency": ("synthetic-corridors", {"realizations": 1}),
    "transit-network": ("harbour-buses", {}),
    "transit-routes": ("lake-town", {}),
    "multimodal": ("bridge-town", {}),
}


def copied(cli, case, *changes):
    assert cli("new", case, "mine", "--model").code == 0
    text = Path("mine/model.py").read_text("utf-8")
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    Path("mine/model.py").write_text(text, "utf-8")
    return text


@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_copy_gives_the_originals_result_through_public_names(cli, problem):
    case, settings = CASES[problem]
    for node in ast.walk(ast.parse(copied(cli, case))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = [it.name for it in node.names]
            source = getattr(node, "module", names[0])
            assert not getattr(node, "level", 0)
            if source == "equilane.modeling":
                assert set(names) <= set(modeling.__all__)
            else:
                assert source.split(".")[0] in {*sys.stdlib_module_names, "pyomo"} or (
                    source == "equilane" and names in (["modeling"], ["equilane"])
                )
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "em":
            assert node.attr in modeling.__all__

    flags = [part for name, it in settings.items() for part in ("--set", f"{name}={it}")]
    original = cli("solve", case, *flags, "--out", "one", "--json").json
    copy = cli("solve", "mine/model.py", *flags, "--out", "two", "--json").json
    for key in ("problem", "status", "design", "objective", "bound", "metrics", "warnings"):
        assert copy[key] == original[key]
    assert copy["details"].get("route") == original["details"].get("route")
    tables = [
        {it.name: it.read_text("utf-8") for it in Path(out).glob("*.csv")} for out in ("one", "two")
    ]
    assert tables[0] == tables[1]
    assert Path("two/report.html").exists()


@pytest.mark.parametrize("method", ["enumerate", "exact", "ga"])
def test_an_edit_to_the_copy_reaches_every_method(cli, method):
    model = el.build(el.load("sioux-falls-ej", count=1))
    free = el.solve(model, "enumerate")
    (best,) = built(free)
    ban = f"    m.ban = pyo.Constraint(expr=m.build[{best!r}] == 0)\n    return m\n"
    copied(cli, "sioux-falls-ej", ("    return m\n", ban))
    model.build[best].fix(0)
    solved = cli("solve", "mine/model.py", "--set", "count=1", "--method", method, "--json").json
    assert free.objective < solved["objective"]
    assert solved["objective"] == pytest.approx(el.solve(model, "enumerate").objective)


def test_a_case_runs_no_code_and_says_so(cli):
    copied(cli, "sioux-falls-ej", ("    return m\n", "    raise RuntimeError\n"))
    (warning,) = cli("solve", "mine", "--set", "count=1", "--json").json["warnings"]
    assert "model.py was not used" in warning


def test_an_error_in_the_copy_names_its_line(cli):
    text = copied(cli, "sioux-falls-ej", ("m.data.count)", "m.data.cuont)"))
    line = text[: text.index("cuont")].count("\n") + 1
    ran = cli("solve", "mine/model.py")
    assert ran.code == 2
    assert f"model.py, line {line}: AttributeError" in ran.err


def test_a_copy_that_lacks_what_its_summary_reads_still_solves(cli):
    copied(cli, "sioux-falls-ej", ("m.build", "m.chosen"))
    solved = cli("solve", "mine/model.py", "--set", "count=1", "--out", "out", "--json").json
    assert solved["status"] == "optimal"
    assert any("leaves out" in it and "build" in it for it in solved["warnings"])
    assert Path("out/report.html").exists()


@pytest.mark.parametrize("name", ["case", "scaling_factor", "scaled", "follower"])
def test_any_name_is_the_modelers_to_take(name):
    model = el.build(braess())
    assert model.case.problem == "road-design"
    setattr(model, name, pyo.Set(initialize=[1, 2]))
    for how in ({"method": "enumerate"}, {"solver": "scip", "method": "exact"}):
        result = el.solve(model, **how)
        assert (result.problem, result.objective) == ("road-design", pytest.approx(498))
    assert list(getattr(model, name)) == [1, 2]


def test_one_name_is_reserved():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(within=pyo.Binary)
    model.equilane = pyo.Objective(expr=model.x)
    with pytest.raises(el.InputError, match="`equilane` is reserved"):
        el.solve(model)


def test_the_manual_names_all_of_the_modeling_layer():
    text = (ROOT / "docs" / "formulations.md").read_text("utf-8")
    assert [name for name in modeling.__all__ if f"`{name}" not in text] == []
