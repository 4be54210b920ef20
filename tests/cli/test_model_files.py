"""A Python file with a `build(**parameters)` is a case."""

import pytest

MINE = """import pyomo.environ as pyo
import equilane as el

def build(most=3, wish=5):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(within=pyo.Integers, bounds=(0, 9))
    m.buyers = pyo.Block()
    m.buyers.y = pyo.Var(bounds=(0, most))
    m.buyers.goal = pyo.Objective(expr=(m.buyers.y - m.x) ** 2)
    el.add_follower(m.buyers)
    m.price, m.short = pyo.Expression(expr=m.x), pyo.Expression(expr=wish - m.buyers.y)
    m.goal = pyo.Objective(expr=m.price + 3 * m.short)
    return m

if __name__ == "__main__":
    raise SystemExit("not to be run")
"""


def test_every_command_takes_a_model_file(cli, write):
    write("mine.py", MINE)
    write("less.py", "def edit(m):\n    m.x.setub(1)\n")
    result = cli("solve", "mine.py", "--set", "most=4", "--json", "--out", "out").json
    assert (result["objective"], result["case"]) == (pytest.approx(7), "mine")
    assert (result["parameters"], list(result["input_hashes"])) == ({"most": 4}, ["mine.py"])
    assert cli("solve", "mine.py", "--edit", "less.py", "--json").json["design"] == {"x": 1}
    assert cli("evaluate", "mine.py", "--design", "out", "--json").json[
        "objective"
    ] == pytest.approx(10)
    assert cli("compare", "mine.py", "--seeds", 1, "--json").json["objective"] == pytest.approx(9)
    front = cli("pareto", "mine.py", "--objectives", "price,short", "--method", "exact", "--json")
    assert len(front.json["tables"]["front"]) == 4
    rows = cli("sweep", "mine.py", "--vary", "most=1,2", "--workers", 2, "--json").json["tables"]
    assert [row["objective"] for row in rows["sweep"]] == pytest.approx([13, 11])
    assert cli("export", "mine.py", "mine.mps").code == cli("check", "mine.py").code == 0


def test_the_solver_flags_keep_the_json_clean(cli, write):
    write("mine.py", MINE)
    write("start.json", '{"x": 2}')
    flags = "--solver", "highs", "--options", "presolve=off", "--tee", "--start", "start.json"
    ran = cli("solve", "mine.py", *flags, "--json")
    assert ran.json["objective"] == pytest.approx(9)
    assert "HiGHS" in ran.err


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("def build():\n    x = 1\n    return x / 0\n", [], "mine.py, line 3: ZeroDivisionError"),
        ("def build(:\n", [], "mine.py, line 1: SyntaxError"),
        ("x = 1\n", [], "mine.py: defines no function `build(**parameters)`"),
        ("def build():\n    pass\n", [], "must return a Pyomo ConcreteModel, not NoneType"),
        ("def build(size):\n    pass\n", [], "missing 1 required positional argument: 'size'"),
        (MINE, ["--set", "mots=2"], "unknown parameter 'mots'. Did you mean 'most'?"),
        (
            "import equilane as el\ndef build():\n    m = el.build('sioux-falls-ej')\n"
            "    m.roads.curve = el.DelayCurve(lambda flow: flow + nothing)\n    return m\n",
            [],
            "mine.py, line 4: NameError",
        ),
    ],
)
def test_an_error_shows_the_files_line_and_not_our_stack(cli, write, text, flags, message):
    write("mine.py", text)
    ran = cli("solve", "mine.py", *flags)
    assert (ran.code, message in ran.err, "Traceback" in ran.err) == (2, True, False)
