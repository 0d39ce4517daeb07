"""Hazards break lines as their curves say, wherever and however the feeder is drawn."""

import csv
import json
import math
import re
import shutil
from statistics import NormalDist

import numpy as np
import pytest
from hazard_helpers import FEEDER, LENGTHS_M, POINTS, case_of, problems_of, story, write
from shared_data import SHARED, needs_shared

import gridmend
from gridmend.feeders_dss.grid.coordinates import bus_coordinates, is_geographic
from gridmend.scenarios.hazards.fragility import CURVES
from gridmend.scenarios.load import load_case

SEEDS = 500
ENDS = {"near": "ab", "far": "bd", "north": "bc", "south": "af", "cable": "de"}
SURE = "fragility: {points: [[0.5, 1], [1, 1]]}"
TORNADO = """
hazards:
  - {kind: tornado, at: 1h, x: 10, y: 3, heading_deg: 90, speed_kmh: 2, duration: 2h,
     peak_wind_m_s: 62, radius_m: 250}
"""


def lognormal(x, median, beta):
    return NormalDist().cdf(math.log(x / median) / beta) if x > 0 else 0.0


def box(x1, y1, x2, y2):
    return [[x1, y1], [x2, y1], [x2, y2], [x1, y2], [x1, y1]]


def areas(folder, *features):
    """Each feature is its properties, and then its rings."""
    listed = [
        {"type": "Feature", "properties": p, "geometry": {"type": "Polygon", "coordinates": rings}}
        for p, *rings in features
    ]
    (folder / "a.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": listed}))


def assert_rates(case, expected):
    """`expected` has the chance that a line is out in the step that starts at a minute."""
    first = [
        {e.targets[0]: e.step * case.scenario.step_min for e in case.with_seed(seed).events}
        for seed in range(SEEDS)
    ]
    for (line, at_min), chance in expected.items():
        rate = np.mean([out.get(f"line.{line}", math.inf) <= at_min for out in first])
        allowed = 3.5 * math.sqrt(chance * (1 - chance) / SEEDS) + (0.004 if chance else 0)
        assert abs(rate - chance) <= allowed, (line, at_min, rate, chance)


def marched(line, until_min, centre_m, wind, span_chance):
    """The chance by brute force: the highest wind on 100 stretches, over 400 moments."""
    a, b = (100 * np.array(POINTS[bus]) for bus in ENDS[line])
    stretches = a + (np.arange(100)[:, None] + 0.5) / 100 * (b - a)
    centres = np.array([centre_m(t) for t in np.linspace(0, until_min, 400)])
    peaks = wind(np.linalg.norm(stretches[:, None] - centres, axis=2)).max(axis=1)
    return 1 - math.prod((1 - span_chance(v)) ** (LENGTHS_M[line] / 100 / 50) for v in peaks)


@pytest.mark.parametrize("step", ["5min", "1h"])
def test_a_tornado_breaks_lines_at_the_rates_of_the_pole_curve(tmp_path, step):
    expected = {
        (line, at_min): marched(
            line,
            at_min,
            lambda t: (1000 + (t - 60) * 2000 / 60, 300),
            lambda r: 62 * np.minimum(r / 250, 250 / r),
            lambda v: lognormal(v, 63.0, 0.139),
        )
        for line in ("near", "far", "north", "south")
        for at_min in (60, 120)
    }
    assert 0.1 < expected["far", 60] + 0.1 < expected["far", 120] < 0.99
    assert_rates(case_of(tmp_path, TORNADO, {"step": step}), expected | {("cable", 120): 0})


