"""No row of a log is lost or changed in silence: workbooks, rows left out, and phases."""

import datetime
import zipfile

import openpyxl
import pytest
from hazard_helpers import FEEDER, case_of, problems_of, story, write

import gridmend
from gridmend.scenarios.events.open_phases import read_phases
from gridmend.scenarios.load import load_case

DAY = datetime.datetime(2024, 7, 13)
BOOK = "event_files: [{file: log.xlsx, %s}]"
OUT = [(60, "fault", "far"), (180, "repair", "far")]


def at(hours):
    return DAY + datetime.timedelta(hours=hours)


def workbook(folder, rows, merged=(), formats=(), more=()):
    book = openpyxl.Workbook()
    for sheet, own in ((book.active, rows), (book.create_sheet("August"), more)):
        for row in own:
            sheet.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    for cell, number_format in dict(formats).items():
        book.active[cell].number_format = number_format
    book.save(folder / "log.xlsx")


def log(folder, text, keys=""):
    (folder / "log.csv").write_text(text)
    return f"event_files: [{{file: log.csv, {keys}}}]\n"


def test_a_merged_cell_counts_in_each_of_its_rows(tmp_path):
    rows = [
        ["Outages in July"],
        ["Feeder", "Line", "Time"],
        [None, None, "Off", "On"],
        ["F1", "far", at(7), at(9)],
        [None, "south", at(8)],
        ["F2", "elsewhere", at(8), at(10)],
    ]
    workbook(tmp_path, rows, ["A1:D1", "A2:A3", "B2:B3", "C2:D2", "A4:A5", "D4:D5"])
    case = case_of(tmp_path, BOOK % "only: {Feeder: F1}")
    assert story(case) == [OUT[0], (120, "fault", "south"), OUT[1], (180, "repair", "south")]
    assert case.warnings == ()


