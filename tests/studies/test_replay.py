"""A run folder can be run again by itself, and tells when the results differ."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from quakes import CREWS, QUAKE
from tiny_variants import tiny_with

import gridmend
from gridmend.cosim.common.prepare import prepare
from gridmend.optimizer.models.look_ahead import Horizon
from gridmend.optimizer.solvers.deadline import Clock
from gridmend.scenarios.event_timeline import EventSources, EventTimeline

STORM = QUAKE | CREWS | {"seed": 19, "forecast": {"error": 0.1}}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A run of the user's own files, which are gone."""
    files, output = tmp_path_factory.mktemp("files"), tmp_path_factory.mktemp("run")
    (files / "shop.csv").write_text("load\n0.5\n0.9\n")
    scenario = STORM | {
        "feeder": str(tiny_with(files / "feeder.dss")),
        "profiles": {"shop": {"file": str(files / "shop.csv"), "step": "12h"}},
        "loads": {"profile": "shop"},
        "hazards": [QUAKE["hazards"][0] | {"report_delay": "10min"}],
    }
    run = gridmend.run(scenario, output, report=False)
    shutil.rmtree(files)
    assert {"fault", "report", "announce", "repair"} <= set(run.events["kind"])
    return run


@pytest.fixture
def moved(stored, tmp_path):
    return shutil.copytree(stored.folder, tmp_path / "moved")


def content(folder):
    return {path: path.read_bytes() for path in folder.rglob("*")}


def edit_json(path, change):
    data = json.loads(path.read_text())
    change(data)
    path.write_text(json.dumps(data))


def test_a_moved_folder_gives_the_same_results_and_stays_as_it_is(cli, moved, tmp_path):
    before = content(moved)
    outcome = cli("replay", moved)
    assert (outcome.code, outcome.err) == (0, "")
    assert "the results are the same" in outcome.words
    assert (content(moved), list(tmp_path.iterdir())) == (before, [moved])


def test_the_stored_events_are_used_and_not_drawn_again(moved, monkeypatch):
    monkeypatch.setattr(EventSources, "draw", lambda self, seed: EventTimeline(self))
    assert gridmend.replay(moved).same


def test_the_earliest_difference_is_shown(cli, moved, stored):
    steps, nodes = stored.steps.copy(), stored.nodes.copy()
    steps.loc[3, "loss_kw"] += 1
    steps.to_csv(moved / "steps.csv", index=False)
    nodes.loc[(nodes["step"] == 2) & (nodes["node"] == "sub.2"), "v_pu"] = 1.5
    nodes.to_parquet(moved / "nodes.parquet")
    outcome = cli("replay", moved)
    assert outcome.code == 1
    assert "nodes.parquet, step 2, sub.2, v_pu: stored 1.5, replayed 1.0" in outcome.words


def test_a_run_whose_solver_is_missing_can_be_replayed_with_another(moved):
    scenario = moved / "scenario.yaml"
    text = scenario.read_text()
    assert "solver: highs" in text
    scenario.write_text(text.replace("solver: highs", "solver: gurobi"))
    result = gridmend.replay(moved, overrides={"controller.solver": "highs"})
    assert (result.same, result.changed) == (True, True)


def test_no_row_of_an_edited_events_file_is_passed_over(moved, stored):
    events = moved / "events.csv"
    events.write_text(events.read_text().rstrip())
    pd.testing.assert_frame_equal(gridmend.open_run(moved).events, stored.events)
    events.write_text(events.read_text() + "\n,,45,trip,line.a12,,False\n")
    with pytest.raises(gridmend.InputError, match="a row has no step"):
        gridmend.replay(moved)


def test_a_changed_summary_and_other_versions_are_shown(moved):
    edit_json(moved / "summary.json", lambda data: data["metrics"].update(saifi=9))
    edit_json(moved / "manifest.json", lambda data: data["versions"].update(highspy="0.1"))
    result = gridmend.replay(moved)
    assert (result.difference.column, result.difference.stored) == ("saifi", 9)
    assert "highspy 0.1 (now" in result.notes[0]


