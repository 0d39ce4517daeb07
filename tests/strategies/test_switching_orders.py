"""Planned work, closed transitions, disconnects, and the order that is signed."""

import csv
import json
import math
import random
from pathlib import Path

import openpyxl
import pytest
from sketch import KV, Sketch, at, diesel, line, load, sheet, switch, tie

import gridmend
from gridmend.cosim.common.prepare import prepare
from gridmend.cosim.plan import unrepaired
from gridmend.cosim.plant.plant import Plant
from gridmend.strategy import Switching

pytestmark = pytest.mark.slow

WORK = at(1, planned="c-d"), at(2, repair="c-d")
CLOSED = {"closed_transition": True}
MANUAL = {"manual": ["b_c", "d_e", "f_e"], "manual_time": "20min"}
CUSTOMERS = {"customers": {"b": 10, "d": 3, "e": 40}}


def ring(folder, *more, back=None):
    """s -/- a -- b -/- c -- d -/- e, and a tie to e from f. Only b, d and e have load."""
    near = switch("s", "a"), line("a", "b", 2.0), switch("b", "c"), line("c", "d", 0.001)
    far = switch("d", "e"), back or line("s", "f", 1.0), tie("f", "e")
    return Sketch(folder, *near, *far, load("b", 100), load("d", 30), load("e", 600), *more)


def simulated(feeder, *events, strategy="mpc", **keys):
    simulation = gridmend.Simulation(feeder.scenario(*events, **keys), strategy=strategy)
    while not simulation.done:
        simulation.step()
    return simulation.result()


def operations(run):
    return [(row.at_min, f"{row.action} {row.element[5:]}") for row in run.actions.itertuples()]


def outage_min(run):
    return dict(run.loads.groupby("load")["outage_min"].sum())


def command(feeder, *moves, events=(), **keys):
    """What the plant does with each of these stages, when no controller has checked them."""
    case, network = prepare(feeder.scenario(*events, **keys), None, ())
    plant = Plant(case, network)
    state = plant.begin(0, unrepaired(case, 0))["state"]
    stages = [
        [{"verb": verb, "name": f"line.{name}", "by": "controller"} for verb, name in stage]
        for stage in ([words.split() for words in move.split(", ")] for move in moves)
    ]
    return plant.execute([{"operations": stage, "state": state} for stage in stages])


def actions(record):
    return [action["action"] for action in record["actions"]]


class OverTheTie:
    def __init__(self, setup):
        pass

    def decide(self, situation, outlook, check):
        return Switching(close=["line.f_e"] if situation.period.damage.planned else [])


def test_planned_work_drops_only_its_own_customers_and_starts_on_time(tmp_path):
    run = simulated(ring(tmp_path), *WORK, hours=3, switches=MANUAL | CLOSED)
    assert operations(run)[:3] == [(60, "close f_e"), (60, "open d_e"), (60, "open b_c")]
    assert operations(run)[-1] == (140, "open f_e")
    assert outage_min(run) == pytest.approx({"load.b": 0, "load.d": 80, "load.e": 0})
    assert (run.summary.ac_violations, run.summary.fallbacks) == (0, 0)
    assert "planned work on line.c_d" in run.loads["cause_detail"].dropna().iloc[0]


def test_work_at_the_start_waits_for_its_switches(tmp_path):
    run = simulated(ring(tmp_path), at(0, planned="c-d"), step="15min", switches=MANUAL | CLOSED)
    assert operations(run) == [(20, "close f_e"), (20, "open d_e"), (20, "open b_c")]
    assert outage_min(run) == pytest.approx({"load.b": 0, "load.d": 40, "load.e": 0})


@pytest.mark.parametrize("strategy", ["heuristic", "fts", "mcb", OverTheTie])
def test_every_strategy_transfers_before_it_isolates(tmp_path, strategy):
    scenario = ring(tmp_path).scenario(*WORK, hours=3, switches=CLOSED)
    plan = gridmend.plan(scenario, strategy=strategy)
    assert sheet(plan) == ["close line.f_e", "open line.d_e", "open line.b_c"]
    assert list(plan.sheet["served_kw"]) == [730, 730, 700]


