"""The page of a run says what happened, and is written and replaced safely.

The expected values follow from tiny.dss by hand: a2 takes 800 of 2,800 kW, and is dead from the
fault at 08:15 to the repair at 09:30.
"""

import base64
import inspect
import json
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from pages import HOSTILE, Parsed

import gridmend
from gridmend.cosim.run import run_without_report as closed_loop
from gridmend.reporting import commands
from gridmend.reporting.parts import profile
from gridmend.reporting.parts.feeder_map import Grid
from gridmend.reporting.run import charts as run_charts
from gridmend.reporting.run import map as run_map
from gridmend.strategy import Switching

SHORT = {"feeder": "tiny", "duration": "30min"}
FAULT = SHORT | {"events": [{"at": "0min", "fault": "a1-a2"}]}


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    return gridmend.run("tiny", tmp_path_factory.mktemp("tiny")).folder


@pytest.fixture
def folder(tiny, tmp_path):
    return shutil.copytree(tiny, tmp_path / "run")


class ClosesTheTie:
    def __init__(self, setup):
        pass

    def decide(self, situation, outlook, check):
        return Switching(open=["line.section_a"], close=["line.tie"])


def page_of(scenario, tmp_path, **options):
    return Parsed(gridmend.run(scenario, tmp_path / "out", **options).folder / "report.html")


def test_the_page_opens_on_the_answer(tiny):
    text = Parsed(tiny / "report.html").text
    assert "1,000 kWh were lost over 1 h 15 min, and all load was back at 09:30." in text
    assert "Every state was safe in AC." in text
    assert "Most load out 800 kW at 08:15: 28.6 % of the demand" in text
    assert "SAIFI 0.25" in text  # one load of four


def test_the_page_says_why_and_what_protection_alone_would_have_lost(tiny):
    page = Parsed(tiny / "report.html")
    assert "Of that energy, all was lost in faulted cells, at line.a12." in page.text
    assert "With protection alone 2,250 kWh would have been lost; mpc saved 1,250 kWh" in page.text
    assert page.series("resilience", "Protection alone")["y"] == [2800] + [1000] * 5 + [2800] * 2
    assert page.series("causes-over-time", "In a faulted cell")["y"] == [0] + [800] * 5 + [0] * 2
    why = "in the cell of the fault on line.a12"
    assert ["In a faulted cell", "1,000.0", "line.a12", "08:15", why] in page.rows
    frame, zones = (
        page.map["frames"][1],
        dict(zip(page.map["buses"], page.map["zones"], strict=True)),
    )
    assert frame["reasons"][:1] == [{"cause": "damage", "text": why, "kw": 800}]
    assert {reason["cause"] for reason in frame["reasons"]} == {"damage"}
    assert {bus for bus, zone in zones.items() if frame["reason_of"][zone] >= 0} == {"a1", "a2"}


def test_the_voltage_profile_follows_the_way_over_the_tie(tiny):
    page = Parsed(tiny / "report.html")
    # a3 is now fed over b12, of 4 km, and a34, of 2 km.
    lowest = page.series("voltage-profile", "Lowest")
    assert (lowest["x"], " pu at a3." in lowest["notes"][0]) == ([6], True)
    assert "within the limit of 0.95" in page.text
    assert "of the rating of line.b12, 0" in page.text


def test_a_feeder_that_breaks_limits_when_healthy_is_not_called_safe(tmp_path):
    text = page_of(SHORT | {"limits": {"vmin_pu": 1.012}}, tmp_path).text
    assert "All safe" not in text
    assert "was safe" not in text
    assert "limits even without damage" in text
    assert "Even without damage: undervoltage at " in text
    assert "beyond the limit of 1.012" in text


def test_a_large_overload_of_the_healthy_feeder_comes_before_a_slight_undervoltage(tmp_path):
    text = page_of(SHORT | {"limits": {"vmin_pu": 1.012, "ratings_a": {"b12": 10}}}, tmp_path).text
    assert "Even without damage: overload at line.b12" in text


