"""One writer at a time has a folder, and a folder whose files disagree does not open."""

import json
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import gridmend
from gridmend import InputError

SHORT = {"feeder": "tiny", "duration": "45min", "events": [{"at": "15min", "fault": "a12"}]}
BUSY = "another run or study is writing"
WRITER = """
import sys, gridmend
def wait(done, total):
    print("writing", flush=True)
    sys.stdin.read()
gridmend.run("tiny", sys.argv[1], strategy="none", progress=wait)
"""


def run(folder, **options):
    return gridmend.run(SHORT, folder, strategy="none", report=False, **options)


def compare(folder, **options):
    return gridmend.compare(SHORT, folder, strategies=["none"], **options)


def save(folder, **options):
    return run(False).save(folder, **options)


@pytest.mark.parametrize(
    ("first", "second"),
    [(run, run), (run, save), (run, compare), (compare, compare), (compare, run)],
)
def test_force_is_refused_while_the_folder_is_being_written(tmp_path, first, second):
    refused = []

    def intrude(done, total):
        with pytest.raises(InputError, match=BUSY):
            second(tmp_path, force=True)
        refused.append(done)

    first(tmp_path, progress=intrude)
    assert refused == [1, 2, 3]
    assert len(gridmend.open_run(next(tmp_path.rglob("steps.csv")).parent).steps) == 3
    assert not list(tmp_path.rglob(".*"))


@pytest.mark.parametrize("writer", [run, compare])
def test_an_interrupted_writer_lets_go_while_its_traceback_lives_on(tmp_path, writer):
    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as kept:
        writer(tmp_path, progress=interrupt)
    assert writer(tmp_path, force=True).folder == tmp_path and kept.traceback


@pytest.mark.slow
def test_another_process_blocks_only_while_it_lives(tmp_path, cli):
    command, pipe = [sys.executable, "-c", WRITER, tmp_path / "out"], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe) as writer:
        try:
            assert writer.stdout.readline().strip() == b"writing"
            outcome = cli("run", "tiny", "-o", "out", "--force")
        finally:
            writer.kill()
    assert outcome.code == 2 and BUSY in " ".join(outcome.err.split())
    assert gridmend.open_run(tmp_path / "out").summary.steps == 1
    assert run(tmp_path / "out", force=True).summary.complete


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run(tmp_path_factory.mktemp("whole")).folder


@pytest.mark.parametrize(
    ("table", "change", "words"),
    [
        ("steps.csv", lambda t: pd.concat([t, t[1:]]), "5 rows, and summary.json counts 3 steps"),
        ("steps.csv", lambda t: t[:-1], "2 rows"),
        ("steps.csv", lambda t: t.assign(unserved_kwh=1.0), "3.00 kWh, and summary.json 900.00"),
        ("timeline.csv", lambda t: t[:-1], "lacks step 2"),
        ("timeline.csv", lambda t: pd.concat([t, t[-1:]]), "two states for one minute"),
        ("actions.csv", lambda t: t.assign(step=7), "a row for step 7"),
        ("nodes.parquet", lambda t: pd.concat([t, t]), "out of order"),
        ("loads.parquet", lambda t: t[:-1], "step 2 has fewer rows"),
    ],
)
def test_a_table_that_disagrees_with_the_summary_is_named(whole, tmp_path, table, change, words):
    file = shutil.copytree(whole, tmp_path / "run") / table
    if file.suffix == ".csv":
        change(pd.read_csv(file)).to_csv(file, index=False)
    else:
        change(pd.read_parquet(file)).to_parquet(file)
    with pytest.raises(InputError, match=f"(?s){table}.*{words}"):
        opened = gridmend.open_run(file.parent)
        assert file.stem not in ("steps", "timeline")
        getattr(opened, file.stem)


def test_tables_that_a_spreadsheet_has_saved_again_still_agree(whole, tmp_path):
    for file in shutil.copytree(whole, tmp_path / "run").glob("*.csv"):
        lines = file.read_text("utf-8").splitlines()
        file.write_bytes("\r\n".join([*lines, "," * lines[0].count(","), ""]).encode("utf-8-sig"))
    opened = gridmend.open_run(tmp_path / "run")
    assert (len(opened.steps), len(opened.events), len(opened.set_points)) == (3, 1, 0)


def test_rows_of_a_step_that_a_kill_left_unfinished_are_no_disagreement(whole, tmp_path):
    file = shutil.copytree(whole, tmp_path / "run") / "summary.json"
    cut = {"complete": False, "steps": 2, "unserved_kwh": 450.0}
    file.write_text(json.dumps(json.loads(file.read_text()) | cut))
    assert gridmend.open_run(file.parent).timeline["step"].tolist() == [0, 1]
