"""The runner of studies: on this machine, and on a real scheduler with two workers."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import psutil
import pytest
from study_tasks import gated, served_kw, square

import gridmend
from gridmend import InputError
from gridmend.scenarios.load import load_case
from gridmend.studies import cluster
from gridmend.studies.cluster import Cluster
from gridmend.studies.folder import Study, read_manifest, read_table
from gridmend.studies.runner import run_tasks
from gridmend.studies.task import StudyTask

TESTS = Path(__file__).parents[1] / "support"
LINES = ("line.a12", "line.a34")


@pytest.fixture(scope="module")
def case():
    return load_case("tiny")


def study_in(folder, case, force=False, **settings):
    return Study("test", case, settings, ["table.csv"], folder, force)


def squares(*values):
    return [StudyTask(f"case {x}", square, {"x": x}) for x in values]


def until(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_failing_or_crashing_case_loses_no_other(tmp_path, case, caplog):
    study, tasks = study_in(tmp_path, case), squares(1, "raise", 2, "crash", 3)
    assert run_tasks(study, tasks, 5, Cluster(2)) == 2
    results = [study.result(task) for task in tasks[::2]]
    assert [result["square"] for result in results] == [1, 4, 9]
    assert all(result["main_thread"] and is_gone(result["pid"]) for result in results)
    assert results[0]["files"] == ["feeder.dss", "scenario.yaml"]
    assert study.error(tasks[1]) == "ValueError: no such line"
    assert "case crash failed: its process died twice, with exit code 3" in caplog.text


def test_tasks_are_drawn_as_they_are_needed_and_no_port_is_opened(tmp_path, case):
    def listening():
        return {c.laddr for c in psutil.Process().net_connections() if c.status == "LISTEN"}

    drawn, ahead, opened, before = [], [], set(), listening()

    def tasks():
        for task in squares(*range(30)):
            drawn.append(task)
            yield task

    def progress(done, total):
        ahead.append(len(drawn) - done)
        opened.update(listening() - before)

    run_tasks(study_in(tmp_path, case), tasks(), 30, Cluster(2), progress)
    assert len(ahead) == 30 and max(ahead) <= 4
    assert not opened


def test_a_rerun_solves_only_what_an_interrupt_left(tmp_path, case):
    def interrupt(done, total):
        if done == 3:
            raise KeyboardInterrupt

    tasks = squares(*range(8))
    with pytest.raises(KeyboardInterrupt, match="To resume"):
        run_tasks(study_in(tmp_path, case), tasks, 8, Cluster(1), interrupt)
    with pytest.raises(InputError, match="not finished"):
        read_manifest(tmp_path)
    next((tmp_path / "cases").iterdir()).write_text("")
    study = study_in(tmp_path, case)
    run_tasks(study, tasks, 8, Cluster(1))
    results = pd.DataFrame([study.result(task) for task in tasks])
    assert list(results["square"]) == [x * x for x in range(8)]
    assert sorted(results["pid"].value_counts()) == [2, 6]


def test_other_inputs_need_force_which_spares_the_users_files(tmp_path, case):
    study, (task,) = study_in(tmp_path, case, draws=1), squares(2)
    study.claim()
    study.keep(task, {"result": 4})
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="differs in draws"):
        study_in(tmp_path, case, draws=2)
    with pytest.raises(InputError, match="another scenario"):
        study_in(tmp_path, load_case("tiny", {"seed": 99}), draws=1)
    study = study_in(tmp_path, case, force=True, draws=1)
    assert study.finished(task)
    study.claim()
    assert not study.finished(task)
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_users_folder_is_never_overwritten(tmp_path, case):
    (tmp_path / "table.csv").write_text("mine")
    with pytest.raises(InputError, match="in use"):
        study_in(tmp_path, case)
    with pytest.raises(InputError, match=r"overwrite your table\.csv"):
        study_in(tmp_path, case, force=True)


def test_names_stay_text_in_a_table(tmp_path, case):
    table = pd.DataFrame({"line": ["=1+1", "007", "NA", "", "'a"], "kw": [-0.1, 1, 2, 3, 1 / 3]})
    study_in(tmp_path, case).write_table("table.csv", table)
    assert "\n'=1+1,-0.1" in (tmp_path / "table.csv").read_text()
    assert read_table(tmp_path / "table.csv", ["line"]).to_dict() == table.to_dict()


@pytest.mark.parametrize("arguments", [(0, None), (1.5, None), (2, "tcp://127.0.0.1:1")])
def test_bad_worker_counts_are_refused(arguments):
    with pytest.raises(InputError, match="--workers"):
        Cluster(*arguments)


def test_an_unreachable_scheduler_is_named_before_anything_is_written(tmp_path, case, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(InputError, match=f"no Dask scheduler answers at {address}"):
            run_tasks(study_in(tmp_path / "out", case), squares(1), 1, Cluster(None, address))
    assert not (tmp_path / "out").exists()


def test_a_script_named_tornado_is_pointed_out(tmp_path, case, monkeypatch):
    (tmp_path / "tornado.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "tornado", raising=False)
    with pytest.raises(InputError, match=r"tornado\.py hides the package"):
        run_tasks(study_in(tmp_path / "out", case), squares(1), 1, Cluster(None, "127.0.0.1:1"))


SCRIPT = """
from gridmend.scenarios.load import load_case
from gridmend.studies.runner import Cluster, Study, StudyTask, run_tasks
from study_tasks import gated
print("started", flush=True)
study = Study("test", load_case("tiny"), {}, ["table.csv"], "out")
tasks = [StudyTask(str(x), gated, {"x": x, "folder": "."}) for x in range(3)]
run_tasks(study, tasks, 3, Cluster(1))
"""


def test_a_script_needs_no_main_guard_and_its_kill_leaves_results_and_no_process(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    environment = {**os.environ, "PYTHONPATH": str(TESTS)}
    with subprocess.Popen(
        [sys.executable, "script.py"], cwd=tmp_path, env=environment, stdout=subprocess.PIPE
    ) as script:
        try:
            (started,) = until(lambda: list(tmp_path.glob("*.started")))
            kept = until(lambda: list(tmp_path.glob("out/cases/*.json")))
        finally:
            script.kill()
        assert script.stdout.read().split() == [b"started"]
    until(lambda: is_gone(int(started.stem.split("-")[2])))
    assert json.loads(kept[0].read_text())["result"] in (0, 1)


@pytest.fixture
def dask(tmp_path):
    """Starts `dask scheduler` or `dask worker` on loopback, in a folder of its own."""
    with ExitStack() as stack:

        def start(*arguments, path=TESTS):
            home = tmp_path / f"home-{len(list(tmp_path.glob('home-*')))}"
            home.mkdir()
            local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *arguments, *local],
                cwd=home,
                env={**os.environ, "PYTHONPATH": str(path), "DASK_TEMPORARY_DIRECTORY": str(home)},
                stderr=stack.enter_context((home / "log").open("w")),
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start


def interrupt_and_resume_the_planning_studies(folder, address):
    """A fault on a12 of `tiny` leaves 1800 kW dark for 2 h, and a tie brings 1000 kW back."""
    rates = {"lines": {"per_year": 0}, "a12": {"per_year": 0.5, "repair": "2h"}}
    scenario = {"feeder": "tiny", "duration": "2h", "step": "2h", "reliability": {"rates": rates}}
    scenario |= {"loads": {"value_of_lost_load": 1}, "events": [{"at": "0min", "fault": "a12"}]}
    trim = {"name": "trim", "cost": 0, "set": {"reliability.rates.a12.per_year": 0.25}}

    def interrupt(done, total):
        raise KeyboardInterrupt

    def resumed(study, **arguments):
        output = folder / study.__name__
        arguments |= {"scheduler": address, "overrides": {"investments": [trim]}}
        with pytest.raises(KeyboardInterrupt, match="To resume"):
            study(scenario, output, progress=interrupt, **arguments)
        (kept,) = (output / "cases").iterdir()
        written = kept.stat().st_mtime_ns
        result = study(scenario, output, **arguments)
        assert kept.stat().st_mtime_ns == written
        return result

    assert resumed(gridmend.reliability).eens_kwh == pytest.approx(800)
    assert resumed(gridmend.invest).options["avoided_kwh_per_year"].item() == pytest.approx(400)
    swept = resumed(gridmend.sweep, grid={"controller.strategy": ["mpc", "none"]})
    assert swept.table["unserved_kwh"].tolist() == pytest.approx([1600, 3600])


def test_a_real_cluster_survives_a_dead_worker_and_refuses_another_version(
    tmp_path, case, dask, caplog
):
    file = tmp_path / "scheduler.json"
    scheduler = dask("scheduler", "--port", "0", "--scheduler-file", file)
    until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
    address = json.loads(file.read_text())["address"]
    remote, worker = Cluster(scheduler=address), ("worker", address, "--no-nanny", "--nthreads")

    study = study_in(tmp_path / "out", case)
    tasks = [StudyTask(str(x), gated, {"x": x, "folder": str(tmp_path)}) for x in range(12)]
    tasks += [StudyTask(line, served_kw, {"line": line}) for line in LINES]
    with ThreadPoolExecutor() as pool:
        running = pool.submit(run_tasks, study, tasks, len(tasks), remote)
        try:
            until(lambda: "has no worker" in caplog.text)
            doomed, _ = dask(*worker, "1"), dask(*worker, "2")
            until(lambda: list(tmp_path.glob(f"*-{doomed.pid}-*.started")))
            os.kill(doomed.pid, signal.SIGKILL)
            (tmp_path / "go").touch()
            assert running.result(240) == 0
        except BaseException:
            scheduler.kill()
            raise
    here = [served_kw(study.files, line) for line in LINES]
    assert [study.result(task) for task in tasks] == [x * x for x in range(12)] + here
    interrupt_and_resume_the_planning_studies(tmp_path, address)

    old = tmp_path / "old" / "gridmend"
    old.mkdir(parents=True)
    (old / "__init__.py").write_text('__version__ = "0.1.0"')
    with remote.connect() as connection:
        dask(*worker, "1", path=old.parent)
        with pytest.raises(InputError, match=r"the worker at tcp.* has gridmend 0\.1\.0"):
            until(lambda: connection.threads() < 0)
        scheduler.kill()
        scheduler.wait()
        with pytest.raises(ConnectionError, match="is gone"):
            connection.threads()