def test_a_timeline_without_room_for_all_damage_keeps_the_switching(folder, monkeypatch):
    monkeypatch.setattr(run_charts, "_MAX_ROWS", 2)
    charts = Parsed(gridmend.report(folder)).data["charts"]
    (timeline,) = (chart for chart in charts if chart["name"] == "switching")
    commanded = gridmend.open_run(folder).actions.query("by == 'controller'")["element"]
    assert len({*timeline["y"]["rows"]} & {*commanded}) == 2


def test_the_page_tells_what_the_controller_caused_from_what_the_fault_left(tmp_path):
    run = gridmend.run(
        FAULT | {"limits": {"vmin_pu": 0.995}},
        tmp_path / "out",
        strategy=ClosesTheTie,
        overrides={"controller.ac_check": False},
    )
    assert (run.summary.ac_violations, run.summary.caused_violations) == (2, 2)
    text = Parsed(run.folder / "report.html").text
    assert "Limits were broken in 2 steps, by the controller in 2." in text
    assert "caused by the controller; first at 00:00: undervoltage at a3." in text


def test_a_run_that_loses_nothing_opens_on_its_lowest_voltage(tmp_path):
    profiles = {"p": {"values": [0.5, 1, 0.7], "step": "15min"}}
    scenario = {"feeder": "tiny", "duration": "45min", "profiles": profiles}
    assert page_of(scenario | {"loads": {"profile": "p"}}, tmp_path).map["first_step"] == 1


def test_a_feeder_gets_a_map_of_its_healthy_state(tmp_path, cli):
    assert "The map is in f.html" in cli("inspect", "tiny", "-o", "f.html").out
    page = Parsed(tmp_path / "f.html")
    assert "as plain OpenDSS solves the file" in page.text
    assert set(page.sources(0).values()) == {"vsource.source"}
    assert [page.map["lines"][k] for k in page.map["frames"][0]["open"]] == ["line.tie"]
    assert page.series("voltage-profile", "Lowest")["x"] == [4]
    assert "It breaks no limit." in page.text
    (tmp_path / "mine.html").write_text("mine")
    assert cli("inspect", "tiny", "-o", "mine.html").code == 2


def test_the_map_shows_supply_switches_and_damage_in_each_step(tiny):
    page = Parsed(tiny / "report.html")
    dead = [{bus for bus, by in page.sources(step).items() if by is None} for step in range(8)]
    assert dead == [set()] + [{"a1", "a2"}] * 5 + [set()] * 2
    frames, lines = page.map["frames"], page.map["lines"]
    assert {lines[k] for k in frames[1]["open"]} == {"line.breaker_a", "line.section_a"}
    assert [len(frame["marks"]) for frame in frames] == [0, 1, 1, 1, 1, 1, 0, 0]
    # The fault is at (2, 2) of a feeder that is 6 wide, and the map is 1000 wide.
    assert frames[1]["marks"][0]["at"] == pytest.approx([1000 / 3, 1000 / 3], abs=0.01)
    assert (frames[1]["islands"], frames[1]["dead_kw"]) == ([[0, 2000]], 800)
    assert page.map["first_step"] == 1


def test_the_curve_follows_the_minutes_that_switching_takes(tmp_path):
    page = page_of(FAULT | {"switches": {"times": {"line.tie": "4min"}}}, tmp_path)
    served = page.series("resilience", "Served")
    assert dict(zip(served["x"], served["y"], strict=False)) == {0: 1000, 4: 2000, 15: 2000}
    assert page.series("switching", "Closed")["x"] == [4]
    assert ["00:04", "Controller closes line.tie"] in page.rows
    assert "800 kW were still out at the end" in page.text


