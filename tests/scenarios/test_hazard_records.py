"""Hazard files with missing dates, names and numbers that repeat, and other longitudes."""

import json

import numpy as np
import pytest
from hazard_helpers import case_of, problems_of, story

from gridmend.scenarios.hazards.fragility import EQUIPMENT_CURVES
from gridmend.scenarios.load import load_case

PLACE = "geography: {place: {lat: 40, lon: -105}}\nevent_timing: exact\n"
SURE = "fragility: {points: [[0, 0], [0.1, 1]]}"
HERE, FAR = -105, -95
NOON_MS = 1_720_872_000_000
"""13 July 2024, 12:00 UTC."""
HOUR_MS = 3_600_000
DATE = "date: 2024-07-13\n"


def area(lon, feature=(), **properties):
    ring = [[lon + x, 40 + y] for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1))]
    geometry = {"type": "Polygon", "coordinates": [ring]}
    return {"type": "Feature", "geometry": geometry, "properties": properties, **dict(feature)}


def fires(folder, *areas, keys=""):
    (folder / "f.json").write_text(json.dumps({"type": "FeatureCollection", "features": areas}))
    return f"{PLACE}hazards: [{{kind: wildfire, file: f.json, {SURE}, {keys}}}]\n"


def struck_min(case):
    return {at_min for at_min, _, _ in story(case)}


def test_a_null_date_elsewhere_takes_no_time_away(tmp_path):
    body = fires(tmp_path, area(FAR, poly_DateCurrent=None), area(HERE, poly_DateCurrent=NOON_MS))
    case = case_of(tmp_path, body + DATE)
    assert (struck_min(case), case.warnings) == ({360}, ())


def test_a_null_date_on_the_feeder_gives_way_to_another_or_to_a_warning(tmp_path):
    other = area(FAR, poly_DateCurrent=NOON_MS)
    mapped = area(HERE, poly_DateCurrent=None, poly_PolygonDateTime=NOON_MS + HOUR_MS)
    assert struck_min(case_of(tmp_path, fires(tmp_path, other, mapped) + DATE)) == {420}
    case = case_of(tmp_path, fires(tmp_path, other, area(HERE, poly_DateCurrent=None)) + DATE)
    assert struck_min(case) == {360}
    assert "feature 2 covers the feeder and has no time" in str(case.warnings[0])


def test_of_two_fires_with_one_name_the_feeders_own_is_taken(tmp_path):
    both = [
        area(lon, poly_IncidentName="Dry", poly_IRWINID=f"{{{fire}}}", poly_DateCurrent=when)
        for lon, fire, when in ((FAR, "X1", NOON_MS - 99 * HOUR_MS), (HERE, "Y2", NOON_MS))
    ]
    case = case_of(tmp_path, fires(tmp_path, *both, keys="storm: Dry, at: 2h"))
    assert struck_min(case) == {120}
    assert "its id: y2, x1" in str(case.warnings[0])
    case = case_of(tmp_path, fires(tmp_path, *both, keys="storm: Y2, at: 2h"))
    assert (struck_min(case), case.warnings) == ({120}, ())
    (warning,) = case_of(tmp_path, fires(tmp_path, *both)).warnings
    assert "4d3h after the file's earliest area" in str(warning)


def test_an_area_is_found_by_the_id_of_its_feature(tmp_path):
    areas = area(HERE, {"id": 7}, at="1h"), area(HERE, {"id": 8}, at="2h")
    assert struck_min(case_of(tmp_path, fires(tmp_path, *areas, keys="storm: 8"))) == {120}


@pytest.mark.parametrize(
    "at",
    [
        "13/07/2024 08:30",
        "7/13/2024 8:30 AM",
        "13.07.2024 08:30",
        "2024-07-13 10:30 EDT",
        1720881000,
    ],
)
def test_an_area_has_its_time_as_a_log_would(tmp_path, at):
    body = fires(tmp_path, area(HERE, at=at)) + DATE + "time_zone: America/Denver"
    assert struck_min(case_of(tmp_path, body)) == {150}


