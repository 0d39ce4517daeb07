"""Hazards from the agencies' files agree with those files, wherever the feeder is put."""

import json
import math
import shutil

import numpy as np
import pyproj
import pytest
from hazard_helpers import FEEDER, POINTS, case_of, problems_of, story, write
from shared_data import SHARED, needs_shared

import gridmend
from gridmend.scenarios.hazards.cyclone import QUADRANTS_DEG, WindField
from gridmend.scenarios.hazards.records.archive import archive_lines
from gridmend.scenarios.hazards.records.best_tracks import read_best_track
from gridmend.scenarios.load import load_case

PUBLIC = SHARED / "public-hazards"
KNOT, NAUTICAL_MILE = 0.514444, 1852
GLOBE = pyproj.Geod(a=6_371_000, f=0)
NO_RADII = ", ".join(["-999"] * 12)
# Due north along 90 W, a degree in six hours, and then due east. RMW is 20 nautical miles.
FIXES = [
    *(("20200801", "0000", 28, 90, 100), ("20200801", "0600", 29, 90, 100)),
    *(("20200801", "1200", 30, 90, 100), ("20200801", "1800", 31, 90, 60)),
    *(("20200802", "0000", 31, 89, 60), ("20200802", "0600", 31, 88, 60)),
]
HURDAT = "AL012019, ANA, 2,\n" + "".join(
    f"20190601, {time},  , TS, 15.0N, {lon}W, 40, -999, {NO_RADII}\n"
    for time, lon in (("0000", 40.0), ("0600", 41.0))
)
HURDAT += "AL022020, ANA, 6,\n" + "".join(
    f"{day}, {time},  , HU, {lat}.0N, {lon}.0W, {wind}, 950, {NO_RADII}, 20\n"
    for day, time, lat, lon, wind in FIXES
)
IBTRACS = """SID,SEASON,NAME,ISO_TIME,LAT,LON,WMO_WIND,TRACK_TYPE,\
USA_ATCF_ID,USA_WIND,USA_PRES,USA_RMW
 ,Year, , ,degrees_north,degrees_east,kts, , ,kts,mb,nmile
2020214N28270,2020,ANA,2020-08-01 09:00:00,10,-20,30,spur, , , , 
""" + "".join(  # noqa: W291
    f"2020214N28270,2020,ANA,{day[:4]}-{day[4:6]}-{day[6:]} {time[:2]}:00:00,{lat},{360 - lon}, ,"
    f"main,AL022020,{wind},950,20\n"
    for day, time, lat, lon, wind in FIXES
)
SPC = """om,yr,mo,dy,date,time,tz,st,mag,slat,slon,elat,elon,len,wid,ns,sn,sg
7,2013,5,20,2013-05-20,14:00:00,3,OK,3,35.0,-97.1,0,0,3,200,2,1,2
7,2013,5,20,2013-05-20,14:00:00,3,OK,3,35.0,-97.1,35.0,-96.9,11.3,600,2,0,1
8,2013,5,21,2013-05-21,09:00:00,3,OK,-9,36.0,-97.0,0,0,1,50,1,1,1
"""


def shakemap(unit="pctg"):
    """PGA is 20 % of g at 122 W, 37 N, and grows by 100 a degree east and 50 a degree north."""
    rows = [
        f"5 {-122 + x} {37 + y} {20 + 100 * x + 50 * y}"
        for y in (0.1, 0, -0.1)
        for x in (-0.1, 0.1)
    ]
    names = (("MMI", ""), ("LON", "dd"), ("LAT", "dd"), ("PGA", unit))
    fields = "".join(
        f'<grid_field index="{n}" name="{name}" units="{unit}"/>'
        for n, (name, unit) in enumerate(names, 1)
    )
    return (
        '<?xml version="1.0"?>\n<shakemap_grid xmlns="http://earthquake.usgs.gov/eqcenter/shakemap">'
        '<event event_timestamp="1989-10-18T00:04:15UTC"/><grid_specification nlon="2" nlat="3"/>'
        f"{fields}<grid_data>\n" + "\n".join(rows) + "\n</grid_data></shakemap_grid>"
    )


def body(folder, text, kind, lat, lon, keys=""):
    if text is not None:
        (folder / "h.txt").write_text(text)
    place = f"geography: {{place: {{lat: {lat}, lon: {lon}}}}}"
    return f"{place}\nhazards: [{{kind: {kind}, file: h.txt, {keys}}}]\n"


