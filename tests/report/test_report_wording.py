"""What a page says of outages, dates, ratings and the healthy feeder.

The expected values follow from tiny.dss and the times of each scenario by hand.
"""

import shutil
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from matplotlib.figure import Figure
from pages import Parsed
from tiny_variants import tiny_with

import gridmend
from gridmend.reporting.parts.colourings import loading_note
from gridmend.reporting.run.healthy_excess import slight_excess_of

STORED = Path(__file__).parents[1] / "stored"


def page_of(tmp_path, **scenario):
    return Parsed(gridmend.run({"feeder": "tiny"} | scenario, tmp_path).folder / "report.html")


@pytest.mark.slow
def test_a_card_has_the_minutes_at_which_load_went_out_and_came_back(tmp_path):
    events = [
        {"at": "5min", "fault": "a1-a2"},
        {"at": "37min", "repair": "a1-a2"},
        {"at": "70min", "fault": "b1-b2"},
    ]
    switches = {"times": {"line.tie": "4min"}}
    page = page_of(
        tmp_path, duration="75min", event_timing="exact", events=events, switches=switches
    )
    assert page.interruptions("a3")[0] == "Out at 00:05, back at 00:09 (4 min)"
    assert page.interruptions("a2")[0].startswith("Out at 00:05, back at 00:")
    assert page.interruptions("b2") == ["Out at 01:10, not back by the end"]
    assert page.interruptions("a1") == ["Out in the step of 00:00, back in that of 00:30"]
    assert page.interruptions("sub") == []
    lost_min = gridmend.open_run(tmp_path).loads.groupby("bus")["outage_min"].sum()
    assert page.interruptions("a2")[0].endswith(f"({lost_min['a2']:.0f} min)")
    assert page.table("Events")[1] == ["00:05", "Fault on line.a12"]


@pytest.mark.slow
def test_a_card_tells_shed_load_from_an_outage(tmp_path):
    diesel = {"name": "g", "kind": "diesel", "bus": "b2", "kw": 400, "forming": True}
    events = [{"at": "15min", "trip": name} for name in ("b1-b2", "line.tie")]
    events.append({"at": "30min", "repair": "b1-b2"})
    loads = {"shedding": "continuous"}
    page = page_of(tmp_path, duration="45min", ders=[diesel], events=events, loads=loads)
    assert page.interruptions("b2") == ["Partly shed at 00:15, back at 00:30 (15 min)"]


@pytest.mark.slow
def test_one_small_customer_without_supply_counts_as_load_out(tmp_path):
    """2 kW of 2,802 are less than 0.1 % of the demand."""
    spur = "new line.spur bus1=b2 bus2=hut length=0.01\nnew load.hut bus1=hut kv=12.47 kw=2\n"
    feeder = tiny_with(tmp_path / "hut.dss", spur)
    events = [{"at": "15min", "trip": "line.spur"}]
    page = page_of(tmp_path / "run", feeder=feeder, duration="45min", events=events)
    assert "1 kWh were lost over 30 min, and 2 kW were still out at the end." in page.text


@pytest.mark.slow
def test_the_switching_log_has_no_taps_and_its_dates_follow_the_local_clock(tmp_path):
    """In New York, the clocks went from 02:00 to 03:00 on 14 March 2021."""
    when = {"date": "2021-03-13", "time_zone": "America/New_York", "start": "23:00"}
    events = [{"at": "0h", "trip": "a1-a2"}, {"at": "4h", "repair": "a1-a2"}]
    page_of(tmp_path, duration="6h", step="2h", events=events, **when)
    with (tmp_path / "actions.csv").open("a") as file:
        file.write("2,03:00+1d,9,controller,set_tap,transformer.t,3,240\n")
        file.write("2,03:00+1d,10,controller,failed_open,line.s,,240\n")
    page = Parsed(gridmend.report(tmp_path))
    headings, *log = page.table("Switching log")
    assert headings[:4] == ["Date and time (America/New_York)", "Operation", "Element", "By"]
    assert ["2021-03-13 23:00", "Close", "line.tie", "Controller", "23:00"] in log
    assert log[-1] == ["2021-03-14 04:00", "Open (failed)", "line.s", "Controller", "04:00+1d"]
    assert len(page.table("All actions, with taps and capacitors")) == 1 + len(log) + 1


