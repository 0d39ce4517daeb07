"""Reliability indices against hand calculations, and against counting customer by customer."""

import json
from dataclasses import asdict, replace
from itertools import groupby
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from tiny_variants import tiny_with

import gridmend
from gridmend.cosim.results.metrics import Interruptions

# On the tiny feeder a2, a3, a4 and b2 have 800, 600, 400 and 1000 kW. A fault on a1-a2 from minute
# 15 to 90 cuts off the first three, and a3 and a4 can be fed over the tie.
PEOPLE = {"loads.customers": {"a2": 10, "a3": 20, "a4": 30, "b2": 40}, "loads.weights.a3": 5}

NO_EXTRAS = {"lost_load_per_kwh": None, "recorded_customer_min": None}


def test_without_restoration_all_three_loads_wait_for_the_repair(tmp_path):
    run = gridmend.run("tiny", tmp_path, strategy="none", overrides=PEOPLE, report=False)
    assert asdict(run.metrics) == pytest.approx(
        {
            "customers": 100,
            "customers_out_at_end": 0,
            "saidi_min": 60 * 75 / 100,
            "saifi": 60 / 100,
            "caidi_min": 75,
            "onset_min": 15,
            "time_to_90_min": 75,
            "critical_loads": 1,
            "critical_outage_min": 75,
            "maifi": 0,
            "outage_cost": None,
            "recorded_customer_min": None,
        }
    )
    assert json.loads((tmp_path / "summary.json").read_text())["metrics"] == asdict(run.metrics)


@pytest.mark.parametrize(("minutes", "sustained"), [(5, False), (6, True)])
def test_a_transfer_counts_only_if_it_takes_more_than_five_minutes(tmp_path, minutes, sustained):
    slow = {"switches.times": {"line.tie": f"{minutes}min"}, "duration": "1h"}
    slow |= {"events": [{"at": "15min", "fault": "a1-a2"}]}
    metrics = gridmend.run("tiny", tmp_path, overrides=PEOPLE | slow, report=False).metrics
    assert metrics.saifi == pytest.approx((10 + 50 * sustained) / 100)
    assert metrics.saidi_min == pytest.approx((10 * 45 + 50 * minutes * sustained) / 100)
    assert metrics.critical_outage_min == pytest.approx(minutes)
    assert (metrics.time_to_90_min, metrics.customers_out_at_end) == (None, 10)


def test_customers_come_from_the_feeder_file_unless_the_scenario_gives_them(tmp_path):
    feeder = tiny_with(tmp_path / "f.dss", "Edit Load.a2 numcust=7", "Edit Load.b2 numcust=50")
    overrides = {"feeder": str(feeder), "loads.customers.b2": 11, "loads.critical": ["a2", "b2"]}
    metrics = gridmend.run("tiny", tmp_path / "run", overrides=overrides, report=False).metrics
    assert (metrics.customers, metrics.saifi) == (7 + 1 + 1 + 11, pytest.approx(7 / 20))
    assert (metrics.critical_loads, metrics.critical_outage_min) == (2, 75)


def test_a_healthy_run_reports_only_what_applies(cli, tmp_path):
    outcome = cli("run", "tiny", "--set", "events=[]", "--set", "duration=15min", "-o", "out")
    metrics = gridmend.open_run(tmp_path / "out").metrics
    assert (metrics.saidi_min, metrics.saifi) == (0, 0)
    assert metrics.caidi_min is metrics.time_to_90_min is metrics.critical_outage_min is None
    assert "SAIDI" not in outcome.out


def test_the_terminal_shows_them(cli):
    words = cli("run", "tiny", "--set", "loads.critical=[a2]").words
    assert "SAIDI 18.8 min, SAIFI 0.25, CAIDI 75.0 min; 4 customers" in words
    assert "90 % restored after 75.0 min Critical outage 75.0 min" in words


def test_unknown_loads_and_negative_counts_are_refused(cli):
    outcome = cli("run", "tiny", "--set", "loads.critical=[a9]", "--set", "loads.customers.a2=-1")
    assert outcome.code == 2
    assert "loads.critical[0]" in outcome.err
    assert "loads.customers.a2" in outcome.err


def test_a_folder_from_before_the_metrics_gets_them_from_its_tables(tmp_path):
    expected = gridmend.run("tiny", tmp_path, overrides=PEOPLE, report=False).metrics
    summary = json.loads((tmp_path / "summary.json").read_text())
    del summary["metrics"], summary["repeatable"]
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    steps = pd.read_csv(tmp_path / "steps.csv").drop(columns=["unserved_kwh", "time_limited"])
    steps.to_csv(tmp_path / "steps.csv", index=False)
    run = gridmend.open_run(tmp_path)
    assert (run.metrics, run.summary.repeatable) == (replace(expected, maifi=None), True)
    assert not run.steps["time_limited"].any()


@pytest.mark.parametrize("seed", range(20))
def test_partly_shed_loads_count_as_their_customers_would_one_by_one(seed):
    random = np.random.default_rng(seed)
    minutes, dark = random.integers(1, 8, 30), random.integers(0, 11, (30, 3))
    case = SimpleNamespace(customers=np.full(3, 10), critical=np.zeros(3, bool), **NO_EXTRAS)
    outages = Interruptions(case, np.ones(3, bool))
    for held_min, out in zip(minutes, dark, strict=True):
        outages.hold(float(held_min), 1 - out / 10, np.ones(3))
    spells = [
        len(list(spell))
        for load in range(3)
        for customer in range(10)
        for out, spell in groupby(np.repeat(dark[:, load] > customer, minutes))
        if out
    ]
    sustained = [spell for spell in spells if spell > 5]
    assert outages.metrics().saifi == pytest.approx(len(sustained) / 30)
    assert outages.metrics().saidi_min == pytest.approx(sum(sustained) / 30)


def test_restoration_counts_from_the_damage_to_the_last_return_to_90_percent():
    case = SimpleNamespace(customers=np.ones(3), critical=np.zeros(3, bool), **NO_EXTRAS)
    outages, demand_kw = Interruptions(case, np.ones(3, bool)), np.array([10.0, 30, 60])
    outages.hold(10, np.ones(3), demand_kw)
    outages.disturb()
    times = []
    for served in ([1, 1, 1], [1, 0, 1], [0, 1, 1], [0, 0, 1], [0, 1, 1]):
        outages.hold(20, np.array(served, float), demand_kw)
        times.append(outages.metrics().time_to_90_min)
    assert times == [0, None, 40, None, 80]