def peaks(case, until_min=1e9):
    """The highest intensity at each place of the first hazard, and the places in metres."""
    places_m = case.course.causes.hazards[0].site.places_m
    every = np.arange(len(places_m))
    return case.course.forces[0].peak(every, np.full(len(every), until_min)), places_m


def field_of(text):
    return WindField.of(read_best_track(iter(text.splitlines(True)), "h", "AL022020", None, None))


def wind_at(field, minutes, lon, lat, bearing, metres):
    return float(field.wind_m_s(minutes, np.array(GLOBE.fwd(lon, lat, bearing, metres)[:2])))


@pytest.mark.parametrize("text", [HURDAT, IBTRACS])
def test_a_hurricane_turns_weakens_and_is_stronger_on_its_right(text):
    field, rmw_m, speed = field_of(text), 20 * NAUTICAL_MILE, 111_195 / 6 / 3600
    assert wind_at(field, 360, -90, 29, 90, rmw_m) == pytest.approx(100 * KNOT, rel=1e-3)
    assert wind_at(field, 360, -90, 29, 270, rmw_m) == pytest.approx(100 * KNOT - speed, rel=1e-3)
    assert wind_at(field, 900, -90, 30.5, 90, rmw_m) == pytest.approx(80 * KNOT, rel=1e-3)
    assert wind_at(field, 1440, -89, 31, 180, rmw_m) == pytest.approx(60 * KNOT, rel=1e-3)
    s = (1 / 3) ** (1.15 * math.e * (100 * KNOT) ** 2 / 6300)
    far_m_s = 100 * KNOT * math.sqrt(s * math.exp(1 - s))
    assert wind_at(field, 360, -90, 29, 90, 3 * rmw_m) == pytest.approx(far_m_s, rel=1e-3)
    assert wind_at(field, 360, -90, 29, 90, 10) < 1


def test_south_of_the_equator_it_is_stronger_on_its_left():
    field = field_of(HURDAT.replace(".0N", ".0S"))  # It now moves south, so east is its left.
    assert wind_at(field, 360, -90, -29, 90, 37_040) == pytest.approx(100 * KNOT, rel=1e-3)


EYEWALL = 29, -90 + 37.04 / 111.195 / math.cos(math.radians(29))


def test_the_feeder_meets_gusts_at_the_time_that_the_scenario_gives(tmp_path):
    text = body(tmp_path, HURDAT, "hurricane", *EYEWALL, "storm: ana 2020, at: 3h")
    case = case_of(tmp_path, text)
    assert peaks(case, 180)[0].max() == pytest.approx(1.23 * 100 * KNOT, rel=0.005)
    assert peaks(case, 60)[0].max() < 0.96 * peaks(case)[0].max() and case.warnings == ()
    # It is abreast at 06:00 UTC, which is 01:00 in Chicago.
    dated = {"date": "2020-07-31", "start": "22:00", "time_zone": "America/Chicago"}
    same = case_of(tmp_path, text, dated | {"hazards.0.at": 0})
    assert [t for t, _, _ in story(same)] == pytest.approx([t for t, _, _ in story(case)], abs=2)
    (warning,) = case_of(tmp_path, text, {"date": "2020-07-30", "hazards.0.at": 0}).warnings
    assert "it comes at 2020-08-01 06:00 UTC, after the run" in str(warning)
    quanta = case_of(tmp_path, text, {"hazards.0.fragility.curve": "pole_quanta"})
    assert peaks(quanta)[0].max() == pytest.approx(100 * KNOT, rel=0.005)


def test_an_ensemble_shifts_and_scales_a_track(tmp_path):
    keys = "storm: AL022020, offset_m: -74080, radius_scale: 2, intensity_scale: [0.5, 0.7]"
    case = case_of(tmp_path, body(tmp_path, HURDAT, "hurricane", 29, -90, keys))
    shares = [peaks(case.with_seed(seed))[0].max() / (123 * KNOT) for seed in range(12)]
    assert 0.495 < min(shares) < 0.55 and 0.65 < max(shares) < 0.705


