"""Investments against hand calculations, enumeration and whole runs."""

import random
from itertools import combinations

import pytest
from planned_feeders import two_feeders
from scipy import stats

import gridmend
from gridmend.reporting.studies.invest import invest_page
from gridmend.scenarios.portable import files_of
from gridmend.studies.planning.changes import changed_case, tree_of
from gridmend.studies.planning.options import Builder
from gridmend.studies.planning.proposals import propose
from gridmend.studies.planning.search import search_sets
from gridmend.studies.planning.storms import run_storm, screen


def option(name, cost=1000, **builds):
    return {"name": name, "cost": cost, "life_years": 10, **builds}


def by_hand_kwh(chosen):
    """A year of the two feeders. A load waits for the switches between it and its supply."""
    s1, s2, tie = (0 if name in chosen else 1 for name in ("s1", "s2", "tie"))
    a3_rate = 0.03 if "bury" in chosen else 0.3
    on_a1 = 4 * 100 + max(s1, tie) * 400 + max(min(s1, s2), tie) * 200
    on_a2 = s1 * 100 + 4 * 400 + max(s2, tie) * 200
    on_a3 = min(s1, s2) * 100 + s2 * 400 + 4 * 200
    return 0.2 * on_a1 + 0.1 * on_a2 + a3_rate * on_a3


@pytest.mark.slow
def test_options_and_the_best_set_match_a_hand_calculation(tmp_path):
    costs = {"s1": 1000, "s2": 1500, "tie": 900, "bury": 4000}
    options = [
        option("s1", 1000, set={"switches.manual": ["line.s2", "tie"]}),
        option("s2", 1500, set={"switches.manual": ["s1", "b1-a3"]}),
        option("tie", 900, automate=["tie"]),
        option("bury", 4000, underground=["a3"]),
    ]
    rates = {"rates": {"underground": {"per_km_year": 0.01}}, "discount_rate": "8%"}
    scenario = two_feeders(tmp_path, investments=options, reliability=rates)
    result = gridmend.invest(scenario, tmp_path / "out", budget=3400)
    sets = [c for n in range(5) for c in combinations(costs, n) if sum(map(costs.get, c)) <= 3400]
    assert result.best == min(sets, key=by_hand_kwh) == ("s1", "s2", "tie")
    table = result.options.set_index("name")
    avoided = {name: by_hand_kwh(()) - by_hand_kwh((name,)) for name in costs}
    assert (table["screened_cost_per_year"] / 10).to_dict() == pytest.approx(avoided)
    best_kwh = result.sets.loc[result.sets["best"], "avoided_kwh_per_year"].item()
    assert best_kwh == pytest.approx(by_hand_kwh(()) - by_hand_kwh(result.best))
    annuity = 4000 / sum(1.08**-year for year in range(1, 11))
    assert table.loc["bury", "benefit_cost_ratio"] == pytest.approx(10 * avoided["bury"] / annuity)
    assert result.exhaustive and result.figures[0] == "budget"
    assert "s1, s2 and tie, at 3,400" in " ".join(repr(result).split())


@pytest.mark.slow
def test_an_option_that_only_lifts_a_limit_is_found_by_the_closed_loop(tmp_path):
    trim = option("trim", cost_per_year=1e6, add={"geography.underground": ["a2"]})
    options = [option("=Kabel Süd", set={"limits.ratings_a.tie": 100}), trim]
    scenario = two_feeders(tmp_path, investments=options, limits={"ratings_a": {"tie": 20}})
    scenario["reliability"] = {"rates": {"underground": {"per_km_year": 0.09}}}
    result = gridmend.invest(scenario, tmp_path / "out", budget=1000)
    thicker = result.options.iloc[0]
    assert (result.best, thicker["screened_cost_per_year"]) == (("=Kabel Süd",), 0)
    assert thicker["avoided_kwh_per_year"] == pytest.approx(0.2 * 3 * 400)
    assert result.screening_error < -0.2
    weighed = invest_page(result.folder).sections[0]
    assert min(min(series.y) for series in weighed.charts[0].series) == 0
    assert "leaves out 1 set below zero" in weighed.text


