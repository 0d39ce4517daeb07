"""Outage logs however they were saved, and PowerModelsONM's events."""

import json

import pytest
from hazard_helpers import case_of, problems_of, story
from shared_data import SHARED, needs_shared

import gridmend
from gridmend.scenarios.load import load_case

# The run starts at 06:00.
STORY = [(10, "trip", "far"), (45, "fault", "north"), (100, "repair", "far")]
LOGS = {
    "durations": "element,kind,start,end\nfar,trip,10min,1h40min\nb-c,,45min,\n",
    "clock": "Asset ID,Event Type,Start Time,Restored At\nLine.FAR,Trip,6:10 AM,7:40\n"
    "north,FAULT,06:45,-\n",
    "german": "Störungen Juli;;;\r\n;;;\r\nElement;Kind;Start;Duration (h)\r\n"
    "far;trip;31.07.2024 06:10;1,5\r\nnorth;fault;31.07.2024 06:45;\r\n;;;\r\nSumme;;;1,5\r\n",
    "american": 'line\ttype\tout\trestored\n"far"\ttrip\t7/31/24 6:10\t7/31/24 7:40\n'
    "'north\tfault\t7/31/24 6:45\tn/a\n",
    "zones": "element,kind,start,end\nfar,trip,2024-07-31T06:10+02:00,2024-07-31T05:40Z\n"
    "north,fault,2024-07-31T06:45+02:00,\n",
    "day numbers": "element,kind,start,end\nfar,trip,45504.25694,45504.31944\n"
    "north,fault,45504.28125,\n",
    "date apart": "sep=;\nDate;Time;From Bus;To Bus;Kind;Duration\n2024-07-31;06:10;d;b;trip;1:30\n"
    "2024-07-31;06:45;b;c;fault;-1\n",
    "dates with times": "Line,Kind,Start Date/Time,Restoration Date\n"
    "far,trip,2024-07-31 06:10,2024-07-31 07:40\nnorth,fault,2024-07-31 06:45,\n",
    "formats": "Line,Kind,Outage Date,Outage Time,Duration (hh:mm)\n"
    "far,trip,2024-07-31,06:10,01:30\nnorth,fault,2024-07-31,06:45,\n",
    "events": "at_min,kind,element\n100,repair,far\n10,trip,far\n45,fault,north\n",
}


def body(folder, text, keys="", encoding="utf-8"):
    (folder / "log.txt").write_text(text, encoding=encoding, newline="")
    return f"event_files: [{{file: log.txt, {keys}}}]"


def read(folder, text, keys="", overrides=()):
    return case_of(folder, body(folder, text, keys), overrides)


@pytest.mark.parametrize("form", LOGS)
def test_every_form_of_a_log_tells_the_same_story(tmp_path, form):
    case = read(tmp_path, LOGS[form])
    assert (story(case), case.warnings) == (STORY, ())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_encoding_does_not_matter(tmp_path, encoding):
    assert story(case_of(tmp_path, body(tmp_path, LOGS["german"], "", encoding))) == STORY


@pytest.mark.parametrize("heading", ["Restored Date", "Date Restored", "End Date (yyyy-mm-dd)"])
def test_an_outage_of_over_a_day_keeps_its_length(tmp_path, heading):
    log = f"Line,Date,Time,{heading},Time Restored\nfar,2024-07-31,07:00,2024-08-01,08:00\n"
    case = read(tmp_path, log, overrides={"duration": "30h"})
    assert story(case) == [(60, "fault", "far"), (26 * 60, "repair", "far")]


@pytest.mark.parametrize(
    ("heading", "cell", "column"),
    [
        ("Power Back", "9:00", "end"),
        ("Repair Time (h)", "2", "duration"),
        ("Elapsed Minutes", "120", "duration"),
    ],
)
def test_a_column_that_may_be_misread_gives_a_warning(tmp_path, heading, cell, column):
    log = f"Line,Start,{heading}\nfar,7:00,{cell}\n"
    (warning,) = read(tmp_path, log).warnings
    assert heading in str(warning)
    case = read(tmp_path, log, f"columns: {{{column}: {heading}}}")
    assert (story(case), case.warnings) == ([(60, "fault", "far"), (180, "repair", "far")], ())


def test_own_headings_and_a_default_kind(tmp_path):
    keys = "columns: {element: Anlage, start: Beginn}, damage: trip"
    assert story(read(tmp_path, "Anlage;Beginn\nfar;06:10\n", keys)) == STORY[:1]