def test_a_tornado_follows_its_whole_path_with_its_class_and_width(tmp_path):
    case = case_of(tmp_path, body(tmp_path, SPC, "tornado", 35, -97, "storm: 7, at: 1h"))
    winds, places_m = peaks(case)
    assert 136 * 0.44704 < winds.max() < 165 * 0.44704
    outside = np.abs(places_m[:, 1]) > 300 * 0.9144
    assert winds[outside].max() < 65 * 0.44704 < winds[(places_m[:, 1] > 50) & ~outside].min()
    assert story(case) and all(57 < at_min < 63 for at_min, _, _ in story(case))
    # It sets out at 20:00 UTC, 9.1 km away, at 50 km/h.
    text = body(tmp_path, SPC, "tornado", 35, -97, "storm: 7")
    dated = case_of(tmp_path, text, {"date": "2013-05-20", "start": "19:00"})
    assert story(dated)[0][0] == pytest.approx(story(case)[0][0] + 9.109 / 50 * 60, abs=0.1)


@pytest.mark.parametrize("unit", ["pctg", "%g"])
def test_a_shakemap_is_read_by_its_fields(tmp_path, unit):
    text = body(tmp_path, shakemap(unit), "earthquake", 37, -122)
    case = case_of(tmp_path, text, {"date": "1989-10-17", "time_zone": "-07:00"})
    shaking, places_m = peaks(case)
    east, north = (places_m / 111_195 / [math.cos(math.radians(37)), 1]).T
    assert shaking == pytest.approx(0.01 * (20 + 100 * east + 50 * north))
    assert case.course.forces[0].at_min == 11 * 60 + 4.25 and case.course.footprints(700)


def write_grid(path, values, driver="GTiff", crs="EPSG:32615", **options):
    """Cells of 10 km, four of which meet at 93 W, 30 N."""
    rasterio = pytest.importorskip("rasterio")
    x, y = pyproj.Transformer.from_crs(4326, 32615, always_xy=True).transform(-93, 30)
    transform = rasterio.Affine(10_000, 0, x - 10_000, 0, -10_000, y + 10_000)
    size = {"width": 2, "height": 2, "count": 1, "dtype": "float32", "nodata": -9999}
    with rasterio.open(path, "w", driver, crs=crs, transform=transform, **size | options) as grid:
        if values is not None:
            grid.write(np.array(values, "float32"), 1)


@pytest.mark.parametrize("driver", ["GTiff", "AAIGrid"])
def test_a_grid_gives_each_place_its_cell(tmp_path, driver):
    write_grid(tmp_path / "h.txt", [[1, 2], [-9999, 4]], driver)
    case = case_of(tmp_path, body(tmp_path, None, "flood", 30, -93, "unit: ft"))
    depths, places_m = peaks(case)
    east, north = (places_m > 0).T
    feet = np.where(north, np.where(east, 2, 1), np.where(east, 4, 0))
    clear = np.abs(places_m).min(axis=1) > 5
    assert depths[clear] == pytest.approx(0.3048 * feet[clear])
    case.save(tmp_path / "saved")
    (tmp_path / "h.txt").unlink()
    assert load_case(tmp_path / "saved/scenario.yaml").events == case.events != ()
    with pytest.raises(gridmend.InputError, match="only where the feeder was"):
        load_case(tmp_path / "saved/scenario.yaml", {"geography.place.lat": 30.01})


def test_a_wrong_grid_is_refused(tmp_path):
    def problem(keys=""):
        (found,) = problems_of(tmp_path, body(tmp_path, None, "hurricane", 30, -93, keys))
        return found

    write_grid(path := tmp_path / "h.txt", [[180, 180], [180, 180]])
    assert "reaches 180 m/s on the feeder" in problem()
    assert "one of m/s, km/h, mph, knots" in problem("unit: ft")
    case = case_of(tmp_path, body(tmp_path, None, "hurricane", 30, -93, "unit: km/h"))
    assert peaks(case)[0] == pytest.approx(50)
    (warning,) = case_of(tmp_path, body(tmp_path, None, "hurricane", 31, -93)).warnings
    assert "the grid ends 101 km from the feeder" in str(warning)
    path.write_bytes(path.read_bytes()[:-8])
    assert "cut short" in problem()
    write_grid(path, None, width=30_000, height=30_000, tiled=True, sparse_ok=True)
    assert "the limit is 500,000,000" in problem()
    path.write_text("ncols 2\nnrows 3\nxllcorner -94\nyllcorner 29\ncellsize 1\n1 1\n1 1\n")
    assert "cut short" in problem()


def fire(*rings, **more):
    return json.dumps({"type": "Polygon", "coordinates": rings} | more)