@pytest.mark.slow
def test_storms_are_shared_and_their_benefit_is_that_of_an_ensemble(tmp_path):
    quake = {"kind": "earthquake", "at": "1h", "pga_g": 0.5, "strikes": "overhead"}
    scenario = two_feeders(
        tmp_path,
        duration="3h",
        hazards=[quake | {"fragility": {"points": [[0, 0.2], [2, 0.2]], "span_m": 1000}}],
        investments=[option("bury", underground=["a1"])],
        reliability={"rates": {"lines": {"per_year": 0}}, "storms_per_year": 0.5},
        controller={"strategy": "none"},
    )
    result = gridmend.invest(scenario, tmp_path / "out", n=8, confirm_storms=2)

    def lost_kwh(seed, buried):
        events = gridmend.load_case(scenario).with_seed(seed).events
        broken = {name[5] for event in events for name in event.targets if name not in buried}
        return 2 * (700 * ("a" in broken) + 300 * ("b" in broken))

    saved = [0.5 * (lost_kwh(seed, ()) - lost_kwh(seed, ("line.a1",))) for seed in range(8)]
    low, high = stats.ttest_1samp(saved, 0).confidence_interval()
    row = result.options.iloc[0]
    assert (row["avoided_kwh_low"], row["avoided_kwh_high"]) == pytest.approx((low, high))
    assert row["storm_kwh"] == pytest.approx(sum(saved) / 8) and sum(saved) > 0
    assert result.screening_error == 0 and "still dark" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("changes", "kwh"),
    [
        # Once a3 is cut clear, its load waits another hour for a manual switch.
        ({}, 500 * 1 + 200 * 3),
        # A fuse with no load before the damage is replaced after the repair.
        ({"switches.types.s2": "fuse", "switches.operable": ["brk_a", "s2"]}, 200 * 5),
        # Crews do not wait with one that is no business of the strategy.
        ({"switches.types.s2": "fuse", "switches.operable": ["brk_a"]}, 200 * 4),
    ],
)
def test_a_screened_storm_waits_for_the_switch_that_gives_supply_back(tmp_path, changes, kwh):
    events = [
        {"at": at, kind: "a3"} for at, kind in (("0h", "fault"), ("2h", "clear"), ("4h", "repair"))
    ]
    files = files_of(gridmend.load_case(two_feeders(tmp_path, events=events), changes))
    assert screen(files, {}, 0, 1)["storms"][0][0] == pytest.approx(kwh)
    assert run_storm(files, {}, 0)[0] == pytest.approx(kwh, 0.01)


def test_the_changes_of_several_options_add_up(tmp_path):
    tap = """New Line.tap phases=1 bus1=a1.1 bus2=t.1
        New Load.t phases=1 bus1=t.1 kv=7.2 kw=5
        CalcVoltageBases"""
    der = {"kind": "diesel", "bus": "a2", "kw": 100}
    options = [
        option("one", set={"ders": [der | {"name": "one"}], "crews.count": 3}, reclosers=["a2"]),
        option("two", add={"ders": der | {"name": "two"}, "crews.count": 2}, automate=["s1"]),
        option("three", set={"ders": [der | {"name": "three"}]}, switches=["b1"]),
        option("four", set={"crews.count": 4}),
    ]
    case = gridmend.load_case(
        two_feeders(tmp_path, tap, investments=options),
        {"switches.manual": "all", "switches.lateral_fuses": True},
    )
    files, (*three, four) = files_of(case), case.scenario.investments
    builder = Builder(case, tree_of(files))
    built = changed_case(files, builder.changes(three))
    assert sorted(der.name for der in built.feeder.ders) == ["der.one", "der.three", "der.two"]
    remote = {name: d.type for name, d in built.feeder.devices.items() if not d.manual}
    assert remote == {"line.a2": "recloser", "line.b1": "load_break", "line.s1": "load_break"}
    assert built.scenario.crews.count == 5
    with pytest.raises(gridmend.InputError, match=r"crews\.count different values"):
        builder.changes([three[0], four])


LATERAL = """New Line.spur bus1=a2 bus2=s linecode=oh length=1 units=km faultrate=1 pctperm=100
    ~ repair=4
    New Load.s bus1=s kv=12.47 kw=50
    CalcVoltageBases"""


def screened_kwh(scenario, **builds):
    """The year of a scenario with lateral fuses and this one option, by the quick model."""
    changes = {"switches.lateral_fuses": True, "investments": [option("x", **builds)]}
    case = gridmend.load_case(scenario, changes)
    files = files_of(case)
    changes = Builder(case, tree_of(files)).changes(case.scenario.investments)
    return screen(files, changes, 0, 0)["year"]["eens_kwh"]