def test_without_a_controller_crews_isolate_and_put_back(tmp_path):
    run = simulated(ring(tmp_path), *WORK, strategy="none", hours=3)
    assert set(run.actions["by"]) == {"crew"}
    assert outage_min(run) == pytest.approx({"load.b": 0, "load.d": 60, "load.e": 60})


@pytest.mark.parametrize(
    ("switches", "dark_min"),
    [
        (MANUAL, 20),
        (MANUAL | {"transfer_time": "4min"}, 4),
        (MANUAL | {"manual": ["f_e"]}, 1),
        (MANUAL | {"manual": ["b_c", "d_e"]}, 0),
    ],
)
def test_a_transfer_that_breaks_first_takes_its_minutes(tmp_path, switches, dark_min):
    keys = {"hours": 1.5, "step": "15min", "switches": switches}
    run = simulated(ring(tmp_path), at(1, planned="c-d"), **keys)
    assert outage_min(run)["load.e"] == pytest.approx(dark_min)


@pytest.mark.parametrize(("switches", "dark_min"), [(MANUAL, 40), (MANUAL | CLOSED, 20)])
def test_the_return_after_a_fault_interrupts_only_if_it_breaks_first(tmp_path, switches, dark_min):
    events = at(0, fault="c-d"), at(1, repair="c-d")
    run = simulated(ring(tmp_path), *events, hours=3, switches=switches)
    assert outage_min(run)["load.e"] == pytest.approx(dark_min)


def test_the_sheet_back_ends_at_the_normal_state_although_that_takes_two_decisions(tmp_path):
    back = ring(tmp_path).plan(*WORK, hours=4, switches=MANUAL).return_sheet
    steps = back[back["operation"] != ""]
    assert list(steps["operation"]) == ["close line.b_c", "open line.f_e", "close line.d_e"]
    assert list(steps["after_min"]) == [20, 80, 100]


def test_a_single_crew_goes_from_switch_to_switch(tmp_path):
    """Each visit is a trip of 10 minutes and 20 minutes of work."""
    crews = {"count": 1, "switching": True, "travel_time": "10min"}
    keys = {"hours": 2, "step": "30min", "switches": MANUAL | CLOSED, "crews": crews}
    run = simulated(ring(tmp_path), at(0, planned="c-d"), **keys)
    assert operations(run) == [(30, "open d_e"), (60, "close f_e"), (90, "open b_c")]
    assert "a crew at each of the two switches" in run.decisions[0]["facts"]["notice"]


def test_two_crews_transfer_within_a_minute(tmp_path):
    crews = {"count": 2, "switching": True, "travel_time": "10min"}
    keys = {"step": "15min", "switches": MANUAL | {"manual": ["s_a", "f_e"]}, "crews": crews}
    run = simulated(ring(tmp_path), at(0, planned="s_a"), **keys)
    assert outage_min(run)["load.e"] == pytest.approx(1)


@pytest.mark.parametrize(("repair", "served_kw"), [("2h", 1000), ("20h", 1100)])
def test_room_is_made_by_a_manual_transfer_only_if_that_pays(tmp_path, repair, served_kw):
    """Bus a fits on the rated line only without c, whose transfer costs 1,000 kW for 30 minutes."""
    feeders = line("s", "a"), line("s", "b", extra="normamps=48"), line("s", "d")
    switches = tie("b", "a"), switch("b", "c"), tie("d", "c")
    feeder = Sketch(tmp_path, *feeders, *switches, load("a", 100), load("c", 1000))
    plan = feeder.plan(at(0, trip="s-a", expected_repair=repair), switches={"manual": "all"})
    assert plan.served_kw == served_kw
    assert ("spare costly transfer" in set(plan.candidates["source"])) == (served_kw == 1000)