def square(lon, lat, half):
    return [[lon + a * half, lat + b * half] for a, b in ((-1, -1), (1, -1), (1, 1), (-1, 1))]


def test_invalid_and_projected_polygons_cover_their_area(tmp_path):
    to_web = pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform
    web = {"crs": {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}}
    bow_tie = [[-118.1, 33.9], [-117.5, 34.1], [-117.5, 33.9], [-118.1, 34.1]]
    for text in (
        fire(square(-117, 35, 0.001), square(-118, 34, 0.1)),
        fire(bow_tie),
        fire([to_web(*point) for point in square(-118, 34, 0.1)], **web),
    ):
        case = case_of(tmp_path, body(tmp_path, text, "wildfire", 34, -118))
        assert peaks(case)[0].min() == 1 and case.warnings == ()
    flood = case_of(tmp_path, body(tmp_path, fire(bow_tie), "flood", 34, -118, "depth_m: 2"))
    assert peaks(flood)[0].min() == 2


@pytest.mark.parametrize(
    ("text", "kind", "lat", "lon", "keys", "message"),
    [
        (HURDAT, "hurricane", 21, -90, "storm: AL022020", "Ana 2020 passes 778 km from the feeder"),
        (HURDAT, "hurricane", 29, 90, "storm: AL022020", "west of Greenwich are negative"),
        (SPC, "tornado", 35.1, -97, "storm: 7", "passes 11 km from the feeder"),
        (shakemap(), "earthquake", 38.1, -122, "", "the grid ends 111 km from the feeder"),
        (fire(square(-118, 34, 0.1)), "wildfire", 34.3, -118, "", "the nearest is 22 km from"),
    ],
)
def test_a_miss_says_by_how_far(tmp_path, text, kind, lat, lon, keys, message):
    (warning,) = case_of(tmp_path, body(tmp_path, text, kind, lat, lon, keys)).warnings
    assert message in str(warning)


def test_a_typed_tornado_says_it_too(tmp_path):
    text = "hazards: [{kind: tornado, peak_wind_m_s: 60, x: 20, y: 52, heading_deg: 90}]"
    assert "passes 5.0 km from the feeder" in str(case_of(tmp_path, text).warnings[0])


@pytest.mark.parametrize(
    ("text", "kind", "lat", "lon", "nearest"),
    [
        (SPC, "tornado", 35.02, -97, "7 (EF3 OK 2013) at 2.2 km"),
        (HURDAT, "hurricane", 28.5, -90.1, "AL022020 (Ana 2020) at 9.8 km"),
        (HURDAT, "hurricane", -28.5, 90, "AL012019 (Ana 2019) at 14,"),
    ],
)
def test_the_nearest_storms_are_measured_between_their_points(
    tmp_path, text, kind, lat, lon, nearest
):
    """A degree of latitude is 111.2 km. The last feeder is at the antipode of the other storm."""
    (problem,) = problems_of(tmp_path, body(tmp_path, text, kind, lat, lon, "storm: Moore"))
    assert f"The nearest to the feeder: {nearest}" in problem


NAMED_FIRE = fire(square(-90, 29, 0.1), properties={"IncidentName": "Oak", "GUID": "{12-34}"})


@pytest.mark.parametrize("kept", ['"Poly', "-90.", "28.9]", '"{12-34}', '34}"}'])
def test_a_perimeter_that_is_cut_anywhere_says_so(tmp_path, kept):
    text = NAMED_FIRE[: NAMED_FIRE.index(kept) + len(kept)]
    (problem,) = problems_of(tmp_path, body(tmp_path, text, "wildfire", 29, -90))
    assert "may be cut short" in problem


