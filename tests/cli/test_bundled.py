"""One test that every bundled case passes."""

from pathlib import Path

import pytest

from equilane.instances.case_file import bundled_cases

# For each problem: a variable's entry, and a value for it that no optimum has.
FIXED = {
    "road-design": ("build", "1-2", 1),
    "signal-timing": ("green", ("5", "3"), 13),
    "capacity-design": ("added_capacity", "hill-mill", 40),
    "toll-road": ("capacity", None, 100),
    "road-accessibility": ("road_type", None, 1),
    "transit-frequency": ("frequency", "L1", 3),
    "transit-network": ("frequency", "ring", 3),
    "transit-routes": ("uses", ("1", "centre-college"), 1),
    "road-pricing": ("toll", "ring road", 1),
    "multimodal": ("toll", "cordon", 1),
}
# Smaller settings of the slow cases. They change the size of the search, and not its kind.
SMALLER = {
    "sioux-falls-ej": ["--set", "count=2"],
    "sioux-falls-toll": [
        "--set",
        "years=1",
        "--set",
        "value_measures=false",
        "--set",
        "demand_scale=0.7",
    ],
    "synthetic-transit": ["--set", "realizations=3"],
    "synthetic-corridors": ["--set", "realizations=2"],
}
# Each of these problems has a quicker case too.
SLOW = {"sioux-falls-toll", "sioux-falls-signals", "synthetic-corridors", "regional-3"}


@pytest.mark.parametrize(
    "name",
    [pytest.param(it, marks=pytest.mark.slow) if it in SLOW else it for it in bundled_cases()],
)
def test_solve_compare_evaluate_edit_export_and_report(cli, browser, name):
    problem = next(
        it["problem"] for it in cli("list", "--json").json["cases"] if it["case"] == name
    )
    variable, index, value = FIXED[problem]
    if problem == "road-accessibility":
        index = {"regional-1": "1-8", "regional-2": "5-6", "regional-3": "8-12"}[name], "fast"
    Path("edit.py").write_text(
        f"def edit(model):\n    model.{variable}[{index!r}].fix({value})\n", "utf-8"
    )
    case = [name, *SMALLER.get(name, []), "--edit", "edit.py"]
    slow = ["--method", "ga"] if name in ("sioux-falls-signals", "sioux-falls-toll") else []

    solved = cli("solve", *case, *slow, "--time-limit", 6, "--out", "out", "--json").json
    assert solved["status"] in ("optimal", "local_optimum", "feasible")
    key = ",".join(index) if isinstance(index, tuple) else index
    assert (solved["design"][variable] if key is None else solved["design"][variable][key]) == value

    for plan in ("out/result.json", "out/design.csv"):
        again = cli("evaluate", *case, "--design", plan, "--json").json
        assert (again["status"], again["objective"]) == (
            "feasible",
            pytest.approx(solved["objective"], rel=1e-9),
        )

    methods = ["--methods", "ga"] if slow else []
    rows = cli("compare", *case, *methods, "--seeds", 1, "--time-limit", 3, "--json").json[
        "comparison"
    ]
    assert rows[-1]["method"] == "ga"
    sign = 1 if solved["sense"] == "minimize" else -1
    found = [row for row in rows if row["objective"] is not None]
    best = sign * min(sign * row["objective"] for row in found)
    for row in found:
        assert row["gap_to_best"] == pytest.approx(abs(row["objective"] / best - 1), abs=1e-6)
    if solved["status"] == "optimal":
        assert sign * (best - solved["objective"]) >= -2e-6 * abs(best)
    assert all(
        sign * (solved["objective"] - row["bound"]) >= -1e-6 * abs(row["bound"])
        for row in rows
        if row["bound"]
    )

    convex = ["--set", "bus_delay=0"] * (problem == "multimodal")
    for file in ("plan.nl", "plan.gms"):
        assert cli("export", *case, *convex, file).code == 0
        assert Path(file).stat().st_size > 500

    assert cli("report", "out", "--out", "again.html").code == 0
    assert Path("again.html").read_text("utf-8") == Path("out/report.html").read_text("utf-8")
    if browser is None:
        pytest.skip("all passed but the report's check in Chromium, which is not installed")
    page, requests, errors = browser.new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", errors.append)
    page.goto(address := Path("again.html").resolve().as_uri())
    assert (errors, [url for url in requests if not url.startswith("data:")]) == ([], [address])
    assert page.inner_text("h1") == solved["review"]["summary"]
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) >= 3
    assert all(widths)