def test_another_strategy_meets_the_same_storm_and_that_is_no_failure(cli, moved, stored, tmp_path):
    outcome = cli("replay", moved, "--strategy", "none", "-o", "other")
    assert outcome.code == 0
    assert "First difference:" in outcome.out
    other = gridmend.open_run(tmp_path / "other")
    assert (other.summary.strategy, other.summary.switch_operations) == ("none", 0)
    pd.testing.assert_frame_equal(other.events, stored.events)


def test_a_run_that_was_cut_short_is_replayed_as_far_as_it_came(tmp_path):
    def stop(done, steps):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gridmend.run("tiny", tmp_path, progress=stop, report=False)
    result = gridmend.replay(tmp_path)
    assert result.same
    assert "cut short after 3 of 8 steps" in result.notes[0]


def test_a_time_limit_that_only_cuts_the_look_ahead_is_flagged(cli, tmp_path, monkeypatch):
    look = Horizon.if_it_lasts

    def hurried(*arguments):
        Clock(1).ran_out = True
        return look(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Horizon, "if_it_lasts", hurried)
        outcome = cli("run", "tiny", "--set", "duration=30min", "-o", "out", "--no-report")
    assert "not exactly repeatable" in outcome.words
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (summary["repeatable"], summary["fallbacks"]) == (False, 0)
    assert "time limit, first in step 1, so it is not exactly" in cli("replay", "out").err


def test_bad_input_is_refused_before_anything_runs(cli, moved):
    before = content(moved)
    for arguments, words in [
        (("-o", moved, "--force"), "never writes into"),
        (("-o", moved / "again"), "never writes into"),
        (("--set", "step=5min"), "step cannot change"),
        (("--strategy", "best"), '"best" is not one of'),
    ]:
        outcome = cli("replay", moved, *arguments)
        assert (outcome.code, words in outcome.err) == (2, True), outcome.err
    assert content(moved) == before
    events = moved / "events.csv"
    events.write_text(events.read_text().replace("line.", "lime.", 1))
    assert "events.csv:2: " in cli("replay", moved).err
    events.unlink()
    assert "damaged" in cli("replay", moved).err


def test_damage_loads_and_weather_draw_from_separate_streams():
    def drawn(**changes):
        sun = {"ders": [{"name": "roof", "kind": "pv", "bus": "a3", "kw": 100}], "start": "09:00"}
        case = prepare(STORM | sun | changes, None, ())[0]
        forecasts = [case.forecast(step) for step in range(case.steps)]
        loads = np.array([forecast.load_scale for forecast in forecasts]).tolist()
        return case.events, loads, [forecast.available_kw[-1] for forecast in forecasts]

    damage, loads, weather = drawn()
    assert all(a != b for a, b in zip(drawn(seed=5), (damage, loads, weather), strict=True))
    assert drawn(hazards=[])[1:] == (loads, weather)
    assert drawn(forecast={"error": 0})[0] == damage
    assert drawn(loads={"profile": "rts-summer-weekday"})[::2] == (damage, weather)
    wind = {"name": "mill", "kind": "wind", "bus": "b2", "kw": 100}
    roof = {"name": "roof", "kind": "pv", "bus": "a3", "kw": 100}
    assert drawn(ders=[wind, roof]) == (damage, loads, weather)


@pytest.mark.parametrize(
    ("version", "corrections", "told"),
    [
        ("0.1.0", 0, ["0.1.0", "0.10.0"]),
        ("0.1.0", 1, ["0.10.0"]),
        ("0.9.0", 1, ["0.10.0"]),
        ("0.10.0", 1, []),
    ],
)
def test_a_run_that_differs_is_told_the_corrections_of_later_releases(
    tmp_path, monkeypatch, version, corrections, told
):
    def corrected():
        return [note for note in gridmend.replay(run.folder).notes if "corrected" in note]

    listed = {"0.1.0": ("a", "b"), "0.10.0": ("a", "b")}
    monkeypatch.setattr("gridmend.studies.corrections.CORRECTIONS", listed)
    run = gridmend.run({"feeder": "tiny", "duration": "15min"}, tmp_path / "run", report=False)
    made_by = {"versions": {"gridmend": version}, "corrections": corrections}
    edit_json(run.folder / "manifest.json", lambda data: data.update(made_by))
    assert not corrected()
    edit_json(run.folder / "summary.json", lambda data: data.update(demand_kwh=1.0))
    words = "gridmend {} corrected results since the run was stored: a; b."
    assert corrected() == [words.format(release) for release in told]