def test_a_new_tie_takes_no_fuse_away_from_the_lateral_that_it_reaches(tmp_path):
    tie = {"switches.add": [{"between": "s-b1"}]}
    scenario = two_feeders(tmp_path, LATERAL)
    scenario["switches"]["manual"] = "all"
    scenario["reliability"] = {"rates": {name: {"per_year": 0} for name in ("a1", "a2", "a3")}}
    # Only the lateral's own load goes dark, for the hour that the tie takes.
    assert screened_kwh(scenario, add=tie) == pytest.approx(1 * 50)
    with pytest.raises(gridmend.InputError, match=r'lateral_fuses.*no line or transformer "spor"'):
        gridmend.load_case(scenario, {"switches.lateral_fuses": ["spor"]})


@pytest.mark.parametrize(("kw", "dark_kw"), [(420, 650), (460, 200), (660, 0)])
def test_a_screened_island_cannot_drop_load_at_a_fuse(tmp_path, kw, dark_kw):
    scenario = two_feeders(tmp_path, LATERAL)
    scenario["switches"] = {"operable": ["brk_a", "s1", "s2"], "default_type": "load_break"}
    scenario["reliability"] = {"rates": {name: {"per_year": 0} for name in ("spur", "a2", "a3")}}
    diesel = {"name": "dg", "kind": "diesel", "bus": "a2", "kw": kw, "forming": True}
    kwh = screened_kwh(scenario, add={"ders": diesel})
    assert kwh == pytest.approx(0.2 * 4 * (100 + dark_kw))


def test_the_proposed_switch_is_the_one_that_saves_most(tmp_path):
    files = files_of(gridmend.load_case(two_feeders(tmp_path)))
    # A switch at each end of a3 cuts its faults off from every load.
    assert propose(files, "switches", 1) == ["line.a3"]


@pytest.mark.parametrize("seed", range(5))
def test_the_search_finds_the_best_of_ten_overlapping_options(seed):
    draw = random.Random(seed)
    costs = [draw.uniform(1, 4) for _ in range(10)]
    covers = [set(draw.sample(range(30), 6)) for _ in costs]
    seen = {}

    def value(choice):
        return len(set().union(*(covers[k] for k in choice))) - 1e-6 * len(choice)

    def worth(choices):
        seen.update({choice: value(choice) for choice in choices})
        return {choice: seen[choice] for choice in choices}

    sets = [
        c for n in range(11) for c in combinations(range(10), n) if sum(costs[k] for k in c) <= 12
    ]
    for most, exhaustive in ((1024, True), (len(sets) // 2, False)):
        seen.clear()
        assert search_sets(costs, 12, most, worth) == exhaustive
        found = max(v for choice, v in seen.items() if sum(costs[k] for k in choice) <= 12)
        assert found >= max(map(value, sets)) - (0 if exhaustive else 1.01)
    assert len(seen) <= most


@pytest.mark.parametrize(
    ("options", "overrides", "message"),
    [
        ([], {}, "no options to weigh"),
        ([option("x")], {}, "names nothing to build"),
        ([option("x", underground=["a9"])], {}, 'no line "a9"'),
        ([option("x", automate=["a1"])], {}, "line.a1 is no switch"),
        ([option("x", set={"crews.cont": 2})], {}, r'\(x\): crews.cont: unknown key.*"count"'),
        ([option("x", add={"step": 2})], {}, "no list or number"),
        ([option("x", set={"seed": 2})], {}, "must meet the same storms"),
        ([option("x + y", automate=["s1"])], {}, "plus sign joins"),
        ([option("x", automate=["s1"])] * 2, {}, "another option is named"),
        ([{"name": "x", "cost": 5, "automate": ["s1"]}], {}, "needs life_years"),
        ([option("x", automate=["s1"])], {"loads.value_of_lost_load": None}, "value of lost load"),
    ],
)
def test_an_option_that_cannot_be_weighed_is_refused(tmp_path, options, overrides, message):
    scenario = two_feeders(tmp_path, investments=options)
    with pytest.raises(gridmend.InputError, match=message):
        gridmend.invest(scenario, tmp_path / "out", overrides=overrides)
    assert not (tmp_path / "out").exists()