@pytest.mark.parametrize(
    ("at", "message"),
    [("06/07/2024 08:30", "day or the month first"), ("31/02/2024 08:30", "is not a time such")],
)
def test_a_wrong_date_of_an_area_is_refused_for_its_cause(tmp_path, at, message):
    (problem,) = problems_of(tmp_path, fires(tmp_path, area(HERE, at=at)))
    assert message in problem


def test_areas_may_count_longitude_to_360(tmp_path):
    assert struck_min(case_of(tmp_path, fires(tmp_path, area(HERE + 360)))) == {0}


@pytest.mark.parametrize("crs", ["", "crs: 'EPSG:4326'", "crs: 'EPSG:4269'"])
def test_a_grid_may_count_longitude_to_360(tmp_path, crs):
    pytest.importorskip("rasterio")
    grid = "ncols 3\nnrows 1\nxllcorner 253.5\nyllcorner 39.5\ncellsize 1\n0 60 0\n"
    (tmp_path / "g.asc").write_text(grid)
    case = case_of(tmp_path, f"{PLACE}hazards: [{{kind: hurricane, file: g.asc, {SURE}, {crs}}}]")
    assert (len(story(case)), case.warnings) == (4, ())


TORNADOES = """\
om,yr,mo,dy,date,time,tz,st,mag,slat,slon,elat,elon,len,wid,ns,sn,sg
5,2011,6,1,2011-06-01,15:00:00,3,KS,0,39.0,-100.0,39.1,-99.8,12,30,1,1,1
5,2011,6,4,2011-06-04,16:10:00,3,CO,4,39.98,-105.02,40.02,-104.98,3,"1,100",2,0,1
5,2011,6,4,2011-06-04,16:12:00,3,CO,4,40.0,-105.0,40.02,-104.98,1.5,900,2,1,2
"""


def test_tornadoes_of_one_number_are_listed_and_chosen_by_their_time(tmp_path):
    (tmp_path / "t.csv").write_text(TORNADOES)
    body = PLACE + "hazards: [{kind: tornado, file: t.csv, at: 1h, storm: '%s'}]"
    (problem,) = problems_of(tmp_path, body % "5")
    assert "has 2 tornadoes" in problem
    assert '"5 2011-06-01 15:00" (EF0 KS' in problem and '"5 2011-06-04 16:10" (EF4 CO' in problem
    for storm in ("5 2011-06-04 16:10", "5 2011-06-04"):
        case = case_of(tmp_path, body % storm)
        assert case.course.causes.hazards[0].origin.path.name == "Tornado 5 (EF4 CO 2011)"
    assert case.course.causes.hazards[0].origin.path.width_m == pytest.approx(1100 * 0.9144)
    case.save(tmp_path / "saved")
    assert story(load_case(tmp_path / "saved/scenario.yaml")) == story(case) != []


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (",40,-105\n,40.1,-105", "xy.csv:2: the name of the bus, in column 1, is empty"),
        ("a,40°N,105°W\nb,40,-105", 'xy.csv:2: bus "a" has no two numbers'),
        ("pole7,40°N,105°W", "no row has two numbers"),
        ("pole7,40,-105", 'Its first is "pole7"'),
    ],
)
def test_coordinates_that_cannot_serve_are_refused_for_their_cause(tmp_path, rows, message):
    (tmp_path / "xy.csv").write_text(f"bus,lat,lon\n{rows}", encoding="utf-8")
    assert message in problems_of(tmp_path, "geography: {file: xy.csv}")[0]


def test_a_turbine_meets_the_wind_at_its_hub():
    """temoatools lists the chance by knots at 90 m, which it takes as 0.9/0.8 of those below."""
    knots, chances = np.array([(108.8, 0.01), (131.3, 0.233), (141.0, 0.538), (151.97, 0.827)]).T
    ground_m_s = knots * 0.8 / 0.9 * 1852 / 3600
    assert EQUIPMENT_CURVES["wind"]["wind"](ground_m_s) == pytest.approx(chances, abs=0.045)