def test_the_loop_current_divides_as_the_resistances_do(tmp_path):
    """All 730 kW hang between 2 ohm and 1 ohm, so the tie takes two thirds of their current."""
    loop = ring(tmp_path).plan(*WORK, hours=3, switches=CLOSED).sheet.iloc[0]
    total_a = 730 / (math.sqrt(3) * KV * loop.vmin_pu)
    assert loop.loop_current_a == pytest.approx(2 / 3 * total_a, rel=5e-3)
    assert loop.loop_angle_deg == pytest.approx(0, abs=0.01)


def test_a_passing_undervoltage_is_preferred_to_an_interruption(tmp_path):
    """The two sides share 2 ohm. With the work's own load, they cannot hold 0.975 pu at e."""
    near = line("s", "t", 2.0), switch("t", "c"), line("c", "d", 0.001), switch("d", "e")
    feeder = Sketch(
        tmp_path, *near, line("t", "f", 2.0), tie("f", "e"), load("d", 500), load("e", 800)
    )
    keys = {"limits": {"vmin_pu": 0.975}, "switches": CLOSED | {"manual": ["d_e"]}}
    order = feeder.plan(*WORK, hours=3, **keys).switching_order
    assert order["customers_interrupted"].sum() == 1
    assert order["tolerated"].iloc[1].startswith("undervoltage at e")
    assert set(order.query("action == 'close' and part == 'return'")["after_min"]) == {30}


def other_station(angle_deg):
    source = f"New Vsource.t bus1=t basekv={KV} angle={angle_deg} r1=0 x1=0.0001 r0=0 x0=0.0001"
    return f"{source}\n{line('t', 'f', 1.0)}"


@pytest.mark.parametrize(
    ("back", "keys", "words"),
    [
        (other_station(30), {}, "are 30.0 degrees apart (switches.loop.angle_deg is 10)"),
        # 2 sin(2.5 degrees) * 7.2 kV drive 209 A through 3 ohm, at right angles to the load's.
        (other_station(5), {"limits": {"ratings_a": {"t_f": 150}}}, "overload at line.t_f: 1.4"),
        (None, {"switches": CLOSED | {"loop": {"current_a": 20}}}, "it would carry 23 A"),
    ],
)
def test_an_impossible_closed_transition_says_why_and_breaks_first(tmp_path, back, keys, words):
    plan = ring(tmp_path, back=back).plan(*WORK, hours=3, **({"switches": CLOSED} | keys))
    assert sheet(plan)[-1] == "close line.f_e"
    assert plan.notices[0].startswith("line.f_e cannot close before line.")
    assert words in plan.notices[0]


def test_an_island_is_never_paralleled_with_the_grid(tmp_path):
    events = at(0, trip="s-f"), at(0, planned="c-d")
    feeder = ring(tmp_path, load("f", 50))
    plan = feeder.plan(*events, ders=[diesel("f", 900)], switches=CLOSED)
    assert plan.sheet["loop_current_a"].isna().all()
    assert plan.served_kw == pytest.approx(750)


def test_limits_of_a_loop_that_is_never_closed_get_a_warning(tmp_path):
    case = gridmend.load_case(ring(tmp_path).scenario(switches={"loop": {"angle_deg": 5}}))
    assert "no effect without switches.closed_transition" in str(case.warnings[-1])


@pytest.mark.parametrize(
    ("events", "keys", "points"),
    [
        ([at(0, planned="d_e")], {}, {"b_c", "f_e"}),
        ([at(0, planned="s_a")], {}, {"s_a"}),
        ([at(0, planned="e-g")], {"switches": {"types": {"e_g": "fuse"}}}, {"e_g"}),
        ([at(0, planned="g-h")], {"switches": {"types": {"e_g": "fuse"}}}, {"e_g"}),
        ([at(0, planned="g-h")], {}, {"d_e", "f_e"}),
        ([at(0, planned="c-d")], {"ders": [diesel("d", 99)]}, {"b_c", "d_e", "diesel"}),
    ],
)
def test_the_points_of_isolation_surround_the_work(tmp_path, events, keys, points):
    plan = ring(tmp_path, line("e", "g"), line("g", "h"), load("h", 5)).plan(*events, **keys)
    assert {name.partition(".")[2] for name in plan.isolation["point"]} == points
    assert set(plan.isolation["point"]) <= plan.state.open | ({"der.diesel"} - plan.state.forming)
    assert plan.return_sheet["customers_out"].iloc[-1] == 0


