"""Written times as minutes of the run, in logs, profiles and shapes, and back as local times."""

import datetime
import random
from zoneinfo import ZoneInfo

import pytest
from hazard_helpers import FEEDER, case_of, problems_of, story

from gridmend.scenarios.reading.calendar import RunClock
from gridmend.scenarios.reading.stamps import read_stamp_or_number

UTC = datetime.UTC
MINUTE = datetime.timedelta(minutes=1)
CHANGES = {
    "America/Chicago": ("2024-03-10", "2024-11-03"),
    "Europe/Berlin": ("2024-03-31", "2024-10-27"),
    "Europe/Dublin": ("2023-03-26", "2023-10-29"),
    "Australia/Lord_Howe": ("2024-04-07", "2024-10-06"),  # by half an hour
    "America/Havana": ("2024-03-10", "2024-11-03"),  # at midnight, and its CST is not Chicago's
    "America/St_Johns": ("2024-03-10", "2024-11-03"),
    "Asia/Kolkata": ("2024-02-29", "2024-12-31"),
    "Pacific/Auckland": ("2024-04-07", "2024-09-29"),
}
SPRING = {"date": "2024-03-10", "start": "00:00", "time_zone": "America/Chicago", "step": "1h"}
AUTUMN = SPRING | {"date": "2024-11-03"}
SUMMER = SPRING | {"date": "2024-07-31", "start": "06:00"}


def spellings(then):
    """Ways to write a moment that leave no doubt about it."""
    utc = then.astimezone(UTC)
    yield then.isoformat()
    yield f"{then:%Y-%m-%d %H:%M %Z}"
    yield f"{then:%m/%d/%Y %I:%M:%S %p %z}"
    yield f"{then:%a %b %d %H:%M:%S %Z %Y}"
    yield f"{utc:%Y-%m-%dT%H:%M:%S.000Z}"
    yield f"{utc:%Y%m%dT%H%M%SZ}"
    yield f"{utc:%m/%d/%Y %H:%M} UTC"
    yield str(int(then.timestamp()))
    yield str(int(then.timestamp()) * 1000)


@pytest.mark.parametrize("name", CHANGES)
def test_written_and_printed_times_agree_with_zoneinfo(name):
    zone, draw = ZoneInfo(name), random.Random(name)
    for _ in range(150):
        day = datetime.date.fromisoformat(draw.choice(CHANGES[name]))
        day -= datetime.timedelta(days=draw.choice((0, 1)))
        start_min, at_min = draw.randrange(0, 1440, 30), draw.randrange(0, 1800, 10)
        midnight = datetime.datetime.combine(day, datetime.time())
        started = (midnight + start_min * MINUTE).replace(tzinfo=zone).astimezone(UTC)
        then = (started + at_min * MINUTE).astimezone(zone)
        clock = RunClock(day.toordinal(), start_min, zone)

        def read(text, earliest_min=0, clock=clock):
            return clock.minutes(read_stamp_or_number(text.lower(), "month_first"), earliest_min)

        for text in spellings(then):
            assert read(text) == (at_min,), text
        assert read(f"{then:%Y-%m-%d %H:%M}")[then.fold] == at_min
        assert read(f"{then:%H:%M}", at_min - 20)[0] == at_min
        assert read(f"{then.astimezone(UTC):%H:%M}Z", at_min - 1400) == (at_min,)
        local_min = (then.replace(tzinfo=None) - midnight) / MINUTE
        assert clock.local_min(at_min) == local_min
        assert clock.text(at_min)[:5] == f"{then:%H:%M}"
        leads_min = [lead for at, lead in clock.changes(3000) if at <= at_min]
        assert start_min + at_min + [0, *leads_min][-1] == local_min


def log(folder, text):
    (folder / "log.csv").write_text(text)
    return "event_files: [{file: log.csv}]\n"