def test_an_island_has_its_own_letter_and_its_battery_runs_down(tmp_path):
    battery = {"name": "b", "kind": "battery", "bus": "b2", "kw": 2000, "kwh": 2000, "soc": 1}
    battery |= {"forming": True, "efficiency": 1}
    events = [{"at": "0min", "trip": name} for name in ("b1-b2", "line.tie")]
    page = page_of(
        SHORT | {"ders": [battery], "events": events}, tmp_path, overrides=["controller.horizon=1h"]
    )
    assert (page.sources(0)["b2"], page.sources(0)["a4"]) == ("der.b", "vsource.source")
    assert [device["tag"] for device in page.map["devices"]] == ["A", "B"]
    assert page.series("der-output", "der.b")["y"] == pytest.approx([1000, 1000], abs=1)
    assert page.series("battery-charge", "der.b")["y"] == pytest.approx([100, 87.5, 75], abs=0.1)


def test_a_broken_limit_is_in_the_first_sentence(tmp_path):
    limits = {"vmin_pu": 1.0, "excuse_healthy": False}
    page = page_of(
        FAULT | {"limits": limits, "controller": {"strategy": "none"}, "loads": {"scale": 4}},
        tmp_path,
    )
    assert "Limits were broken in 2 steps." in page.text
    assert "was safe" not in page.text
    assert len(page.series("voltage", "A limit broken")["x"]) == 2


def test_rejections_fallbacks_and_what_a_strategy_reports_are_listed(folder):
    with (folder / "rejections.csv").open("a") as file:
        file.write("1,08:15,undervoltage at a3.1: 0.94 against 0.95\n")
    steps = pd.read_csv(folder / "steps.csv", dtype={"fallback": str, "fallback_reason": str})
    steps.loc[2, ["fallback", "fallback_reason"]] = "hold", "the time limit"
    steps.to_csv(folder / "steps.csv", index=False)
    bounds = [{"lower_kwh": 1, "upper_kwh": None}, {"lower_kwh": 5, "upper_kwh": 5.5}]
    facts = {"notice": "No plan is robust.", "robust": False}
    decision = {"step": 1, "at_min": 15, "facts": facts, "tables": {"bounds": bounds}}
    (folder / "decisions.jsonl").write_text(json.dumps(decision) + "\n")
    page = Parsed(gridmend.report(folder))
    assert ["08:15", "undervoltage at a3.1: 0.94 against 0.95"] in page.rows
    assert ["08:30", "held the state", "the time limit"] in page.rows
    assert ["08:15", "No plan is robust.", "no"] in page.rows
    assert "At 08:15: No plan is robust." in page.text
    assert page.series("bounds", "Best plan")["y"] == [None, 5.5]


def test_the_map_shows_a_hazard_and_a_crew_on_its_way(tmp_path):
    quake = {"kind": "earthquake", "at": "15min", "pga_g": 0.001}
    scenario = FAULT | {"hazards": [quake], "crews": {"count": 1, "travel_time": "10min"}}
    page = page_of(scenario, tmp_path, strategy="none")
    first, second = page.map["frames"]
    assert first["marks"][1]["text"] == "Crew 1 reaches line.a12 at 00:10"
    assert second["marks"][1]["at"] == second["marks"][0]["at"] == first["marks"][1]["goal"]
    assert first["areas"] == []
    assert page.map["areas"][second["areas"][0]]["text"].startswith("Earthquake")


def test_homes_are_shown_against_their_comfort_band(tmp_path):
    page = page_of(SHORT | {"households": {"count": 3, "thermostat_c": 22}}, tmp_path)
    assert "Every home stayed in its comfort band." in page.text
    assert page.series("comfort", "Mean")["y"] == pytest.approx([22, 22], abs=0.01)
    assert page.series("comfort", "Comfort band")["y"] == [21, 21]