def test_the_zone_reaches_past_a_switch_that_turns_out_to_be_stuck(tmp_path):
    run = simulated(ring(tmp_path), at(0, stuck="b_c"), at(0, planned="c-d"), switches=CLOSED)
    assert [words for _, words in operations(run)][-2:] == ["failed_open b_c", "open s_a"]
    assert outage_min(run) == pytest.approx({"load.b": 60, "load.d": 60, "load.e": 0})


@pytest.mark.parametrize("seed", range(3))
def test_on_a_random_ring_nobody_but_the_work_loses_supply(tmp_path, seed):
    rng, elements, before = random.Random(seed), [], "s"
    cells = rng.randint(3, 6)
    cut, work = rng.sample(range(1, cells), 1)[0], rng.randrange(cells)
    for k in range(cells):
        joint = (tie if k == cut else switch)(before, f"a{k}")
        elements += [joint, line(f"a{k}", f"b{k}"), load(before := f"b{k}", rng.randint(50, 300))]
    feeder = Sketch(tmp_path, *elements, switch(before, "s"))
    times = {f"b{k}_a{k + 1}": f"{rng.randint(0, 25)}min" for k in range(cells - 1)}
    events = at(1, planned=f"a{work}-b{work}"), at(2, repair=f"a{work}-b{work}")
    run = simulated(feeder, *events, hours=4, switches=CLOSED | {"times": times})
    assert {name for name, minutes in outage_min(run).items() if minutes} == {f"load.b{work}"}
    assert set(run.lines.query("step == 3 and not closed")["line"]) == {f"line.b{cut - 1}_a{cut}"}


DISCONNECTS = {"types": {"b_c": "disconnect", "d_e": "disconnect"}, "remote_time": "2min"}


@pytest.mark.parametrize("strategy", ["vts", "none", OverTheTie])
def test_a_device_upstream_takes_the_load_off_a_disconnect(tmp_path, strategy):
    run = simulated(ring(tmp_path), WORK[0], strategy=strategy, hours=2, switches=DISCONNECTS)
    assert operations(run)[:2] == [(60, "open s_a"), (60, "open b_c")]
    assert (62, "close s_a") in operations(run)
    assert outage_min(run)["load.b"] == pytest.approx(2)


def test_a_repaired_line_is_closed_a_minute_after_a_manual_tie_opens(tmp_path):
    events = at(0, trip="c-d"), at(1, repair="c-d")
    run = simulated(ring(tmp_path), *events, hours=2, switches=MANUAL)
    assert operations(run)[-2:] == [(80, "open f_e"), (81, "close c_d")]


def test_a_dead_disconnect_needs_no_other_device(tmp_path):
    plan = ring(tmp_path).plan(at(0, fault="c-d"), switches=DISCONNECTS)
    assert plan.protection == ("open line.s_a",)
    assert set(sheet(plan)[:2]) == {"open line.b_c", "open line.d_e"}
    assert len(sheet(plan)) == 4
    assert set(plan.isolation["point"]) == {"line.b_c", "line.d_e"}


def test_disconnects_that_open_together_share_one_interruption(tmp_path):
    feeder = ring(tmp_path, switch("b", "g"), line("g", "h"), load("h", 5))
    switches = {"default_type": "disconnect"}
    plan = feeder.plan(at(0, planned="c-d"), at(0, planned="g-h"), switches=switches)
    order = plan.switching_order.query("part == 'switching' and device == 'line.s_a'")
    assert list(order["action"]) == ["open", "close"]


