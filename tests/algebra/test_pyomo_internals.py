"""Each private part of Pyomo that we rely on. On a new Pyomo, these say what has moved."""

import pickle
import re
from importlib.metadata import requires, version

import pyomo.environ as pyo
import pytest
from pyomo.core.base.expression import IndexedExpression, NamedExpressionData
from pyomo.core.base.param import IndexedParam, ParamData
from pyomo.core.base.set import OrderedSetOf
from pyomo.core.base.var import IndexedVar, VarData
from pyomo.core.expr.visitor import _EvaluationVisitor, _ToStringVisitor

from equilane.algebra.pyomo_internals import attributes
from support import ROOT

OVERRIDDEN = {
    IndexedVar: "_ComponentDataClass _getitem_when_not_present _pprint",
    IndexedParam: "_getitem_when_not_present _setitem_when_not_present _setitem_impl _pprint",
    IndexedExpression: "_ComponentDataClass _construct_from_rule_using_setitem _pprint",
    OrderedSetOf: "_pprint",
    VarData: "_value _index _component _lb _ub",
    ParamData: "_value _index",
    _EvaluationVisitor: "visiting_potential_leaf",
    _ToStringVisitor: "_leaf_node_types",
}


def test_this_is_the_pyomo_that_was_checked():
    (wanted,) = (line for line in requires("equilane") if line.startswith("pyomo"))
    assert "<6.12" in wanted
    assert version("pyomo").startswith("6.11."), "check algebra/pyomo_internals, then raise the cap"


@pytest.mark.parametrize("kind", OVERRIDDEN, ids=lambda kind: kind.__name__)
def test_what_we_override_is_still_there(kind):
    assert [name for name in OVERRIDDEN[kind].split() if not hasattr(kind, name)] == []


def test_a_named_expression_reads_its_body_from_where_we_put_it():
    class Stated(NamedExpressionData):
        _arg = 7

    assert list(Stated.__new__(Stated).args) == [7]


def test_private_attributes_mean_what_we_take_them_to():
    m = pyo.ConcreteModel()
    m.limit = pyo.Param([1], initialize=3.0, mutable=True)
    m.x, m.y = pyo.Var([1, 2], within=pyo.Binary, bounds=lambda *_: (None, m.limit[1])), pyo.Var()
    assert attributes.stated_bounds(m.x[1])[0] is None
    assert attributes.stated_bounds(m.x[1])[1] is m.limit[1]
    assert attributes.stored_value(m.limit[1]) == 3
    assert attributes.stored_entries(m.x)[2] is m.x[2]
    assert attributes.apply_operation(m.x[1] / m.y, [6, 3]) == 2
    attributes.forget_rule(m.x)
    assert len(pickle.loads(pickle.dumps(m)).x) == 2
    for kind, points in (("EQ", [(0, 5), (1, 7)]), ("UB", None)):
        curve = pyo.Piecewise(m.y, m.x[1], pw_pts=[0, 1], f_rule=[5, 7], pw_constr_type=kind)
        m.add_component(kind, curve)
        assert attributes.points_of_equation(curve) == points
    attributes.make_a_reference(m.x)
    assert m.x.is_reference()


def test_no_other_file_uses_a_private_name_of_pyomo_or_numba():
    private = re.compile(
        r"\._(data|lb|ub|index|component|parent|apply_operation|cuid|pprint|cache_file)\b"
        r"|from (pyomo|numba)\S* import .*\b_\w|compiler_lock|_ComponentDataClass"
    )
    files = [path for home in ROOT.glob("*/__init__.py") for path in home.parent.rglob("*.py")]
    using = {path for path in files if private.search(path.read_text("utf-8"))}
    assert using
    assert [path for path in using if "_internals" not in str(path.relative_to(ROOT))] == []