@pytest.mark.parametrize(
    ("run", "text", "out"),
    [
        (AUTUMN, "Line,Date,Time Off,Time On\nfar,2024-11-03,07:00,07:45", (480, 525)),
        (SPRING, "Line,Date,Time Off,Time On\nfar,2024-03-10,01:30,03:15", (90, 135)),
        (SPRING, "Line,Start,End\nfar,07:00,08:00", (360, 420)),
        (AUTUMN, "Line,Start,End\nfar,2024-11-03 01:45,2024-11-03 01:05", (105, 125)),
        (AUTUMN, "Line,Start,End\nfar,01:45,01:05", (105, 125)),
        (AUTUMN, "Line,Start,End\nfar,2024-11-03 01:10 CDT,2024-11-03 01:30 CST", (70, 150)),
        (AUTUMN, "Line,Start,End,Minutes Out\nfar,2024-11-03 00:50,01:20,90", (50, 140)),
        (SUMMER, "Line,Date,Off (UTC),On (UTC)\nfar,2024-07-31,12:30,14:00", (90, 180)),
        (SUMMER, "Line,Start GMT,End GMT\nfar,12:30,14:00", (90, 180)),
        (SUMMER, "Line,startUtc,endUtc\nfar,2024-07-31 12:30,2024-07-31 14:00", (90, 180)),
        (SUMMER, "Line,Start,End\nfar,2024-07-31T12:30Z,14:00", (90, 180)),
        (SUMMER, "Line,Start (EDT),End (local)\nfar,8:30,9:00", (90, 180)),
        (SUMMER, "Line,Start,End\nfar,7/31/24 8:30 AM ET,7/31/24 7:00 AM PDT", (90, 180)),
        (SUMMER, "Line,Start,End,TZ\nfar,8:30,10:00,America/New_York", (90, 180)),
        (SUMMER, "Line,Start,Duration\n,UTC,min\nfar,12:30,90", (90, 180)),
        (SUMMER, "Line,Start (s),End (ms)\nfar,1722429000,1722434400000", (90, 180)),
        (SUMMER, "Line,Start,End\nfar,202407310730,20240731090000", (90, 180)),
        (SUMMER, "Line,Start,Duration\nfar,7:30,0 days 01:30:00", (90, 180)),
        (SUMMER | {"duration": "2d"}, "Line,Start,End,Hours Out\nfar,7:30,9:00,25.5", (90, 1620)),
        (
            {"start": "18:00", "time_zone": "America/Denver"},
            "Line,Start,End\nfar,2024-07-31T02:00Z,2024-07-31T03:00Z",
            (120, 180),
        ),
    ],
)
def test_an_outage_has_the_minutes_that_passed(tmp_path, run, text, out):
    case = case_of(tmp_path, log(tmp_path, text), run)
    assert story(case) == [(out[0], "fault", "far"), (out[1], "repair", "far")]
    assert case.warnings == ()


@pytest.mark.parametrize(
    ("run", "row", "first_min", "warning"),
    [
        (AUTUMN, "2024-11-03 01:10,2024-11-03 05:00,", 70, "hour that the clocks repeat"),
        (SPRING, "2024-03-10 02:30,2024-03-10 05:00,", 150, "hour that the clocks skip"),
        (SUMMER, "2024-07-31 07:00,2024-07-31 08:00,3h", 60, "The end counts"),
        ({"start": "00:00", "time_zone": "America/Chicago"}, "2024-03-10 08:00,,", 420, "`date`"),
    ],
)
def test_a_time_that_may_be_meant_otherwise_gets_a_warning(tmp_path, run, row, first_min, warning):
    case = case_of(tmp_path, log(tmp_path, f"Line,Start,End,Duration\nfar,{row}"), run)
    (found,) = case.warnings
    assert (story(case)[0][0], warning in str(found)) == (first_min, True)


@pytest.mark.parametrize(
    ("keys", "row", "message"),
    [
        ("", "2024-07-31 07:00 IST,", 'the zone "IST" is unknown'),
        ("", "2024-11-03 01:50,2024-11-03 01:10", "If the clocks went back"),
        ("", "1.72241E+09,", "has lost digits"),
        ("time_zone: Europe/Paris", "07:00Z,", "Set `date`"),
    ],
)
def test_a_time_that_cannot_be_placed_is_refused(tmp_path, keys, row, message):
    (problem,) = problems_of(tmp_path, log(tmp_path, f"Line,Start,End\nfar,{row}") + keys)
    assert "log.csv:2: " in problem and message in problem


def scales(case, steps):
    return [case.realised(step).load_scale[0] for step in range(steps)]


def profile(folder, rows, heading="time"):
    (folder / "p.csv").write_text("".join(f"{a},{b}\n" for a, b in [(heading, "pu"), *rows]))
    return "loads: {profile: p}\nprofiles: {p: {file: p.csv}}\n"