def test_the_plant_blocks_what_its_switches_must_not_do(tmp_path):
    feeder = ring(tmp_path)
    assert actions(command(feeder, "open b_c", switches=DISCONNECTS)) == ["block_open"]
    assert actions(command(feeder, "open s_a, open b_c", switches=DISCONNECTS)) == ["open"] * 2
    assert actions(command(feeder, "close f_e, open d_e")) == ["block_close", "block_open"]
    isolated = command(feeder, "open b_c", "open d_e", "close d_e", events=[at(0, planned="c-d")])
    assert actions(isolated) == ["open", "open", "block_close"]


def test_the_plant_books_a_loop_beyond_its_limits_as_caused(tmp_path):
    feeder = ring(tmp_path, back=other_station(30))
    record = command(feeder, "close f_e, open d_e", switches=CLOSED)
    assert "30.0 degrees apart" in record["caused_violations"][0]


def test_the_order_says_who_does_what_to_how_many_customers(tmp_path):
    switches = CLOSED | MANUAL | {"manual": ["f_e"]}
    plan = ring(tmp_path).plan(*WORK, hours=3, switches=switches, loads=CUSTOMERS)
    order = plan.switching_order
    columns = ["action", "device", "by", "isolates", "customers_interrupted"]
    assert order[columns].head(7).to_numpy().tolist() == [
        ["close", "line.f_e", "crew", "", 0],
        ["open", "line.d_e", "control room", "line.c_d", 0],
        ["open", "line.b_c", "control room", "line.c_d", 3],
        ["tag", "line.b_c", "crew", "line.c_d", 0],
        ["tag", "line.d_e", "crew", "line.c_d", 0],
        ["permit", "line.c_d", "crew", "", 0],
        ["release", "line.c_d", "crew", "", 0],
    ]
    assert list(order["step"]) == list(range(1, len(order) + 1))
    assert (order["customers_restored"].sum(), order["time"].iloc[-1]) == (3, "02:20")


def test_names_stay_text_in_every_file_and_a_margin_is_headed_as_one(tmp_path, cli):
    name = '=HYPERLINK("x")<script>\x07'
    keys = {"name": name, "switches": CLOSED, "limits": {"ratings_a": {"s_f": 100}}}
    feeder = ring(tmp_path, line("e", "@x", 9, name="odd"), load("@x", 99, name="x"))
    Path("work.yaml").write_text(json.dumps(feeder.scenario(*WORK, hours=3, **keys)))
    keys = ["--set", "limits.vmax_pu=1.2"]
    assert "Loading" in (shown := cli("plan", "work.yaml", "-o", "out", *keys)).out
    assert "Line loading" not in shown.words and max(map(len, shown.out.splitlines())) <= 80
    cells = [c for row in openpyxl.load_workbook("out/switching_order.xlsx").active for c in row]
    assert not [cell for cell in cells if cell.data_type == "f"]
    assert {"Approved by", "Loading margin, % of rating", "line.f_e"} <= {c.value for c in cells}
    assert any(str(cell.value).startswith("@x") for cell in cells)
    page = Path("out/switching_order.html").read_text("utf-8")
    assert "<script>" not in page and "Return to normal" in page
    with Path("out/switching_order.csv").open(encoding="utf-8") as file:
        assert "'@x" in {row["voltage_place"][:3] for row in csv.DictReader(file)}
    assert cli("plan", "work.yaml", "-o", "out").code == 2


def test_a_large_plan_is_summed_up_unless_all_is_asked_for(tmp_path, cli):
    more = [text for k in range(40) for text in (line("e", f"n{k}"), load(f"n{k}", 2))]
    scenario = ring(tmp_path, *more).scenario(at(0, fault="c-d"), switches=MANUAL)
    Path("big.yaml").write_text(json.dumps(scenario))
    short, whole = cli("plan", "big.yaml"), cli("plan", "big.yaml", "--all")
    assert len(short.out.splitlines()) < 50 and "--all" in short.out
    assert "42 780.0 20 00:20" in short.words
    assert "load.n39" in whole.out and "--all" not in whole.out
