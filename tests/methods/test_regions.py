"""What a region gets, on Sioux Falls with the thresholds brought down to it."""

import json
import re
import time

import h5py
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import equilane as el
from equilane.algebra.record import record_of
from equilane.cli import terminal
from equilane.exact import proof as proofs
from equilane.models import limits, memory
from equilane.reports.summaries import summary
from equilane.solvers.kernel import blocks, router
from equilane.solvers.running import deadline, progress
from equilane.solvers.symbolic import layout
from support import random_case

# The best three and five links for z5, by enumeration and by group cuts.
BEST = {3: 21.692619, 5: 20.257856}


@pytest.fixture
def as_a_region(monkeypatch):
    for module, name in (
        (limits, "FEWEST_FOR_ARRAYS"), (limits, "REGIONAL"), (limits, "MOST_LISTED_PAIRS"),
        (layout, "MOST_SYMBOLS"), (router, "_LARGE"), (blocks, "_BLOCK"), (blocks, "_LONG"),
    ):  # fmt: skip
        monkeypatch.setattr(module, name, 1)


@pytest.mark.parametrize("count", BEST)
def test_ranking_gains_most_in_few_solves_and_the_rest_with_time_and_states_its_error(
    as_a_region, count
):
    said = []
    model = el.build(el.load("sioux-falls-ej", count=count))
    result, quick = el.solve(model, time_limit=60, progress=said.append), el.solve(model)
    today = result.metrics["z5_before"]
    assert today - quick.objective > 0.9 * (today - BEST[count])
    assert (result.method, result.status, result.bound) == ("rank", "feasible", None)
    assert quick.evaluations < 100
    assert 0 < result.objective_error < 1e-3
    assert abs(result.objective - BEST[count]) <= result.objective_error + 1e-6
    assert "to about" in result.verdict
    assert not any("stopped at a gap" in it for it in result.warnings)
    assert any(it.startswith("Today's roads: round") and "gap" in it for it in said)


@pytest.mark.parametrize("seed", range(8))
def test_ranking_meets_enumeration_with_new_links_and_budgets(seed):
    limit = {"budget": 9} if seed % 2 else {"count": 3}
    model = el.build(random_case(seed, {"projects": 7}, objective="z5", **limit))
    best, found = el.solve(model, "enumerate"), el.solve(model, "rank", time_limit=60)
    assert found.objective == pytest.approx(best.objective, rel=1e-8)


def test_ranking_refuses_a_continuous_design():
    with pytest.raises(el.InputError, match="is continuous"):
        el.solve(el.build("grid-signals"), "rank")


def test_a_proof_that_is_asked_for_rests_on_close_equilibria(as_a_region, monkeypatch):
    monkeypatch.setattr(proofs, "TRIFLING", 0)
    model = el.build(el.load("sioux-falls-ej", count=1))
    result = el.solve(model, "exact")
    assert (result.status, result.objective_error) == ("optimal", None)
    assert "arrays" in result.details["declined"]["group cuts"]
    monkeypatch.undo()
    plain = el.solve(el.build(el.load("sioux-falls-ej", count=1)))
    assert result.objective == pytest.approx(plain.objective, rel=1e-9)


@pytest.mark.parametrize(
    "read",
    [
        lambda m: m.roads.time_before["1", "6"].value,
        lambda m: m.roads.flow_before["1-2"].value,
        lambda m: pyo.value(el.modeling.total(m.roads.pairs, lambda w: m.roads.time_before[w])),
        lambda m: pyo.value(m.exposure_before["everyone"]),
        lambda m: pyo.value(m.clone().access_gini_before),
    ],
)
def test_todays_figures_are_found_when_first_read(read, request):
    zones = pd.DataFrame({"zone": range(1, 25), "persons": 9, "jobs": range(24)})
    wanted = read(el.build(el.load("sioux-falls-ej", zones=zones)))
    request.getfixturevalue("as_a_region")
    model = el.build(el.load("sioux-falls-ej", zones=zones))
    assert record_of(model).awaited is not None
    assert read(model) == pytest.approx(wanted, rel=1e-3)