ENTITIES = shakemap().replace("\n<", '\n<!DOCTYPE a [<!ENTITY b "c">]><', 1)
SWAPPED = HURDAT.replace("29.0N, 90.0W", "90.0W, 29.0N")
HUGE = shakemap().replace('nlon="2"', 'nlon="9000000"')
WRONG = {
    "unknown name": (HURDAT, "hurricane", "storm: Anna, year: 2020", "most alike: AL022020"),
    "two of a name": (HURDAT, "hurricane", "storm: Ana", "(Ana 2019), AL022020 (Ana 2020)"),
    "no name": (HURDAT, "hurricane", "", "nearest to the feeder: AL022020 (Ana 2020) at 0 m"),
    "rows cut": (HURDAT[: HURDAT.rindex("2020080")], "hurricane", "storm: AL022020", "5 of its 6"),
    "row cut": (HURDAT[:-40], "hurricane", "storm: AL022020", "h.txt:10: this row has too few"),
    "km/h": (HURDAT.replace(" 100,", " 250,"), "hurricane", "storm: AL022020", "Is it in km/h?"),
    "W before N": (SWAPPED, "hurricane", "storm: AL022020", "in that order"),
    "units row": (IBTRACS.replace("kts,mb", "m/s,mb"), "hurricane", "", 'USA_WIND is in "m/s"'),
    "csv cut": (IBTRACS[:-12], "hurricane", "", "may be cut short"),
    "lon as lat": (IBTRACS.replace("LAT,LON", "LON,LAT"), "hurricane", "", "two swapped"),
    "other kind": (SPC, "hurricane", "", "this is not HURDAT2"),
    "typed key": (HURDAT, "hurricane", "radius_m: 5", "applies only to: tornado, hurricane."),
    "unrated": (SPC, "tornado", "storm: 8", "Give its `peak_wind_m_s`"),
    "mag in mph": (SPC.replace("OK,3,", "OK,150,"), "tornado", "storm: 7", "not a speed"),
    "spc cut": (SPC[:-20], "tornado", "storm: 7", "may be cut short"),
    "entities": (ENTITIES, "earthquake", "", "declares entities"),
    "xml cut": (shakemap()[:-60], "earthquake", "", "may be cut short"),
    "pga unit": (shakemap("cms"), "earthquake", "", 'its PGA is in "cms"'),
    "huge": (HUGE, "earthquake", "", "2,000,000 points"),
    "lat, lon": (fire(square(29, -90, 0.1)), "wildfire", "", "with the two swapped"),
    "other fire": (NAMED_FIRE, "wildfire", "storm: Eaton", 'Its names include "Oak"'),
    "comma lost": (NAMED_FIRE.replace("],", "]", 1), "wildfire", "", "Correct it."),
    "kml": ("<kml></kml>", "wildfire", "", "Give the areas as GeoJSON"),
}  # fmt: skip


@pytest.mark.parametrize("name", WRONG)
def test_a_wrong_file_gets_one_clear_message(tmp_path, name):
    text, kind, keys, message = WRONG[name]
    (problem,) = problems_of(tmp_path, body(tmp_path, text, kind, 29, -90, keys))
    assert message in problem


def test_a_feeder_needs_a_true_place(tmp_path):
    text = body(tmp_path, HURDAT, "hurricane", -90.07, 29.95, "storm: AL022020")
    assert "Are lat and lon swapped?" in problems_of(tmp_path, text)[0]
    assert "Set geography.place" in problems_of(tmp_path, text.partition("\n")[2])[0]


TO_FEET = pyproj.Transformer.from_crs(4326, 3452, always_xy=True).transform
COORDINATE_FILES = {
    "": ("! made by hand\n", lambda bus, lon, lat: f"{bus.upper()}  {lon} {lat}"),
    "latitude_first: true": ("", lambda bus, lon, lat: f"{bus}, {lat}, {lon}"),
    "coordinates: degrees": (
        "Latitude;Longitude;Bus\n",
        lambda bus, lon, lat: f"{lat};{lon};{bus}".replace(".", ","),
    ),
    "crs: 'EPSG:3452'": ("bus,x,y\n", lambda bus, *point: "{},{},{}".format(bus, *TO_FEET(*point))),
}


@pytest.mark.parametrize("keys", COORDINATE_FILES)
def test_every_form_of_coordinates_meets_the_same_storm(tmp_path, keys):
    text = body(tmp_path, HURDAT, "hurricane", 30, -89.2, "storm: AL022020, at: 6h")
    placed = case_of(tmp_path, text)
    heading, row = COORDINATE_FILES[keys]
    east = 1111.95 * math.cos(math.radians(30))
    rows = (row(b, -89.2 + (x - 20) / east, 30 + (y + 1) / 1111.95) for b, (x, y) in POINTS.items())
    (tmp_path / "xy.dat").write_text(heading + "\n".join(rows))
    text = f"geography: {{file: xy.dat, {keys}}}\n" + text.partition("\n")[2]
    case = case_of(tmp_path, text, points={})
    assert case.warnings == ()
    for pick in (np.min, np.max):
        assert pick(peaks(case)[0]) == pytest.approx(pick(peaks(placed)[0]), rel=2e-3)
    case.save(tmp_path / "saved")
    assert load_case(tmp_path / "saved/scenario.yaml").events == case.events
    if "crs" in keys:
        (problem,) = problems_of(tmp_path, text.replace("3452", "26982"), points={})
        assert "feet for metres" in problem