def calculated(folder, cell_xml):
    """Gives the one formula of the workbook what a spreadsheet, or another program, stores."""
    with zipfile.ZipFile(folder / "log.xlsx") as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    before, _, rest = parts["xl/worksheets/sheet1.xml"].partition(b'<c r="C2"')
    parts["xl/worksheets/sheet1.xml"] = before + cell_xml + rest.partition(b"</c>")[2]
    with zipfile.ZipFile(folder / "log.xlsx", "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


def test_a_formula_counts_by_its_value_and_without_one_is_named(tmp_path):
    workbook(tmp_path, [["Line", "Start", "End", "Cost"], ["far", at(7), "=B2+2/24", "=2*3"]])
    assert "log.xlsx:2: cell C2 is a formula without" in problems_of(tmp_path, BOOK % "")[0]
    calculated(tmp_path, b'<c r="C2"><f>B2+2/24</f><v>0</v></c>')
    assert "cell C2 is a formula without" in problems_of(tmp_path, BOOK % "")[0]
    calculated(tmp_path, b'<c r="C2"><f>B2+2/24</f><v>45486.375</v></c>')
    assert story(case_of(tmp_path, BOOK % "")) == OUT
    calculated(tmp_path, b'<c r="C2" t="str"><f>""</f><v></v></c>')
    assert story(case_of(tmp_path, BOOK % "")) == OUT[:1]


def test_a_formula_without_a_value_is_named_in_a_profile(tmp_path):
    workbook(tmp_path, [["hour", "pu"], [0, "=1/2"], [12, 1]])
    (problem,) = problems_of(tmp_path, "loads: {profile: p}\nprofiles: {p: {file: log.xlsx}}")
    assert "cell B2 is a formula without" in problem


@pytest.mark.parametrize(
    ("heading", "value", "number_format", "end_min"),
    [
        ("End", at(24), "m/d/yy h:mm", 18 * 60),
        ("End", 0, "h:mm", 18 * 60),
        ("End", 1, "h:mm", 18 * 60),
        ("Duration", 26 / 24, "[h]:mm", 27 * 60),
        ("Duration", 26 / 24, "h:mm", 27 * 60),
        ("Duration", 1, "hh:mm:ss", 25 * 60),
    ],
)
def test_midnight_and_long_durations_keep_their_value(
    tmp_path, heading, value, number_format, end_min
):
    workbook(
        tmp_path, [["Line", "Start", heading], ["far", at(7), value]], (), {"C2": number_format}
    )
    case = case_of(tmp_path, BOOK % "", {"duration": "2d"})
    assert story(case) == [OUT[0], (end_min, "repair", "far")]


def test_a_date_without_a_time_is_not_taken_for_midnight(tmp_path):
    workbook(tmp_path, [["Line", "Start", "End"], ["far", at(7), at(24).date()]])
    assert "has no time of day" in problems_of(tmp_path, BOOK % "")[0]


def test_among_times_a_bare_date_is_midnight_with_a_warning(tmp_path):
    text = "Line,Start,End,CI\nfar,7/13/24 7:00,7/14/24,1.250\nsouth,7/14/24 7:00,7/14/24 8:00,0"
    case = case_of(tmp_path, log(tmp_path, text), {"duration": "1d"})
    assert story(case) == [OUT[0], (18 * 60, "repair", "far")]
    assert case.recorded_customer_min == 1250 * 17 * 60
    assert ["taken as 00:00" in str(warning) for warning in case.warnings] == [True]


def test_a_further_sheet_with_a_log_is_named(tmp_path):
    rows = [["Line", "Start", "End"], ["far", at(7), at(9)]]
    workbook(tmp_path, rows, more=rows)
    (warning,) = case_of(tmp_path, BOOK % "").warnings
    assert 'and not "August"' in str(warning)
    assert case_of(tmp_path, BOOK % "sheet: August").warnings == ()


@pytest.mark.parametrize(
    "text",
    [
        "Line,Start,End,Customers\n,,,-\nfar,7:00,9:00,5",
        "Line,Start,Duration\n-,(hh:mm),[h]\nfar,7:00,2",
        "Cause,Line,Start,End\nTotal loss of a pole,far,7:00,9:00\nTotal,1,,",
    ],
)
def test_only_units_and_totals_are_skipped(tmp_path, text):
    case = case_of(tmp_path, log(tmp_path, text))
    assert (story(case), case.warnings) == (OUT, ())


@pytest.mark.parametrize(
    ("text", "keys", "warning"),
    [
        ("Feeder,Line,Start\nF1,far,7:00\n,south,8:00", "only: {Feeder: F1}", ":3: `only` leaves"),
        ("Ticket,Line,Start\n1,far,7:00\n# 2,south,8:00", "", ":3: this row starts with #"),
        ("Line,Start,Customers\nfar,7:00,#REF!", "", ':2: "#REF!" under "Customers"'),
        ("Line,Time,Time\nfar,7:00,9:00", "", '"Time" is passed over'),
        ("Line,Phase,Start\nfar,middle,7:00", "", ':2: its phase "middle"'),
    ],
)
def test_what_is_left_out_gets_a_warning(tmp_path, text, keys, warning):
    case = case_of(tmp_path, log(tmp_path, text, keys))
    assert story(case) == OUT[:1]
    assert [warning in str(found) for found in case.warnings] == [True]


@pytest.mark.parametrize(
    "column",
    [
        {"B": "B", "c-a": "AC", "A, B": "AB", "Phase C": "C", "B-G": "B", "AN": "A", "BØ": "B"},
        {"ABC": "ABC", "3": "ABC", "3-phase": "ABC", "3ph": "ABC", "All": "ABC", "": "ABC"},
        {"R": "A", "Y": "B", "B": "C", "RYB": "ABC"},
        {"L2": "B", "L1-L3": "AC", "L1-E": "A"},
        {"1": None, "2": None, "N": None, "unknown": None},
    ],
)
def test_phases_are_read_as_utilities_write_them(column):
    assert read_phases(column) == column


# Behind the switch k, phases A, B and C have 10, 20 and 40 kW. A tie could feed them.
BY_PHASE = FEEDER.replace(
    "Set voltagebases",
    """New Line.k bus1=c bus2=g switch=yes
New Line.lane bus1=g bus2=h linecode=bare length=100 units=m
New Line.tie bus1=h bus2=f switch=yes
Open Line.tie 1
New Load.h1 bus1=h.1 phases=1 kv=7.2 kw=10
New Load.h2 bus1=h.2 phases=1 kv=7.2 kw=20
New Load.h3 bus1=h.3 phases=1 kv=7.2 kw=40
Set voltagebases""",
)


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["none", "mpc"])
def test_only_the_phases_of_a_row_are_out(tmp_path, strategy):
    text = "Device,Phase,Start,End\nk,B,7:00,8:00\nk,CA,9:00,10:00\nk,ABC,11:00,12:00"
    path = write(tmp_path, log(tmp_path, text) + "step: 1h", feeder=BY_PHASE)
    overrides = {"duration": "7h", "controller.strategy": strategy}
    run = gridmend.run(path, tmp_path / "run", overrides=overrides, report=False)
    out_kw = (run.steps.demand_kw - run.steps.served_kw).tolist()
    assert out_kw == pytest.approx([0, 20, 0, 50, 0, 70, 0], abs=0.01)
    saved = load_case(tmp_path / "run/scenario.yaml")
    assert story(saved) == story(load_case(path, overrides))


def test_the_feeder_stays_as_it_is_unless_a_phase_is_out_in_the_run(tmp_path):
    text = "Device,Phase,Start,End\nk,ABC,2024-07-13 7:00,8:00\nk,A,2024-09-13 7:00,8:00"
    case = case_of(tmp_path, log(tmp_path, text), feeder=BY_PHASE)
    assert case.feeder.script.commands == case.original_script.commands


def test_a_repair_without_a_phase_mends_every_phase(tmp_path):
    text = "Device,Type,Phase,Start\nk,trip,B,7:00\nk,repair,,9:00"
    case = case_of(tmp_path, log(tmp_path, text), feeder=BY_PHASE)
    assert story(case) == [(60, "trip", "k_phase_b"), (180, "repair", "k_phase_b")]