def test_the_run_of_a_strategy_that_is_not_installed_gets_its_page(folder):
    for name in ("scenario.yaml", "summary.json"):
        (folder / name).write_text((folder / name).read_text().replace("mpc", "theirs"))
    assert "Strategy theirs" in Parsed(gridmend.report(folder)).text


def test_the_page_is_rebuilt_exactly_from_a_folder_that_has_moved(tiny, folder):
    (folder / "report.html").unlink()
    assert gridmend.report(folder).read_bytes() == (tiny / "report.html").read_bytes()


def test_a_folder_without_a_timeline_gives_the_same_page(folder):
    (folder / "decisions.jsonl").write_text("")
    page = gridmend.report(folder).read_bytes()
    for name in ("timeline.csv", "decisions.jsonl"):
        (folder / name).unlink()
    for name, column in (("steps", "unserved_kwh"), ("actions", "at_min"), ("events", "hidden")):
        table = pd.read_csv(folder / f"{name}.csv", dtype=str).drop(columns=column)
        table.to_csv(folder / f"{name}.csv", index=False)
    loads = pd.read_parquet(folder / "loads.parquet")
    loads.drop(columns=["unserved_kwh", "outage_min", "interruptions"]).to_parquet(
        folder / "loads.parquet"
    )
    assert gridmend.report(folder).read_bytes() == page


@pytest.mark.parametrize(("steps", "answer"), [(0, "No step finished"), (3, "400 kWh were lost")])
def test_an_interrupted_run_gets_a_page_of_its_finished_steps(steps, answer, tmp_path):
    def stop(done, total):
        if done >= steps:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gridmend.run("tiny", tmp_path, progress=stop)
    summary = json.loads((tmp_path / "summary.json").read_text())
    (tmp_path / "summary.json").write_text(json.dumps(summary | {"steps": steps}))
    text = Parsed(gridmend.report(tmp_path)).text
    assert f"cut short after {steps} of 8 steps" in text
    assert answer in text


def test_a_failure_to_draw_does_not_lose_the_run(tmp_path, monkeypatch, cli):
    monkeypatch.setattr(commands, "run_page", lambda *_: 1 / 0)
    with pytest.warns(RuntimeWarning, match="have no report.html: ZeroDivisionError"):
        assert gridmend.run(SHORT, tmp_path / "out").summary.complete
    done = cli("run", "tiny", "--set", "duration=15min", "--set", "events=[]")
    assert (done.code, "have no report.html" in done.err) == (0, True)


def test_force_replaces_the_page_of_a_run_but_not_a_file_of_the_user(folder):
    page = folder / "report.html"
    gridmend.run(SHORT, folder, force=True, report=False)
    assert not page.exists()
    page.write_text("mine")
    with pytest.warns(RuntimeWarning, match="did not write this file"):
        gridmend.run(SHORT, folder, force=True)
    with pytest.raises(gridmend.InputError, match="did not write this file"):
        gridmend.report(folder)
    assert page.read_text() == "mine"
    assert "No load was lost." in Parsed(gridmend.report(folder, force=True)).text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere"], "no results are here"),
        (["run", "--step", "8"], "Choose one from 0 to 7"),
        (["run", "--figures", "gif"], "Choose svg, png or pdf"),
        (["run", "-o", "run/steps.csv", "--force"], ".html at its end"),
        (["run", "-o", "run/steps.csv/page.html"], "cannot write there"),
    ],
)
def test_bad_input_is_refused(arguments, message, folder, cli):
    done = cli("report", *arguments)
    assert (done.code, message in done.err) == (2, True)


@pytest.mark.parametrize("name", ["nodes.parquet", "scenario.yaml", "steps.csv", "manifest.json"])
def test_a_damaged_folder_is_named(name, folder, cli):
    (folder / name).write_text("{")
    done = cli("report", "run")
    assert (done.code, name in done.err) == (2, True)