def test_a_length_unit_that_opendss_has_reset_is_named(tmp_path):
    lines = [line for line in FEEDER.splitlines() if "length=" in line]
    late = FEEDER
    for line in lines:
        late = late.replace(line, line.partition(" linecode")[0] + " length=1 units=km r1=.3 x1=.4")
    (problem,) = problems_of(tmp_path, "hazards: [{kind: earthquake, pga_g: 1}]", feeder=late)
    assert "OpenDSS has reset the length unit of line.near and 4 more, since x1=" in problem


def test_a_run_shows_the_track_and_replays_without_the_archive(tmp_path):
    (inputs := tmp_path / "inputs").mkdir()
    text = body(inputs, HURDAT, "hurricane", *EYEWALL, "storm: AL022020, at: 2h") + "step: 1h"
    gridmend.run(write(inputs, text), tmp_path / "run", overrides={"duration": "3h"})
    shutil.rmtree(inputs)
    moved = (tmp_path / "run").rename(tmp_path / "moved")
    assert gridmend.replay(moved).same
    assert "AL012019" not in next(moved.glob("input-*")).read_text()
    assert "Its centre passed 37 km from the middle" in (moved / "report.html").read_text("utf-8")


def test_the_bundled_ida_does_damage_and_its_crews_wait(tmp_path):
    case = load_case("ieee123-ida")
    last_fault_min = story(case, "fault")[-1][0]
    assert case.warnings == () and case.course.jobs[0].leaves_min > last_fault_min + 6 * 60
    assert len(story(case, "repair")) == len(story(case, "fault")) > 2


@needs_shared
@pytest.mark.parametrize("storm", ["AL092021", "AL092022"])
def test_ida_and_ian_have_their_published_winds_and_radii(storm):
    file = PUBLIC / "hurdat2_atlantic_2021_2022.txt"
    track = read_best_track(archive_lines(file), "h", storm, None, None)
    field, errors = WindField.of(track), []
    rows = [row.split(",") for row in file.read_text().partition(storm)[2].splitlines()[1:]]
    for minutes, row in zip(track.minutes, rows, strict=False):
        lon, lat, metres = -float(row[5][:-1]), float(row[4][:-1]), int(row[20]) * NAUTICAL_MILE
        ring = np.column_stack(
            GLOBE.fwd([lon] * 72, [lat] * 72, [*range(0, 360, 5)], [metres] * 72)[:2]
        )
        assert field.wind_m_s(minutes, ring).max() == pytest.approx(int(row[6]) * KNOT, rel=2e-3)
        for knots, given in zip((34, 50, 64), np.array(row[8:20], int).reshape(3, 4), strict=True):
            reach = field.reach_m(minutes, knots * KNOT, QUADRANTS_DEG).max(axis=1) / NAUTICAL_MILE
            errors += list(np.abs(reach[given > 0] / given[given > 0] - 1))
    assert np.median(errors) < 0.25


def public(file, lat, lon, **hazard):
    hazards = [{"file": str(PUBLIC / file), **hazard}]
    place = {"place": {"lat": lat, "lon": lon}}
    return load_case(
        {"feeder": "ieee123", "duration": "3h", "geography": place, "hazards": hazards}
    )


@needs_shared
def test_loma_prieta_moore_and_the_palisades_fire():
    name = "shakemap_lomaprieta_1989_crop_grid.xml"
    rows = (PUBLIC / name).read_text().partition("<grid_data>")[2].split("\n")[1:-3]
    for lon, lat, pga, *_ in (map(float, rows[n].split()) for n in (700, 2700, 2765)):
        shaking, places_m = peaks(public(name, lat, lon, kind="earthquake"))
        assert shaking[np.hypot(*places_m.T).argmin()] == pytest.approx(pga / 100, rel=0.02)
    moore = public("spc_2013_torn.csv", 35.3125, -97.514, kind="tornado", storm=451537, at="1h")
    assert peaks(moore)[0].max() > 200 * 0.44704 and len(story(moore)) > 50
    assert len(story(load_case(SHARED / "cases/hazards/wildfire/scenario.yaml"), "fault")) == 2