@pytest.mark.slow
def test_a_healthy_excess_of_four_ten_thousandths_is_no_alarm(tmp_path):
    vmin_pu = gridmend.inspect("tiny").vmin_pu + 0.0004
    page = page_of(tmp_path, duration="15min", limits={"vmin_pu": vmin_pu})
    assert "the healthy feeder is 0.0004 pu below the limit at " in page.text
    assert "All safe" not in page.text
    assert "broken" not in page.text
    assert 'class="warning"' not in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("kind", "first", "limit", "furthest", "text"),
    [
        ("overvoltage", 1.0504, 1.05, 1.0507, "0.0004 pu above the limit at x"),
        ("overvoltage", 1.0504, 1.05, 1.06, ""),
        ("undervoltage", 0.94, 0.95, 0.94, ""),
        ("overload", 1.005, 1.0, 1.005, "0.5 % above the limit at x"),
        ("overload", 1.005, 1.0, 1.2, ""),
    ],
)
def test_an_excess_is_slight_only_if_it_stays_so(kind, first, limit, furthest, text):
    run = SimpleNamespace(
        healthy_violations=pd.DataFrame(
            {"kind": [kind], "place": "x", "value": first, "limit": limit}
        ),
        timeline=pd.DataFrame({"vmin_pu": [first, furthest], "vmax_pu": [first, furthest]}),
        lines=pd.DataFrame({"line": ["x", "x", "y"], "loading": [first, furthest, 3]}),
    )
    assert slight_excess_of(run) == text


@pytest.mark.parametrize(
    ("lines_a", "transformer_a", "note"),
    [
        ([None, None], None, "Nothing has a rating"),
        ([None, None], 100, "No line has a rating"),
        ([400, None], 100, "Lines without a rating show no loading: 1 of 2."),
        ([400, 400], None, ""),
    ],
)
def test_the_note_on_loading_says_what_has_no_rating(lines_a, transformer_a, note):
    kinds = [("line", False, a) for a in lines_a]
    kinds += [("line", True, None), ("transformer", False, transformer_a)]
    text = loading_note(SimpleNamespace(kind=k, is_switch=s, rating_a=a) for k, s, a in kinds)
    assert (text.startswith(note), bool(text)) == (True, bool(note))


def test_the_page_of_a_feeder_opens_with_its_warnings(tmp_path, cli):
    assert cli("inspect", "ieee123", "-o", "f.html").code == 0
    head = Parsed(tmp_path / "f.html").text.partition(" Demand ")[0]
    assert "It has 2 warnings: line.sw8 can energise neither side" in head
    assert "No line has a rating" in head


@pytest.mark.slow
def test_a_stored_ensemble_opens_with_which_strategy_is_better(tmp_path):
    folder = shutil.copytree(STORED / "release-9bce314/ensemble", tmp_path / "ensemble")
    result, text = gridmend.open_ensemble(folder), Parsed(gridmend.report(folder)).text
    kwh = result.summary.set_index("label")["unserved_kwh"]
    opening = f"“{kwh.idxmin()}” is ahead of “{kwh.idxmax()}” by {kwh.max() - kwh.min():,.0f} kWh"
    assert opening in text.partition("Mean loss")[0]
    assert opening in " ".join(str(result).split())


@pytest.mark.slow
def test_times_are_local_after_the_clocks_go_back(tmp_path):
    """Berlin's clocks went from 03:00 back to 02:00, so 3.5 h after midnight it was 02:30."""
    scenario = {"feeder": "tiny", "date": "2024-10-27", "time_zone": "Europe/Berlin"}
    scenario |= {"duration": "6h", "step": "1h", "controller": {"strategy": "none"}}
    scenario |= {"event_timing": "exact", "events": [{"at": "210min", "trip": "a1-a2"}]}
    run = gridmend.run(scenario, tmp_path)
    page = Parsed(run.folder / "report.html")
    assert page.interruptions("a3") == ["Out at 02:30, not back by the end"]
    assert page.table("Events")[1][:2] == ["2024-10-27 02:30", "02:30"]
    axes = run.plot(ax=Figure().subplots())
    assert list(axes.get_xticks()) == [0, 60, 120, 180, 240, 300, 360]
    hours = [label.get_text() for label in axes.get_xticklabels()]
    assert hours == ["00:00", "01:00", "02:00", "02:00", "03:00", "04:00", "05:00"]
    assert "not switched" in str(run)
