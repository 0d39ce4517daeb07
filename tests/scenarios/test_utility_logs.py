"""Outage logs as utilities keep them: workbooks, many feeders, and the devices that opened."""

import datetime
import zipfile

import openpyxl
import pytest
from hazard_helpers import FEEDER, case_of, problems_of, story, write
from shared_data import SHARED, needs_shared

import gridmend
from gridmend.scenarios.load import load_case

OUT = [(80, "fault", "far"), (180, "repair", "far")]
DAY = datetime.datetime(2024, 7, 13)


def at(hours):
    return DAY + datetime.timedelta(hours=hours)


def log(folder, text, keys=""):
    (folder / "log.csv").write_text(text)
    return f"event_files: [{{file: log.csv, {keys}}}]\n"


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


@pytest.mark.parametrize(
    "text",
    [
        "Device,Time Off,Minutes Out\nfar,2024-07-13 07:20,100",
        "Minutes Out,Device,Time Off\n100,far,07:20",
        "Device,Time Off,Time On\nfar,2024-07-13 07:20,2024-07-13 09:00",
        "Device,Date Off,Time Off,Date On,Time On\nfar,7/13/24,7:20,7/13/24,9:00",
        "Line,Start,Outage Minutes,Customer Minutes\nfar,7:20,100,5",
        "Name,Device ID,Outage Start,Hours Out\nStorm,far,7:20,1.6667",
        "Equipment,Protective Device,Time Out,Time Restored\nConductor,far,7:20,9:00",
    ],
)
def test_the_usual_headings_need_no_help(tmp_path, text):
    case = case_of(tmp_path, log(tmp_path, text))
    assert (story(case), case.warnings) == (OUT, ())


TWO_FEEDERS = "Feeder,Device,Start,End\nF1,far,7:20,9:00\nF2,xyz,soon,\nf3,south,10:00,"


def test_a_filter_keeps_one_feeders_rows(tmp_path):
    assert story(case_of(tmp_path, log(tmp_path, TWO_FEEDERS, "only: {feeder: f1}"))) == OUT
    both = case_of(tmp_path, log(tmp_path, TWO_FEEDERS, "only: {Feeder: [F1, F3]}"))
    assert story(both) == [*OUT, (240, "fault", "south")]
    assert "set `only: {Feeder: NAME}`" in problems_of(tmp_path, log(tmp_path, TWO_FEEDERS))[-1]
    (problem,) = problems_of(tmp_path, log(tmp_path, TWO_FEEDERS, "only: {Feeder: Z}"))
    assert "It has f1, f2, f3" in problem
    (problem,) = problems_of(tmp_path, log(tmp_path, TWO_FEEDERS, "only: {Feder: F1}"))
    assert 'Did you mean "feeder"' in problem


# A recloser on far, a breaker to the bus e alone, and a tie that could feed e and d.
GUARDED = FEEDER.replace(
    "Set voltagebases",
    """New Recloser.R7 monitoredobj=Line.far monitoredterm=1
New Line.b9 bus1=e bus2=g switch=yes
New Load.g bus1=g kv=12.47 kw=10
New Line.tie bus1=g bus2=f switch=yes
Open Line.tie 1
Set voltagebases""",
)


@pytest.mark.parametrize(
    ("device", "out_kw"), [("R7", 650), ("recloser.r7", 650), ("far", 650), ("b9", 10)]
)
def test_no_tie_feeds_the_section_behind_the_device_that_opened(tmp_path, device, out_kw):
    body = log(tmp_path, f"Device,Start,End\n{device},7:00,8:00") + "step: 1h"
    path = write(tmp_path, body, feeder=GUARDED)
    run = gridmend.run(path, tmp_path / "run", overrides={"duration": "3h"}, report=False)
    assert (run.steps.demand_kw - run.steps.served_kw).tolist() == pytest.approx([0, out_kw, 0])


def test_a_switch_that_is_itself_out_can_still_be_logged(tmp_path):
    for text in ("element,kind,start\nfar,fault,1h", "Device,Type,Start\nfar,trip,1h"):
        ((_, _, line),) = story(case_of(tmp_path, log(tmp_path, text), feeder=GUARDED))
        assert line == "far"


