"""Interrupts, checkpoints, workers and a cluster: none changes the plan."""

import itertools
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import LocalCluster
from threadpoolctl import ThreadpoolController

import equilane as el
from equilane.solvers.running import interrupts
from support import ROOT, built, table

SEARCHES = {
    "enumerate": ["sioux-falls-ej", "--method", "enumerate", "--set", "objective=z6"],
    "ga": [
        "regional-3",
        "--method",
        "ga",
        "--set",
        "gravity_constant=1",
        "--set",
        "road_types=types.csv",
        "--seed",
        "3",
    ],
}


def wait_until(is_so, process):
    while not is_so():
        assert process.poll() is None, "the search ended before it could be stopped"
        time.sleep(0.02)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize(
    ("search", "how"), [("enumerate", "SIGINT"), ("ga", "SIGTERM"), ("ga", "SIGKILL")]
)
def test_a_stopped_process_resumes_to_the_same_plan(cli, search, how):
    Path("types.csv").write_text(
        "road_type,speed,max_flow\nslow,70,1e9\nfast,90,1e9\nfreeway,120,1e9\n", "utf-8"
    )
    command = ["solve", *SEARCHES[search], "--out", "out", "--json"]
    # Saving at every chance lets the test stop the search early, however fast the machine is.
    program = (
        "from equilane.solvers.running import checkpoint;"
        "checkpoint._SECONDS_BETWEEN_SAVES = 0.1;"
        "from equilane.cli.app import main; main()"
    )
    process = subprocess.Popen([sys.executable, "-c", program, *command], stdout=subprocess.PIPE)
    wait_until(Path("out/checkpoint.npz").exists, process)
    process.send_signal(getattr(signal, how))
    printed = process.communicate()[0]
    if how != "SIGKILL":
        assert process.returncode == 130
        assert json.loads(printed) == json.loads(Path("out/result.json").read_text("utf-8"))
        assert (json.loads(printed)["status"], json.loads(printed)["interrupted"]) == (
            "feasible",
            True,
        )

    assert "--resume" in cli(*command).err
    assert "another model" in cli(*command, "--resume", "--set", "budget=400").err
    resumed, unbroken = (
        cli(*command, "--resume").json,
        cli("solve", *SEARCHES[search], "--json").json,
    )
    for key in ("design", "status", "objective", "evaluations"):
        assert resumed[key] == unbroken[key]
    assert not Path("out/checkpoint.npz").exists()


@pytest.mark.parametrize(
    ("case", "settings", "stage"),
    [
        ("sioux-falls-ej", {"objective": "z6", "count": 10}, "Branch"),
        ("regional-1", {"equity": "gini"}, "Branch"),
    ],
)
def test_branch_and_bound_resumes_to_its_proof(tmp_path, case, settings, stage):
    model, said = el.build(el.load(case, **settings)), []

    def interrupt(text):
        said.append(text.startswith(stage))
        if sum(said) == 3:
            interrupts.requested.set()

    stopped = el.solve(model, "exact", checkpoint=tmp_path / "c.npz", progress=interrupt)
    assert (stopped.status, stopped.interrupted) == ("feasible", True)
    resumed, unbroken = (
        el.solve(model, "exact", checkpoint=tmp_path / "c.npz", resume=True),
        el.solve(model, "exact"),
    )
    assert (resumed.status, resumed.design) == ("optimal", unbroken.design)


def test_a_stored_checkpoint_of_format_1_still_resumes(tmp_path):
    stored = ROOT / "tests" / "format_1"
    (tmp_path / "c.npz").write_bytes((stored / "checkpoint.npz").read_bytes())
    model = el.build(stored)
    assert (
        el.solve(model, "ga", checkpoint=tmp_path / "c.npz", resume=True).design
        == el.load_result(stored).design
    )
    (tmp_path / "c.npz").write_bytes((stored / "checkpoint.npz").read_bytes()[:200])
    with pytest.raises(el.InputError, match="not a readable checkpoint"):
        el.solve(model, "ga", checkpoint=tmp_path / "c.npz", resume=True)


def edited_model():
    model = el.build(el.load("sioux-falls-ej", count=9))
    model.build["2-6"].fix(0)
    model.roads.curve = el.DelayCurve(
        lambda flow, free_flow_time, capacity: free_flow_time * (1 + (flow / capacity) ** 2)
    )
    return model


def assert_same_search_despite_a_lost_worker(workers_of, **where):
    model, killed = edited_model(), []

    def kill_a_worker(text):
        if "generation 2" in text and not killed:
            killed.append(workers_of()[0])
            psutil.Process(killed[0]).kill()

    alone, spread = (
        el.solve(model, "ga", seed=1, preset=el.GASettings(restarts=1), **it)
        for it in ({}, where | {"progress": kill_a_worker})
    )
    assert killed
    assert "2-6" not in built(spread)
    assert (spread.design, spread.objective, spread.evaluations) == (
        alone.design,
        alone.objective,
        alone.evaluations,
    )


def test_local_workers_give_the_same_plan_though_one_dies():
    def workers():
        return [
            it.pid for it in psutil.Process().children() if "popen_loky" in " ".join(it.cmdline())
        ]

    assert_same_search_despite_a_lost_worker(workers, workers=2)


def test_a_dask_cluster_gives_the_same_plan_though_a_worker_dies():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
    ) as cluster:
        pids = [nanny.pid for nanny in cluster.workers.values()]
        assert_same_search_despite_a_lost_worker(lambda: pids, scheduler=cluster.scheduler_address)