def test_a_row_can_hold_the_whole_life_of_a_fault(tmp_path):
    case = read(tmp_path, "element,start,reported,isolated,ETR,end\nfar,6:10,6:30,7:00,9:00,8:00\n")
    assert [(t, kind) for t, kind, _ in story(case)] == [
        (10, "fault"), (30, "report"), (60, "clear"), (120, "repair")
    ]  # fmt: skip
    assert (case.events[0].hidden, case.events[0].expected_repair_min) == (True, 180)


def test_the_date_chooses_the_day_and_what_stands_begins_with_the_run(tmp_path):
    log = """element,start,end
    south,2024-07-30 10:00,2024-07-30 12:00
    far,2024-07-30 22:00,2024-07-31 07:00
    north,2024-08-01 07:00,2024-08-01 08:00
    """
    assert story(read(tmp_path, log, "date: 2024-07-31")) == [
        (0, "fault", "far"),
        (60, "repair", "far"),
    ]
    (warning,) = read(tmp_path, log, "date: 2024-08-05").warnings
    assert "`date` chooses the day" in str(warning)


def test_times_of_day_pass_midnight(tmp_path):
    log = "element,start,end\nfar,23:30,00:30\nnorth,02:00,\nsouth,21:00,\n"
    assert story(read(tmp_path, log, overrides={"start": "22:00"})) == [
        (0, "fault", "south"), (90, "fault", "far"), (150, "repair", "far"), (240, "fault", "north")
    ]  # fmt: skip


def test_overlapping_rows_are_one_outage(tmp_path):
    log = "element,start,end\nfar,1h,4h\nfar,2h,3h\nfar,4h,5h\n"
    assert [(t, kind) for t, kind, _ in story(read(tmp_path, log))] == [
        (60, "fault"), (240, "repair"), (240, "fault"), (300, "repair")
    ]  # fmt: skip


def test_crews_mend_what_the_log_does_not(tmp_path):
    case = read(tmp_path, LOGS["durations"], overrides={"crews.count": 1})
    assert {job.element for job in case.course.jobs} == {"line.north"}


def test_the_events_of_a_run_can_be_read_again(tmp_path):
    overrides = {"controller.strategy": "none", "duration": "4h"}
    gridmend.run("ieee123-storm", tmp_path, overrides=overrides, report=False)
    logged = {
        "hazards": [],
        "crews.count": 0,
        "event_files": [{"file": str(tmp_path / "events.csv")}],
    }
    events = load_case("ieee123-storm", overrides).events
    assert load_case("ieee123-storm", overrides | logged).events == events
    assert {event.kind for event in events} == {"fault", "report", "announce", "clear", "repair"}


@pytest.mark.parametrize(
    ("log", "message"),
    [
        ("element,start\nfar,1h\n\nfarr,2h", "log.txt:4: feeder cross has no line"),
        ("element,start\n07-Jan,1h", "A spreadsheet may have made a date of a pair of buses"),
        ("element,start\n,1h", "log.txt:2: it names no element"),
        ("element,start\nfar,", "log.txt:2: it has no start"),
        ("element,start\nfar,45", 'Head the column "start (min)"'),
        ("element,start\nfar,soon", '"soon" is not a time'),
        ("element,start\nfar,2024-07-31", "has no time of day"),
        ("element,start,end\nfar,2h,1h", "its end is before its start"),
        ("element,start (h)\nfar,1,5", "this row has 3 fields"),
        ("element;start (h)\nfar;1,250", "can mean 1250 or 1.25"),
        ("element,start\nfar,1/2/24 6:00\nnorth,1/3/24 6:00", "log.txt:3: its dates can have"),
        ("element,start,kind\nfar,1h,trip\nnorth,1h,falt", 'its kind "falt" is not one of'),
        ("element,start,kind\nfar,1h,repair", "line.far is not out before this repair"),
        ('element,start,note\nfar,1h,"limb\nnorth,2h,', "log.txt:2: a quote is not closed"),
        ("Anlage,Beginn\nfar,1h", "has no row with the headings element, start"),
        ("", "has no row with the headings"),
        ("[1, 2", "log.txt:1: this is not JSON"),
        ("[{}]", "entry 1: it has no timestep"),
        ("{}", "events are a list"),
    ],
)  # fmt: skip
def test_a_wrong_file_gets_one_clear_message(tmp_path, log, message):
    (problem,) = problems_of(tmp_path, body(tmp_path, log))
    assert message in problem