@pytest.mark.parametrize("step", ["5min", "1h"])
def test_a_hurricane_breaks_lines_at_the_rates_of_the_users_curve(tmp_path, step):
    body = """
    hazards:
      - {kind: hurricane, at: 3h, bus: b, heading_deg: 0, offset_m: 5000, duration: 6h,
         peak_wind_m_s: 40, fragility: {points: [[20, 0], [40, 3%]]}}
    """
    expected = {
        (line, at_min): marched(
            line,
            at_min,
            lambda t: (6000, (t - 180) * 20_000 / 60),
            lambda r: 40 * np.sqrt((30_000 / r) ** 1.5 * np.exp(1 - (30_000 / r) ** 1.5)),
            lambda v: 0.03 * (v - 20) / 20,
        )
        for line in ("near", "far", "north", "south")
        for at_min in (0, 60, 360)
    }
    assert_rates(case_of(tmp_path, body, {"step": step}), expected | {("cable", 360): 0})


@pytest.mark.parametrize("step", ["5min", "1h"])
def test_a_rising_flood_breaks_lines_in_proportion_to_their_length(tmp_path, step):
    everywhere = box(-5, -5, 50, 5)
    areas(
        tmp_path,
        ({"at": "2h", "depth_m": 0.6}, everywhere),
        ({"at": "1h", "depth_m": 0.4}, everywhere),
    )
    case = case_of(tmp_path, "hazards: [{kind: flood, file: a.geojson}]", {"step": step})
    expected = {
        (line, at_min): 1 - (1 - lognormal(depth_m - 0.01, 1.28, 0.5)) ** (length_m / 50)
        for line, length_m in LENGTHS_M.items()
        for at_min, depth_m in ((55, 0), (60, 0.4), (120, 0.6))
    }
    assert_rates(case, expected)


def test_an_earthquake_fails_hazus_share_of_circuits_cables_included(tmp_path):
    # The cable is 5 km from the focus. At 0.58 g, half of the circuits reach "extensive".
    body = "hazards: [{kind: earthquake, at: 1h, x: 35, y: 40, depth_km: 3, pga_g: 0.96667}]"
    share = 0.04 + 0.08 * lognormal(0.58, 0.33, 0.2) + 0.38 / 2 + 0.3 * lognormal(0.58, 0.89, 0.15)
    assert_rates(case_of(tmp_path, body), {("cable", 45): 0, ("cable", 60): share})


@needs_shared
def test_the_bundled_pole_curves_follow_the_published_points():
    with (SHARED / "figures/fragility/wind_pole_points.csv").open() as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        chance = CURVES[f"pole_{row['pole_age_yr']}y"][1](np.array([float(row["wind_m_s"])]))
        assert chance[0] == pytest.approx(float(row["failure_probability"]), abs=0.012)
    assert len(rows) > 60


def test_the_quanta_curves_take_metres_per_second():
    at_100_mph = np.array([44.704])
    assert CURVES["pole_quanta"][1](at_100_mph) == pytest.approx(0.006736, rel=1e-3)
    assert CURVES["conductor_quanta"][1](at_100_mph) == pytest.approx(0.17754, rel=1e-3)


def test_a_fire_spreads_by_its_dates_and_spares_holes_and_cables(tmp_path):
    areas(
        tmp_path,
        ({"Seen": 1_722_420_000_000}, box(-1, -5, 1, -1)),
        ({"Seen": "2024-07-31T13:30+02:00"}, box(10.5, -5, 50, 5)),
        ({"Seen": "2024/07/31 12:00:00+00"}, box(-5, -9, 20, 9), box(9, 0.01, 11, 3)),
    )
    body = f"hazards: [{{kind: wildfire, at: 10min, file: a.geojson, time_property: seen, {SURE}}}]"
    case = case_of(tmp_path, body)
    assert story(case) == [(10, "fault", "south"), (100, "fault", "far"), (130, "fault", "near")]
    assert [len(case.course.footprints(t)) for t in (0, 10, 130)] == [0, 1, 3]


def test_the_scenario_can_say_what_is_underground(tmp_path):
    body = f"""
    geography: {{underground: [a-b, far], overhead: [cable]}}
    hazards: [{{kind: hurricane, peak_wind_m_s: 50, {SURE}}}]
    """
    assert {line for _, _, line in story(case_of(tmp_path, body))} == {"north", "south", "cable"}