def test_edits_travel_with_seeds_and_sweep_points(cli):
    Path("edit.py").write_text("def edit(model):\n    model.build['2-6'].fix(0)\n", "utf-8")
    case = ["sioux-falls-ej", "--set", "count=1", "--edit", "edit.py", "--json"]
    alone = cli("solve", *case).json["objective"]
    compared = cli("compare", *case, "--seeds", 2, "--workers", 2).json["comparison"]
    swept = cli("sweep", *case, "--vary", "budget=1,2", "--workers", 2).json["tables"]["sweep"]
    assert [row["objective"] for row in compared + swept] == [alone] * 4


def test_branch_and_bound_proves_the_same_plan_on_workers():
    model = el.build(el.load("sioux-falls-ej", objective="z6"))
    alone, shared = (el.solve(model, "exact", workers=count) for count in (1, 2))
    assert (shared.status, shared.design) == ("optimal", alone.design)


@pytest.mark.parametrize(
    "search",
    [el.solve, lambda model, **it: el.pareto(model, ["z5", "z7"], "nsga2", generations=1, **it)],
)
def test_a_search_in_python_has_one_blas_thread_as_the_commands_do(search, monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    model, seen = el.build(el.load("sioux-falls-ej", count=2)), set()
    # Other packages may bring a BLAS that no search uses.
    blas = ThreadpoolController().select(prefix="libscipy_openblas")
    if not blas.info():
        pytest.skip("NumPy and SciPy are built on another BLAS here")
    with blas.limit(limits=2):
        search(model, progress=lambda _: seen.update(it["num_threads"] for it in blas.info()))
        assert (seen, {it["num_threads"] for it in blas.info()}) == ({1}, {2})


@pytest.mark.parametrize(("batches", "restarts"), [(1, 0), (9, 0), (30, 1)])
def test_annealing_resumes_to_the_unbroken_runs_plan(tmp_path, batches, restarts):
    cells = list(itertools.product(range(4), repeat=2))
    ends = [((i, j), to) for i, j in cells for to in ((i + 1, j), (i, j + 1)) if to in cells]
    links = table(
        "from to minutes", *((str(a), str(b), 1 + (7 * a[0] + 3 * b[1]) % 4) for a, b in ends)
    )
    trips = [(str(a), str(b), 1 + a[0] * b[1]) for a, b in itertools.permutations(cells, 2)]
    case = el.load(
        "transit-routes",
        links=links,
        demand=table("origin destination trips", *trips),
        count=3,
        max_stops=8,
    )
    said = []

    def interrupt(text):
        said.append(text.startswith("Annealing"))
        if sum(said) == batches:
            interrupts.requested.set()

    def solve(**more):
        return el.solve(el.build(case), "ga", preset=el.GASettings(restarts=restarts), **more)

    assert solve(checkpoint=tmp_path / "c.npz", progress=interrupt).interrupted
    resumed, unbroken = solve(checkpoint=tmp_path / "c.npz", resume=True), solve()
    assert (resumed.design, resumed.evaluations) == (unbroken.design, unbroken.evaluations)


def test_a_checkpoint_of_format_1_gives_its_plans_and_none_of_its_bounds(tmp_path):
    """It claims that the tree is done, and that its one plan scores 0."""
    model = el.build(el.load("sioux-falls-ej", count=3))
    best = el.solve(model, "exact")
    arrays = {"format": 1, "signature": np.repeat([0.0, 1.0], len(model.build))}
    designs = [[it.value for it in model.build.values()]]
    arrays |= {"enumeration.designs": designs, "enumeration.scores": np.zeros((1, 4))}
    arrays |= {"enumeration.unconverged": 0, "enumeration.batches": 10**6, "enumeration.plans": 0}
    np.savez(tmp_path / "c.npz", search="enumerate, seed 0", **arrays)
    for _ in range(2):
        resumed = el.solve(
            model, "enumerate", checkpoint=tmp_path / "c.npz", resume=True, time_limit=1e-3
        )
        assert (resumed.status, resumed.bound, resumed.design) == ("feasible", None, best.design)


def test_annealing_in_hands_takes_the_same_steps_on_any_workers():
    cells = list(itertools.product(range(4), repeat=2))
    ends = [((i, j), to) for i, j in cells for to in ((i + 1, j), (i, j + 1)) if to in cells]
    links = table("from to minutes", *((str(a), str(b), 1 + (a[0] + b[1]) % 3) for a, b in ends))
    trips = [(str(a), str(b), 1 + a[0] * b[1]) for a, b in itertools.permutations(cells, 2)]
    demand = table("origin destination trips", *trips)
    model = el.build(el.load("transit-routes", links=links, demand=demand, count=12, max_stops=4))
    one, two = (el.solve(model, "ga", max_evaluations=1500, workers=count) for count in (1, 2))
    assert one.is_feasible
    assert (one.design, one.evaluations) == (two.design, two.evaluations)


@pytest.mark.parametrize("seed", range(3))
def test_annealing_ends_once_a_small_case_has_settled(seed):
    model = el.build(el.load("lake-town"))
    annealed, proven = el.solve(model, "ga", seed=seed), el.solve(model, "exact")
    assert annealed.objective == pytest.approx(proven.objective)
    assert annealed.evaluations < 25_000