@pytest.mark.slow
def test_names_stay_text_in_the_page_and_in_its_figures(tmp_path, cli):
    page = page_of(FAULT | {"name": HOSTILE, "description": HOSTILE}, tmp_path)
    assert (page.tags.count("script"), page.tags.count("img")) == (2, 0)
    assert page.data["name"] == HOSTILE
    assert page.text.count(HOSTILE) == 3
    assert cli("report", "out", "--figures", "svg", "--step", "1").code == 0
    figures = {p.stem: ElementTree.parse(p) for p in (tmp_path / "out/figures").iterdir()}
    assert {"map-step-1", "resilience", "switching", "voltage"} <= set(figures)
    assert {"line.tie", "00:15"} <= set(figures["switching"].getroot().itertext())
    labels = set(figures["map-cause-step-1"].getroot().itertext())
    assert {"line.a12", "line.section_a", "a4", "In a faulted cell"} <= labels
    assert "To 80 %" not in set(figures["map-loading-step-1"].getroot().itertext())
    assert "To 50 %" in set(figures["map-loading-step-1"].getroot().itertext())
    assert "--force" in cli("report", "out", "--figures", "svg").err


def test_a_long_run_keeps_every_step_on_the_map_but_fewer_numbers(folder, monkeypatch):
    monkeypatch.setattr(run_map, "DETAIL_BYTES", 300)
    page = Parsed(gridmend.report(folder))
    assert sum(len(grid["data"]) for grid in page.map["details"].values()) <= 300
    assert len(page.map["frames"]) == 8
    assert [page.sources(step)["a2"] is None for step in (0, 1, 5, 6)] == [False, True, True, False]


def test_a_map_that_fills_the_page_keeps_the_numbers_of_one_step(folder, monkeypatch):
    monkeypatch.setattr(run_map, "MAP_BYTES", 1000)
    assert Parsed(gridmend.report(folder)).map["stride"] == 8


def test_a_crowded_profile_keeps_its_course_in_fewer_segments():
    x = np.tile(np.linspace(0, 5, 4001), 2)  # two equal feeders
    pairs = np.array([(k, k + 1) for k in range(8001) if k != 4000])
    shown = profile._distinct(pairs, x, 1 - x / 100)
    assert len(shown) < 800
    assert np.diff(x[shown]).sum() == pytest.approx(5, abs=5 / 400)


@pytest.mark.parametrize("scale", [1e-3, 1.0, 2e4])
def test_packed_numbers_keep_four_digits(scale):
    values = np.append(np.random.default_rng(1).uniform(-scale, scale, 500), np.nan)
    grid = Grid.of(values)
    codes = np.frombuffer(base64.b64decode(grid.data), "<u2").astype(float)
    assert codes[-1] == 0
    assert grid.low + (codes[:-1] - 1) * grid.unit == pytest.approx(values[:-1], abs=1e-4 * scale)


def test_the_public_functions_take_every_argument_of_those_below_them():
    def parameters(function):
        return [(p.name, p.kind) for p in inspect.signature(function).parameters.values()]

    assert parameters(gridmend.report) == parameters(commands.report)
    assert set(parameters(closed_loop)) <= set(parameters(gridmend.run))


@pytest.mark.slow
def test_a_validation_gets_a_page_that_can_be_rebuilt(cli, tmp_path):
    assert cli("validate", "tiny", "--levels", "1", "--configurations", "1", "-o", "v").code == 0
    written = (tmp_path / "v/report.html").read_bytes()
    page, errors = Parsed(tmp_path / "v/report.html"), pd.read_csv(tmp_path / "v/errors.csv")
    largest_pu = errors.query("quantity == 'voltage'")["max_error"]
    assert page.series("voltage-error", "Largest")["x"] == pytest.approx(list(largest_pu), abs=1e-9)
    assert cli("report", "v", "-o", "again.html").code == 0
    assert (tmp_path / "again.html").read_bytes() == written
    assert "only a run has steps" in cli("report", "v", "--step", "0").err