def test_degrees_give_the_same_storm_as_a_drawing_and_survive_saving(tmp_path):
    def degrees(x, y):  # At 60 degrees north, one of longitude is half as long.
        return 20 + x * 100 / 111_195 * 2, 60 + y * 100 / 111_195

    drawn = case_of(tmp_path, TORNADO)
    rows = [f"{bus},{degrees(*xy)[1]},{degrees(*xy)[0]}" for bus, xy in POINTS.items()]
    (tmp_path / "latlon.csv").write_text("\n".join(rows))
    place = dict(zip(("hazards.0.x", "hazards.0.y"), degrees(10, 3), strict=True))
    case = case_of(
        tmp_path, TORNADO, place, points={}, feeder=FEEDER + "LatLongCoords latlon.csv\n"
    )
    case.save(tmp_path / "saved")
    case = load_case(tmp_path / "saved/scenario.yaml")
    assert is_geographic(case.feeder) and not is_geographic(drawn.feeder)
    for seed in range(5):
        ours, theirs = story(case.with_seed(seed)), story(drawn.with_seed(seed))
        assert [line for _, _, line in ours] == [line for _, _, line in theirs]
        assert [t for t, _, _ in ours] == pytest.approx([t for t, _, _ in theirs], abs=1)
    ring = np.array(case.course.footprints(60)[-1].rings[0])
    assert ring.max(axis=0) == pytest.approx(degrees(12.5, 5.5), abs=1e-6)


def test_a_bus_left_at_zero_does_not_move_the_storm_off_the_feeder(tmp_path):
    points = {bus: (20 + x / 556, 60 + y / 1112) for bus, (x, y) in POINTS.items()}
    (problem,) = problems_of(tmp_path, TORNADO, points=points | {"sub": (0, 0)})
    assert "bus sub of feeder cross is at longitude 0 and latitude 0" in problem


def test_a_curve_in_miles_per_hour_is_not_read_as_metres_per_second(tmp_path):
    (tmp_path / "poles.csv").write_text("Wind (MPH),Chance\n70,0\n140,0.5\n")
    hazard = "hazards: [{kind: tornado, peak_wind_m_s: 60, fragility: {file: poles.csv}}]"
    (problem,) = problems_of(tmp_path, hazard)
    assert "in mph. Give them in m/s" in problem


def test_lines_without_lengths_take_them_from_the_scale(tmp_path):
    unitless = re.sub(r" (units|length)=\w+", "", FEEDER)
    (problem,) = problems_of(tmp_path, TORNADO, feeder=unitless)
    assert "Set geography.metres_per_unit" in problem
    scale = {"geography": {"metres_per_unit": 100, "underground": ["cable"]}}
    scaled = case_of(tmp_path, TORNADO, scale, feeder=unitless)
    assert story(scaled) == story(case_of(tmp_path, TORNADO)) != []


def test_a_bus_without_coordinates_stands_at_its_neighbour(tmp_path):
    case = case_of(tmp_path, TORNADO, points={b: xy for b, xy in POINTS.items() if b != "c"})
    assert bus_coordinates(case.feeder)["c"] == POINTS["b"]
    assert "1 of 7 buses have no coordinates" in str(case.warnings[0])


def test_ieee_feeders_have_their_published_cables_and_lengths():
    def lines(name):
        return load_case({"feeder": name, "duration": "1h"}).feeder.elements

    cables = {
        "-".join(e.buses): round(e.length_m / 0.3048) for e in lines("ieee123") if e.underground
    }
    assert cables == {"60-62": 250, "62-63": 175, "63-64": 350, "64-65": 425, "65-66": 325}
    assert {e.name for e in lines("ieee13") if e.underground} == {"line.692675", "line.684652"}