def test_times_are_saved_as_matrices_that_open_again(as_a_region, monkeypatch, tmp_path):
    monkeypatch.setattr(summary, "_MOST_DRAWN", 20)
    model = el.build("sioux-falls-ej")
    result = el.evaluate(model, {"build": (plan := list(model.projects)[:3])})
    el.save(result, tmp_path)
    assert not (tmp_path / "trips.csv").exists()
    with h5py.File(tmp_path / "trips.omx") as omx:
        assert omx["lookup/zone"][:].tolist() == [1, 2, 3, 6, 7, 13, 18, 20]
        assert omx["data/time"][2, 6] == model.roads.time["3", "18"].value
    opened, saved = (
        it.tables["trips"].astype({"origin": str, "destination": str})
        for it in (el.load_result(tmp_path), result)
    )
    pd.testing.assert_frame_equal(opened, saved)
    again = el.load("sioux-falls-ej", demand=f"{tmp_path / 'trips.omx'}#trips", objective="z6")
    assert again.data.demand.trips.tolist() == saved["trips"].tolist()
    drawn = json.loads((tmp_path / "result.json").read_text("utf-8"))["review"]["segments"]
    assert len(drawn) == 20
    assert {it["name"] for it in drawn if it["kind"] == "widened"} == set(plan)


def test_a_case_that_would_not_fit_in_memory_is_refused_as_it_is_read(monkeypatch):
    monkeypatch.setattr(memory, "installed", lambda: 1e4)
    with pytest.raises(el.InputError, match=r"12 pairs, from 4 zones.*GB of memory.*Merge zones"):
        el.load("sioux-falls-ej")


def test_silent_work_says_that_it_goes_on_and_what_time_is_left(monkeypatch):
    monkeypatch.setattr(terminal, "_SECONDS_OF_SILENCE", 0.001)
    said = []
    ui = terminal.Terminal(False, None, False)
    with progress.shown_to(said.append), deadline.limited_to(500), ui.busy("Reading the case"):
        while not said:
            time.sleep(0.001)
    assert re.fullmatch(r"Reading the case: \d+ s so far, \d+ s left", said[0])


@pytest.mark.parametrize("form", ["csv", "tntp"])
@pytest.mark.parametrize("fault", ["", "-4", "x", "node", "2.0"])
def test_a_long_plain_file_reads_as_its_rows_do(form, fault, monkeypatch, tmp_path):
    from equilane.instances.formats.tntp import TntpFile
    from equilane.instances.tables import trip_columns

    draw = np.random.default_rng(0)
    rows = [
        [*map(str, draw.integers(1, 25, 2)), repr(draw.choice([0, draw.random()]).item())]
        for _ in range(900)
    ]
    rows[40] = {"": rows[40], "node": ["3", "99", "1"], "2.0": ["3", fault, "1"]}.get(
        fault, ["3", "4", fault]
    )
    path = tmp_path / f"trips.{form}"
    if form == "csv":
        lines = [
            "o_zone_id,to,trips,protected_share",
            *(f"{','.join(it)},0.{it[0]}{at}" for at, it in enumerate(rows)),
        ]
    else:
        lines = ["<END OF METADATA>", *(f"Origin {a}\n {b} : {n};" for a, b, n in rows)]
    path.write_text("\n".join(lines), "utf-8")

    def read():
        try:
            case = el.load("sioux-falls-ej", demand=path, objective="z6", repeated_rows="add")
        except el.InputError as error:
            return str(error)
        demand = case.data.demand
        shares = {group: it.tolist() for group, it in demand.shares.items()}
        return demand.pairs, demand.trips.tolist(), shares, case.warnings

    monkeypatch.setattr(trip_columns, "_LONG", 0)
    by_columns = read()
    monkeypatch.setattr(trip_columns, "_LONG", 10**9)
    monkeypatch.setattr(TntpFile, "plain_trips", lambda _: None)
    assert by_columns == read()
    assert isinstance(by_columns, str) == (fault in ("-4", "x", "node"))