def local_hours(run, first, count):
    """The local times of the hours of a run."""
    zone = ZoneInfo(run["time_zone"])
    started = datetime.datetime.fromisoformat(run["date"]).replace(tzinfo=zone).astimezone(UTC)
    return [(started + 60 * h * MINUTE).astimezone(zone) for h in range(first, first + count)]


@pytest.mark.parametrize("run", [SPRING, AUTUMN])
@pytest.mark.parametrize(
    ("heading", "write"),
    [
        ("time", datetime.datetime.isoformat),
        ("time", lambda t: f"{t:%Y-%m-%d %H:%M}"),
        ("time", lambda t: f"{t:%Y-%m-%d %H:%M %Z}"),
        ("time", lambda t: t.astimezone(UTC).isoformat()),
        ("time (UTC)", lambda t: f"{t.astimezone(UTC):%Y-%m-%d %H:%M}"),
        ("time (CST)", lambda t: f"{t.astimezone(UTC) - 360 * MINUTE:%Y-%m-%d %H:%M}"),
        ("timestamp", lambda t: int(t.timestamp())),
    ],
)
def test_a_dated_profile_keeps_its_local_hours(tmp_path, run, heading, write):
    rows = [(write(t), t.hour / 10) for t in local_hours(run, -30, 70)]
    expected = [t.hour / 10 for t in local_hours(run, 0, 12)]
    for ordered in (rows, rows[::-1]):
        case = case_of(tmp_path, profile(tmp_path, ordered, heading), run)
        assert (scales(case, 12), case.warnings) == (expected, ())


@pytest.mark.parametrize("run", [SPRING, AUTUMN])
def test_daily_profiles_and_shapes_go_by_the_local_clock(tmp_path, run):
    day = [hour / 10 for hour in range(24)]
    expected = [t.hour / 10 for t in local_hours(run, 0, 30)]
    shaped = f"{FEEDER}New Loadshape.d npts=24 interval=1 mult={day}\nBatchEdit Load..* daily=d\n"
    listed = f"loads: {{profile: p}}\nprofiles: {{p: {{values: {day}, step: 1h}}}}"
    assert scales(case_of(tmp_path, listed, run), 30) == expected
    assert scales(case_of(tmp_path, "loads: {profile: feeder}", run, feeder=shaped), 30) == expected
    other_day = profile(tmp_path, [(f"2019-06-01 {h:02}:00", pu) for h, pu in enumerate(day)])
    assert scales(case_of(tmp_path, other_day, run), 30) == expected
    long_step = case_of(tmp_path, listed, run | {"step": "4h"})
    assert scales(long_step, 1) == [pytest.approx(sum(expected[:4]) / 4)]


def test_rows_in_the_skipped_hour_are_left_out_with_a_warning(tmp_path):
    rows = [(f"2024-03-10 {hour:02}:00", hour / 10) for hour in range(24)]
    case = case_of(tmp_path, profile(tmp_path, rows), SPRING)
    assert scales(case, 4) == [0, 0.1, 0.3, 0.4]
    assert "p.csv:4: the clocks skip" in str(case.warnings[0])


@pytest.mark.parametrize(
    ("days", "run", "hour"),
    [
        (365, {}, 6),
        (365, {"date": "2018-08-01"}, 212 * 24 + 6),
        (365, {"date": "2024-12-31"}, 364 * 24 + 6),
        (366, {"date": "2023-03-01"}, 60 * 24 + 6),
        (365, {"date": "2018-08-01", "time_zone": "Europe/Berlin"}, 212 * 24 + 5),
    ],
)
def test_a_year_of_values_is_entered_at_the_runs_date(tmp_path, days, run, hour):
    (tmp_path / "y.csv").write_text("".join(f"{h / 10_000}\n" for h in range(24 * days)))
    shaped = f"{FEEDER}New Loadshape.y npts={24 * days} interval=1 mult=(file=y.csv)\n"
    shaped += "BatchEdit Load..* yearly=y\n"
    for body in ("feeder}", "p}\nprofiles: {p: {file: y.csv, step: 1h}}"):
        case = case_of(tmp_path, f"step: 1h\nloads: {{profile: {body}", run, feeder=shaped)
        assert scales(case, 2) == pytest.approx([hour / 10_000, (hour + 1) / 10_000])