@pytest.mark.parametrize(
    "text",
    ["20,0\n40,0.03\n", "Probability (%);Note;Wind\n0;calm;20\n3;gale;40\n"],
)
def test_a_curve_from_a_file_is_that_of_its_points(tmp_path, text):
    (tmp_path / "curve.csv").write_text(text)
    body = "hazards: [{kind: hurricane, at: 9h, peak_wind_m_s: 40, fragility: {%s}}]"
    listed = story(case_of(tmp_path, body % "points: [[20, 0], [40, 0.03]]"))
    assert story(case_of(tmp_path, body % "file: curve.csv")) == listed != []


@pytest.fixture(scope="module")
def storm():
    return load_case("ieee123-storm")


def test_another_seed_is_what_loading_with_it_gives(storm):
    overrides = {"forecast.error": 0.1}
    loaded = load_case("ieee123-storm", overrides | {"seed": 5})
    drawn = load_case("ieee123-storm", overrides).with_seed(5)
    assert drawn.events == loaded.events == storm.with_seed(5).events != storm.events
    assert drawn.forecast(3).same_as(loaded.forecast(3))
    assert drawn.scenario == loaded.scenario


def test_steps_and_strategies_change_neither_damage_nor_crews(storm):
    other = load_case("ieee123-storm", {"step": "5min", "controller": {"strategy": "none"}})
    assert story(other)[: len(story(storm))] == story(storm)
    assert other.course.jobs == storm.course.jobs


def test_a_stronger_wind_breaks_the_same_lines_and_more(storm):
    stronger = load_case("ieee123-storm", {"hazards.0.peak_wind_m_s": 50})
    for seed in range(10):
        few, more = ({x[2] for x in story(c.with_seed(seed), "fault")} for c in (storm, stronger))
        assert few < more


def test_the_bundled_storm_breaks_a_few_lines_and_reports_them_late(storm):
    cases = [storm.with_seed(seed) for seed in range(40)]
    assert 2 <= np.median([len(story(case, "fault")) for case in cases]) <= 5
    for case in cases:
        told = {line: at_min for at_min, _, line in story(case, "report")}
        assert all(0 < told[line] - at_min <= 20 for at_min, _, line in story(case, "fault"))


@pytest.mark.parametrize("name", ["storm", "tornado-track", "earthquake", "flood", "wildfire"])
def test_bundled_hazards_do_damage_and_load_again_from_a_saved_folder(name, tmp_path):
    case = load_case(f"ieee123-{name}")
    case.save(tmp_path)
    assert story(case, "fault") and story(case, "repair") and case.course.footprints(60)
    assert case.warnings == ()
    assert load_case(tmp_path / "scenario.yaml").events == case.events


def test_a_run_folder_holds_its_files_and_can_be_replaced(tmp_path):
    inputs, folder = tmp_path / "inputs", tmp_path / "run"
    inputs.mkdir()
    areas(inputs, ({"depth_m": 1}, box(-1, -5, 1, -1)))
    (inputs / "curve.csv").write_text("depth;chance\n0,5;0\n0,9;100%\n")
    (inputs / "log.csv").write_text("element,start,end\nnorth,4h,5h\n")
    body = """
    step: 1h
    hazards: [{kind: flood, at: 1h, file: a.geojson, fragility: {file: curve.csv}}]
    event_files: [{file: log.csv}]
    crews: {count: 1, travel_time: 30min, clear_time: 30min, repair_time: 1h}
    """
    first = gridmend.run(write(inputs, body), folder, report=False).steps.served_kw.tolist()
    assert first[:7] == [1250, 0, 1050, 1250, 0, 1250, 1250]
    shutil.rmtree(inputs)
    again = gridmend.run(folder / "scenario.yaml", folder, force=True, report=False)
    assert again.steps.served_kw.tolist() == first
    gridmend.run({"feeder": "tiny", "duration": "15min"}, folder, force=True, report=False)
    assert not list(folder.glob("input-*"))


