"""The logs, workbooks and hazard files among the shared cases, each with its right value."""

import pytest
from shared_data import SHARED, needs_shared

import gridmend
from gridmend.feeders_dss.errors import InputError
from gridmend.scenarios.load import load_case

pytestmark = needs_shared


def case_in(folder):
    return load_case(SHARED / "cases/files" / folder / "scenario.yaml")


MINUTES = {
    "log-end-after-clock-change": [540, 570],
    "log-utc-end": [60, 120],
    "log-utc-clock-only": [60, 120],
    "log-utc-first-day": [180, 240, 300],
    "log-repeated-hour": [110, 130],
    "log-zone-abbreviation": [100, 140],
    "log-epoch-times": [90, 180],
    "log-units-row": [20, 65, 120, 330, 370, 1065],
    "xlsx-merged-cells": [60, 120, 180, 240, 300, 360],
    "xlsx-end-at-midnight": [60, 1080],
    "xlsx-duration-openpyxl-3.1.2": [60, 60 + 26 * 60],
    "nifc-null-date": [480],
    "nifc-same-name": [60],
    "geojson-feature-id": [0],
    "geojson-date-message": [30, 135],
    "ascii-grid-0-360": [0],
    "onm-status-back-to-1": [60, 180],
}


@pytest.mark.parametrize("folder", MINUTES)
def test_events_come_at_their_minutes(folder):
    if "grid" in folder:
        pytest.importorskip("rasterio")
    assert sorted({event.at_min for event in case_in(folder).events}) == MINUTES[folder]


@pytest.mark.parametrize(
    ("folder", "message"),
    [
        ("xlsx-formula-without-value", "cell C2"),
        ("spc-om-twice", "EF4 OK.*EF0 KS"),
        ("coords-unreadable-message", "the name of the bus, in column 1, is empty"),
    ],
)
def test_a_refusal_names_its_cause(folder, message):
    with pytest.raises(InputError, match=message):
        case_in(folder)


def test_a_yearly_shape_gives_the_load_of_the_date():
    case = case_in("yearly-shape-ignores-date")
    assert case.realised(0).load_scale @ [load.kw for load in case.feeder.loads] == 1800


def test_a_peak_and_an_outage_at_one_local_time_share_a_step():
    case = case_in("profile-clock-change")
    peaks = [step for step in range(case.steps) if case.realised(step).load_scale[0] == 1]
    assert peaks == [case.events[0].step] == [7]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "lost_kwh"), [("log-phase-column", 400), ("onm-fault-on-switch", 1800 * 11)]
)
def test_a_run_loses_what_the_record_puts_out(tmp_path, folder, lost_kwh):
    run = gridmend.run(SHARED / "cases/files" / folder / "scenario.yaml", tmp_path, report=False)
    assert (run.steps.demand_kw - run.steps.served_kw).sum() == pytest.approx(lost_kwh)