def test_recorded_customer_minutes_stand_beside_the_simulated(tmp_path):
    text = """Line,Kind,Start,End,Customers Affected
    south,trip,2024-07-13 05:00,2024-07-13 06:10,"1,200"
    cable,trip,2024-07-13 06:20,2024-07-13 06:57,30
    north,trip,2024-07-13 07:00,2024-07-13 07:03,500
    north,trip,2024-07-14 07:00,2024-07-14 08:00,500
    """
    body = (
        log(tmp_path, text) + "event_timing: exact\nloads: {customers: {load.f: 1000, load.e: 25}}"
    )
    run = gridmend.run(
        write(tmp_path, body), tmp_path / "run", overrides={"duration": "2h"}, report=False
    )
    assert run.metrics.recorded_customer_min == pytest.approx(1200 * 10 + 30 * 37)
    assert run.metrics.customer_min == pytest.approx(1000 * 10 + 25 * 37)
    given = case_of(tmp_path, log(tmp_path, "Line,Start,End,CI,CMI\nfar,7:00,9:00,10,700"))
    assert given.recorded_customer_min == 700


def test_the_scenarios_date_and_zone_place_a_log_across_a_change_of_the_clocks(tmp_path):
    text = "Line,Start,End\nfar,2024-03-10 01:30,2024-03-10 03:30\nsouth,2024-03-10T09:00Z,"
    dated = {"date": "2024-03-09", "start": "23:00", "time_zone": "America/Chicago"}
    assert story(case_of(tmp_path, log(tmp_path, text), dated)) == [
        (150, "fault", "far"), (210, "repair", "far"), (240, "fault", "south")
    ]  # fmt: skip
    (problem,) = problems_of(tmp_path, "time_zone: America/Chikago")
    assert 'Did you mean "america/chicago"' in problem


@pytest.mark.parametrize(
    "rows",
    [
        [["Outages"], [], ["Device", "Time Off", "Time On"], ["far", at(7 + 1 / 3), at(9)]],
        [
            ["Line", "Date", "Time", "Duration", "Note"],
            ["far", DAY, datetime.time(7, 20), datetime.timedelta(minutes=100), 'a "limb",\nwet'],
        ],
    ],
)
def test_a_workbook_is_read_like_its_csv_and_saved_as_one(tmp_path, rows):
    workbook(tmp_path / "log.xlsx", Notes=[["Exported", 3]], July=rows)
    for keys in ("", "sheet: july"):
        case = case_of(tmp_path, f"event_files: [{{file: log.xlsx, {keys}}}]")
        case.save(tmp_path / "saved")
        assert story(case) == story(load_case(tmp_path / "saved/scenario.yaml")) == OUT


def test_a_profile_comes_from_a_workbook_on_the_scenarios_date(tmp_path):
    rows = [["time", "pu"], *([at(h), 1.125 if h < 24 else 0.5] for h in range(48))]
    workbook(tmp_path / "p.xlsx", Old=[[1.125], [1.375]], New=rows)
    body = "loads: {profile: p}\nprofiles: {p: {file: p.xlsx, %s}}"
    assert case_of(tmp_path, body % "sheet: New").realised(0).load_scale[0] == 1.125
    dated = case_of(tmp_path, body % "sheet: New", {"date": "2024-07-14"})
    assert dated.realised(0).load_scale[0] == 0.5
    assert case_of(tmp_path, body % "step: 12h").realised(30).load_scale[0] == 1.375


def test_a_wrong_workbook_is_refused_with_its_reason(tmp_path):
    path = tmp_path / "log.xlsx"

    def problem(keys=""):
        (found,) = problems_of(tmp_path, f"event_files: [{{file: log.xlsx, {keys}}}]")
        return found

    workbook(path, July=[["Line", "Start"], [], ["farr", "1h"]])
    assert "log.xlsx:3: feeder cross has no line" in problem()
    assert 'Did you mean "july"' in problem("sheet: Juli")
    whole = path.read_bytes()
    path.write_bytes(whole[: len(whole) // 2])
    assert "cut short or damaged" in problem()
    for content, message in (
        (b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "declares entities"),
        (b" " * 65 * 2**20, "larger than the limit of 64 MB"),
    ):
        path.write_bytes(whole)
        with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr("xl/more.xml", content)
        assert message in problem()


@needs_shared
@pytest.mark.parametrize(
    ("file", "first"),
    [
        ("names-the-breaker.csv", [(15, "fault", "ridge"), (90, "repair", "ridge")]),
        *(
            (name, [(20, "fault", "ridge"), (120, "repair", "ridge")])
            for name in ("minutes-out.csv", "time-on.csv", "outages.xlsx")
        ),
    ],
)
def test_logs_of_the_valley_feeder(file, first):
    folder = SHARED / "cases/hazards/logs"
    case = load_case(folder / "scenario.yaml", {"event_files.0.file": str(folder / file)})
    assert story(case) == first