@needs_shared
def test_a_storm_finds_a_feeder_in_texas_and_spares_its_cables():
    case = load_case(
        {
            "feeder": str(SHARED / "public-feeders/ldrestoration/smart-ds/Master.dss"),
            "duration": "6h",
            "hazards": [
                {"kind": "hurricane", "at": "3h", "x": -97.4, "y": 30.4, "peak_wind_m_s": 46}
            ],
            "crews": {"count": 4},
        }
    )
    cables = {e.name for e in case.feeder.elements if e.underground}
    broken = {e.targets[0] for e in case.events if e.kind == "fault"}
    # 95 lines have a line code with "UG". The other 159 km are 3,180 poles, of which 1.2 % fail.
    assert len(cables) == 95 and not cables & broken
    assert 20 < len(broken) < 60


@pytest.mark.parametrize(
    ("hazard", "message"),
    [
        ("at: 1h", "hazards[0]: needs a kind"),
        ("kind: tornadoe", 'Did you mean "tornado"?'),
        ("kind: tornado", "peak_wind_m_s: is required for the kind tornado"),
        ("kind: tornado, peak_wind_m_s: [60, 50]", "Write [50, 60]"),
        ("kind: tornado, peak_wind_m_s: [1, 2, 3]", "this has 3 entries"),
        ("kind: tornado, peak_wind_m_s: 0", "must be above 0"),
        ("kind: tornado, peak_wind_m_s: 50, strikes: all", "applies only to: earthquake, flood"),
        ("kind: earthquake, pga_g: 1, x: 5", "by both x and y, or by a bus"),
        ("kind: earthquake, pga_g: 1, bus: z", 'has no bus "z"'),
        ("kind: earthquake, pga_g: 1, x: 90000, y: 0", "The feeder lies at x from 0 to 40"),
        (
            "kind: earthquake, pga_g: 1, damage: trip, report_delay: 1h",
            "only a fault can be hidden",
        ),
        ("kind: earthquake, pga_g: 1, fragility: {curve: pole_20y}", "is a curve for wind"),
        ("kind: earthquake, pga_g: 1, fragility: {median: 1}", "needs both median and beta"),
        ("kind: earthquake, pga_g: 1, fragility: {points: [[1, 0.5], [2, 0]]}", "must not fall"),
        ("kind: earthquake, pga_g: 1, fragility: {points: [1, 2]}", "expected pairs"),
        ("kind: flood, file: nowhere.geojson", "there is no file"),
        ("kind: flood, file: cross.dss", "cross.dss:1: this is not JSON"),
    ],
)
def test_a_wrong_hazard_gets_one_clear_message(tmp_path, hazard, message):
    (problem,) = problems_of(tmp_path, f"hazards: [{{{hazard}}}]")
    assert message in problem


def test_wrong_areas_are_all_named(tmp_path):
    square = box(0, 0, 1, 1)
    areas(
        tmp_path,
        ({"at": "1h", "depth": 1}, square),
        ({"at": 5, "depth_m": 1}, square),
        ({"at": "1h", "depth_m": 1}, [[0, 0], [1]]),
        ({"depth_m": 1}, square),
    )
    problems = problems_of(tmp_path, "hazards: [{kind: flood, file: a.geojson}]")
    expected = ('Did you mean "depth"?', "Write 5min or 5h", "rings of three", 'no property "at"')
    for n, (problem, message) in enumerate(zip(problems, expected, strict=True), 1):
        assert f"a.geojson: feature {n}: " in problem and message in problem


def test_areas_that_miss_the_feeder_give_a_warning(tmp_path):
    areas(tmp_path, ({}, box(-97, 30, -96, 31)))
    (warning,) = case_of(tmp_path, "hazards: [{kind: wildfire, file: a.geojson}]").warnings
    assert "no area covers a line" in str(warning)


def test_missing_or_swapped_coordinates_are_explained(tmp_path):
    (problem,) = problems_of(tmp_path, TORNADO, points={})
    assert "storm.yaml:4: hazards: feeder cross has no bus coordinates. Give them with" in problem
    swapped = {bus: (30 + y / 1112, -97 + x / 963) for bus, (x, y) in POINTS.items()}
    (problem,) = problems_of(tmp_path, TORNADO, points=swapped)
    assert "read them with LatLongCoords" in problem
