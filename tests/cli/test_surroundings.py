"""A closed pipe, a folder that cannot be written to, and a cluster that fails."""

import os
import subprocess
import sys

import numba
import pytest

import equilane as el
from equilane.evaluation import cluster
from equilane.solvers.kernel import jit
from equilane.solvers.running import progress


def test_a_closed_pipe_loses_no_file(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "equilane", "solve", "regional-1", "--out", tmp_path]
    ran = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, text=True)
    os.close(writing)
    assert (ran.returncode, "Traceback" in ran.stderr) == (0, False)
    assert el.load_result(tmp_path).status == "optimal"
    assert (tmp_path / "report.html").exists()


def test_a_kernel_that_cannot_be_cached_still_runs(monkeypatch):
    monkeypatch.setattr(jit._FirstRunNote, "later", "")
    scope = {}
    exec("def double(x):\n    return 2 * x", scope)
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(scope["double"])
    assert jit.compiled(scope["double"])(4) == 8


@pytest.mark.parametrize("fault", ["has no workers", "no longer answers"])
def test_a_failing_cluster_gives_a_message_and_keeps_the_checkpoint(monkeypatch, tmp_path, fault):
    from distributed import LocalCluster

    monkeypatch.setattr(cluster, "PATIENCE_SECONDS", 1 if "workers" in fault else 60)
    monkeypatch.setattr(cluster, "ANSWER_SECONDS", 4)
    model, saved = el.build("sioux-falls-ej"), tmp_path / "checkpoint.npz"
    with LocalCluster(n_workers=0, processes=False, protocol="tcp", dashboard_address=None) as own:
        if "answers" in fault:
            check = cluster.Cluster.check
            monkeypatch.setattr(cluster.Cluster, "check", lambda it: (own.close(), check(it)))
        with pytest.raises(el.SolverError, match=f"{fault}.*--resume"):
            el.solve(model, "ga", scheduler=own.scheduler_address, checkpoint=saved)
    resumed = el.solve(model, "ga", checkpoint=saved, resume=True)
    assert resumed.objective == pytest.approx(21.692619)


def test_a_wait_is_put_down_to_compiling_while_that_lasts():
    seen = []

    def constant():
        pass

    @numba.extending.overload(constant)
    def while_compiling():
        seen.append(progress.waiting_for("Building the model"))
        return lambda: 1

    assert numba.njit(lambda: constant())() == 1
    assert set(seen) == {"Compiling kernels"}
    assert progress.waiting_for("Building the model") == "Building the model"
