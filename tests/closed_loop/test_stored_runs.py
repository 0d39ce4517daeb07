"""What earlier releases wrote opens whole, and programs written against them keep working."""

import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from pages import Parsed
from rule_checker import solve_export

import gridmend
from gridmend.cosim.results.causes import COLUMNS as CAUSE_COLUMNS
from gridmend.cosim.results.folder import CSV_COLUMNS

STORED = Path(__file__).parents[1] / "stored"
RELEASES = ("release-9bce314", "release-7345893")
WITHOUT_CAUSES = ("first-release", "release-9bce314/run")
TABLES = (*sorted(CSV_COLUMNS.keys() - {"set_points"}), "nodes", "lines", "loads", "ders")


@pytest.fixture(params=[*WITHOUT_CAUSES, "release-7345893/run"])
def stored(request, tmp_path):
    return gridmend.open_run(shutil.copytree(STORED / request.param, tmp_path / "stored"))


def test_it_has_the_tables_and_totals_of_the_same_run_today(stored, tmp_path):
    today = gridmend.run(stored.folder / "scenario.yaml", tmp_path / "today")
    written = json.loads((stored.folder / "summary.json").read_text())
    written.pop("metrics", None)
    assert {key: getattr(stored.summary, key) for key in written} == written
    assert stored.summary.unserved_kwh == pytest.approx(today.summary.unserved_kwh)
    assert stored.metrics == replace(today.metrics, maifi=None)  # which they did not record
    for name in TABLES:
        assert set(getattr(stored, name)) == set(getattr(today, name)), name
        assert len(getattr(stored, name)) == len(getattr(today, name)), name
    for name in ("timeline", "loads", "actions"):
        pd.testing.assert_frame_equal(
            getattr(stored, name).drop(columns=list(CAUSE_COLUMNS), errors="ignore"),
            getattr(today, name).drop(columns=list(CAUSE_COLUMNS), errors="ignore"),
            check_dtype=False,
            check_like=True,
            rtol=1e-3,
        )


def test_stored_causes_are_kept():
    run = gridmend.open_run(STORED / "release-7345893" / "run")
    by_cause = run.loads.groupby("cause")["unserved_kwh"].sum().to_dict()
    assert by_cause == pytest.approx(run.summary.unserved_by_cause_kwh)
    assert sorted(by_cause.values()) == pytest.approx([1000 * 10 / 60, 800 * 45 / 60])


def test_it_has_no_made_up_set_points(stored):
    assert list(stored.set_points) == list(CSV_COLUMNS["set_points"]) and stored.set_points.empty


@pytest.mark.parametrize("stored", WITHOUT_CAUSES, indirect=True)
def test_its_lost_energy_has_no_made_up_cause(stored):
    lost_kwh = stored.summary.unserved_kwh
    assert stored.summary.unserved_by_cause_kwh == {"unknown": lost_kwh}
    by_cause = stored.loads.groupby("cause")["unserved_kwh"].sum().to_dict()
    assert by_cause == {"unknown": pytest.approx(lost_kwh)}
    assert (stored.summary.caused_violations, stored.summary.island_trips) == (0, 0)


def test_it_can_be_exported_reported_replayed_and_replaced(stored):
    solve_export(stored, 1)
    assert "stored" in gridmend.report(stored.folder).read_text("utf-8")
    assert gridmend.replay(stored.folder).same
    assert gridmend.run("tiny", stored.folder, force=True).summary.name == "tiny"


@pytest.fixture(params=RELEASES)
def release(request, tmp_path):
    return shutil.copytree(STORED / request.param, tmp_path / "release")


def released_figures(release, key):
    return pytest.approx(json.loads((release / "found.json").read_text())[key], rel=1e-4)


@pytest.mark.parametrize("study", ["comparison", "scan", "ensemble"])
def test_a_study_opens_with_every_cell_that_it_was_stored_with(release, study):
    result = getattr(gridmend, f"open_{study}")(release / study)
    files = sorted((release / study).glob("*.csv"))
    assert files
    for file in files:
        written = pd.read_csv(file)
        opened = getattr(result, "table" if study == "comparison" else file.stem)[list(written)]
        pd.testing.assert_frame_equal(
            opened.astype(object).mask(opened.isna() | opened.eq("")),
            written.astype(object).mask(written.isna()),
            check_dtype=False,
            check_index_type=False,
        )


def test_the_runs_of_a_comparison_open(release):
    runs = gridmend.open_comparison(release / "comparison").runs
    lost_kwh = [run.loads["unserved_kwh"].sum() for run in runs.values()]
    assert lost_kwh == released_figures(release, "comparison")


@pytest.mark.parametrize(
    ("folder", "figure"),
    [
        ("comparison", "{:,.0f} kWh"),
        ("scan", "line.a12"),
        ("ensemble", "2 storms"),
        ("validation", "pu"),
    ],
)
def test_each_folder_gets_its_page(release, folder, figure):
    lost_kwh = json.loads((release / "found.json").read_text())["comparison"]
    assert figure.format(max(lost_kwh)) in Parsed(gridmend.report(release / folder)).text


def test_a_pv_model_gives_the_bounds_that_it_gave(release):
    model = gridmend.open_pv_model(release / "roof-pv.json")
    low, high = model.bounds(time_min=[600, 720], forecast=[0.6, 0.8])
    assert [*low, *high] == released_figures(release, "pv_bounds")


def test_a_program_written_against_the_release_finds_what_it_found(release, tmp_path):
    subprocess.run([sys.executable, release / "program.py"], cwd=tmp_path, check=True)
    for key, figures in json.loads((tmp_path / "found.json").read_text()).items():
        if key != "pv_bounds":  # a swarm's result may differ between versions of numpy
            assert figures == released_figures(release, key), key


def test_no_stored_file_holds_an_absolute_path():
    files = [
        path
        for path in STORED.rglob("*")
        if path.suffix in (".json", ".yaml", ".dss", ".csv", ".jsonl")
    ]
    assert len(files) > 50
    assert not [path for path in files if re.search(r"""[\s"'=]/\w+/""", path.read_text("utf-8"))]
