"""A model as mathematics."""

import re
from xml.etree import ElementTree

import pyomo.environ as pyo
import pytest
from latex2mathml.converter import convert

import equilane as el
from equilane.instances.case_file import BUNDLED


def plain(model):
    """Without the fonts."""
    return re.sub(r"\\mathrm\{([^{}]*)\}", r"\1", el.to_latex(model)).replace(r"\_", "_")


@pytest.mark.parametrize("case", sorted(path.parent.name for path in BUNDLED.glob("*/case.toml")))
def test_each_bundled_model_is_short_and_renders(case):
    text = el.to_latex(el.build(case))
    assert len(text) < 20_000
    for display in re.findall(r"\\begin\{align\*\}.*?\\end\{align\*\}", text, re.DOTALL):
        shown = "".join(ElementTree.fromstring(convert(display)).itertext())
        assert not re.search(r"\\[a-z]", shown)


def test_edits_show_on_both_levels():
    model = el.build("sioux-falls-ej")
    model.build["2-6"].fix(0)
    model.count.deactivate()
    model.quiet = pyo.Constraint(model.roads.links, rule=lambda m, a: m.roads.flow[a] <= 9000)
    model.roads.surcharge["10-16"] = 7
    text = plain(model)
    assert re.search(r"quiet: \\quad roads.flow_\{(\w)\} \\le 9000 \\quad \\forall \1 \\in", text)
    assert r"build_{\mathrm{2\text{-}6}} = 0" in text
    assert "count:" not in text
    assert re.search(r"roads.surcharge_\{\w\} = c_", text)
    assert r"\int_0^{flow_a}" in text


def test_sums_stay_sums_and_a_family_without_a_form_is_counted():
    m = pyo.ConcreteModel()
    m.items_ = pyo.RangeSet(40)
    m.x = pyo.Var(m.items_, bounds=(0, 1))
    m.price = pyo.Param(m.items_, initialize=lambda _, k: k, mutable=True)
    m.goal = pyo.Objective(expr=sum(m.price[k] * m.x[k] ** 2 for k in m.items_))
    forms = pyo.exp, pyo.sin, pyo.cos, pyo.tan, pyo.atan
    m.odd = pyo.Constraint(range(5), rule=lambda m, k: forms[k](m.x[k + 1]) <= 2)
    text = plain(m)
    assert r"\min \quad \sum_{i \in items_} price_{i} \cdot {x_{i}}^{2}" in text
    assert "and 2 more of 5 entries" in text


def test_scenarios_show_each_family_once():
    models = {f"s{k}": el.build(el.load("sioux-falls-ej", demand_scale=1 + k)) for k in range(4)}
    model = el.over_scenarios(models, dict.fromkeys(models, 0.25))
    assert plain(model).count("user equilibrium") == 1


def test_names_stay_text():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([r"\input{a}% $"], bounds=(0, 1))
    m.goal = pyo.Objective(expr=sum(m.x.values()))
    assert r"\backslash input\{a\}\%\ \$" in el.to_latex(m)
    assert r"\input" not in el.to_latex(m)