def onm(*entries):
    return json.dumps(
        [
            {
                "timestep": at,
                "event_type": kind,
                "affected_asset": f"Line.{line}",
                "event_data": data,
            }
            for at, kind, line, data in entries
        ]
    )


def test_onm_faults_last_their_duration_and_later_entries_override(tmp_path):
    text = onm(
        (2, "fault", "far", {"duration_ms": -1}),
        (2, "fault", "far", {"duration_ms": 1_800_000}),
        (3, "fault", "north", {"duration_ms": 100}),
        (3, "fault", "north", {"duration_ms": -1}),
        ("2.5", "fault", "south", {"duration_ms": -1}),
        (5, "fault", "south", {"duration_ms": 60_000}),
    )
    assert story(read(tmp_path, text)) == [
        (60, "fault", "far"),
        (90, "repair", "far"),
        (120, "fault", "north"),
        (150, "fault", "south"),
        (241, "repair", "south"),
    ]
    assert story(read(tmp_path, text, "timestep: 15min"))[0] == (15, "fault", "far")


def test_an_onm_timestep_that_only_looks_whole_is_hours_with_a_warning(tmp_path):
    case = read(tmp_path, onm((1.0, "fault", "far", {})))
    assert story(case) == [(60, "fault", "far")]
    assert "the timestep 1.0 is read as hours" in str(case.warnings[0])


def test_onm_switches_are_held_opened_and_released(tmp_path):
    text = onm(
        (1, "switch", "s", {"state": "closed", "dispatchable": False}),
        (2, "switch", "s", {"state": "OPEN"}),
        (3, "switch", "s", {"dispatchable": "YES"}),
        (4, "switch", "s", {"state": "open", "dispatchable": True}),
        (5, "switch", "s", {"status": 0}),
    )
    case = read(tmp_path, text, overrides={"crews.count": 1})
    assert [(t, kind) for t, kind, _ in story(case)] == [
        (0, "stuck"), (60, "trip"), (120, "repair"), (180, "trip"), (180, "repair"), (240, "trip")
    ]  # fmt: skip


@pytest.mark.parametrize("out", [{"status": 0}, {"state": "open", "dispatchable": False}])
def test_an_onm_switch_that_is_to_be_held_closed_again_is_back_in_service(tmp_path, out):
    back = {"state": "closed", "dispatchable": False, "status": 1}
    case = read(tmp_path, onm((2, "switch", "s", out), (3, "switch", "s", back)))
    assert story(case) == [(60, "trip", "s"), (120, "repair", "s")]


def test_an_onm_fault_on_a_switch_is_one_on_both_sides(tmp_path):
    path = tmp_path / "log.json"
    path.write_text(onm((2, "fault", "section_a", {"duration_ms": 3_600_000})))
    case = load_case({"feeder": "tiny", "duration": "4h", "event_files": [{"file": str(path)}]})
    for kind, at_min in (("fault", 60), ("repair", 120)):
        assert story(case, kind) == [(at_min, kind, name) for name in ("section_a", "a12", "a34")]


def test_every_wrong_onm_entry_is_named(tmp_path):
    text = onm(
        (1, "fault", "nowhere", {}),
        (0, "fault", "far", {}),
        (1, "fault", "far", {"duration_ms": -5}),
        (1, "switch", "s", {"state": "ajar"}),
        (1, "loadshed", "s", {}),
    )
    problems = problems_of(tmp_path, body(tmp_path, text))
    expected = ('"Line.nowhere"', "count from 1", "Write -1", '"ajar"', "not fault or switch")
    for n, (problem, message) in enumerate(zip(problems, expected, strict=True), 1):
        assert f"log.txt: entry {n}: " in problem and message in problem


@needs_shared
def test_the_files_of_onm_load_on_its_feeder():
    folder = SHARED / "public-feeders/onm"
    files = [{"file": str(folder / f"ieee13_{name}.json")} for name in ("events", "fault_events")]
    scenario = {
        "feeder": str(folder / "ieee13_feeder.dss"),
        "duration": "30h",
        "event_files": files,
    }
    switches = ("671692", "671700", "701702", "703800", "800801", "801675")
    assert sorted(story(load_case(scenario))) == [
        (0, "fault", "702703"),
        *((0, "trip", name) for name in switches),
        *((60, "repair", name) for name in switches),
        (1666.667, "repair", "702703"),  # 100,000,000 ms
    ]
