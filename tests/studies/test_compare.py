"""Strategies side by side."""

import pandas as pd
import pytest
from quakes import CREWS, QUAKE

import gridmend
from gridmend.optimizer.strategies.mpc import Mpc


def test_the_table_matches_a_hand_calculation(cli, tmp_path):
    variant = ("--variant", "no tie:switches.operable=[breaker_a, section_a]")
    outcome = cli("compare", "tiny", "--strategy", "mpc,none", *variant, "-o", "out")
    assert outcome.code == 0
    # For 75 minutes, 800 kW are out with the tie and 1800 kW without.
    assert "Energy lost, kWh 1,000.0 2,250.0 2,250.0" in outcome.words
    result = gridmend.open_comparison(tmp_path / "out")
    assert result.table["label"].tolist() == ["mpc", "none", "no tie"]
    assert result.table["saifi"].tolist() == [0.25, 0.75, 0.75]
    assert result.table["maifi"].tolist()[1:] == [0, 0] and "MAIFI 1.00 0.00 0.00" in outcome.words
    assert result.variants[2].strategy == "mpc"
    assert result.runs["none"].summary.unserved_kwh == pytest.approx(2250)


def test_all_meet_the_same_random_events_and_keep_their_own_settings(tmp_path):
    variants = {"one-step": {"controller.horizon": "0min"}, "none": {}}
    result = gridmend.compare(QUAKE | CREWS, tmp_path, variants=variants, overrides=["seed=19"])
    assert result.table["strategy"].tolist() == ["mpc", "mpc", "none"]
    first, *others = result.runs.values()
    assert {"fault", "repair"} <= set(first.events["kind"])
    for run in others:
        pd.testing.assert_frame_equal(run.events, first.events)
    texts = [(run.folder / "scenario.yaml").read_text() for run in result.runs.values()]
    assert ["horizon: 0min" in text for text in texts] == [False, True, False]
    assert all("seed: 19" in text for text in texts)


def test_a_failing_strategy_stops_no_other_and_alone_is_run_again(cli, tmp_path, monkeypatch):
    arguments = (
        "compare",
        "tiny",
        "--strategy",
        "mpc,none",
        "--set",
        "duration=30min",
        "-o",
        "out",
    )
    with monkeypatch.context() as patch:
        patch.setattr(Mpc, "decide", lambda *_: 1 / 0)
        outcome = cli(*arguments)
    assert outcome.code == 1
    assert "mpc failed: ZeroDivisionError" in outcome.err
    result = gridmend.open_comparison(tmp_path / "out")
    assert (result.failed, list(result.runs)) == (1, ["none"])
    steps = result.runs["none"].folder / "steps.csv"
    written = steps.stat().st_mtime_ns
    assert cli(*arguments).code == 0
    assert steps.stat().st_mtime_ns == written
    assert gridmend.open_comparison(tmp_path / "out").table["unserved_kwh"].tolist() == [200, 450]

    assert cli(*arguments, "--set", "loads.scale=0.5").code == 2
    assert cli(*arguments, "--set", "loads.scale=0.5", "--force").code == 0
    assert gridmend.open_comparison(tmp_path / "out").table["unserved_kwh"].tolist() == [100, 225]


def test_force_removes_the_earlier_runs_and_no_others(cli, tmp_path):
    short, runs = ("tiny", "--set", "duration=15min", "--no-report"), tmp_path / "out" / "runs"
    compare = ("compare", *short[:-1], "-o", "out", "--force", "--strategy")
    assert cli(*compare, "none,heuristic").code == 0
    (runs / "none" / "notes.txt").write_text("mine")
    assert cli("run", *short, "-o", runs / "vts").code == 0
    assert "would overwrite your runs/vts" in cli(*compare, "vts").err
    assert cli(*compare, "mpc").code == 0
    assert sorted(path.name for path in runs.iterdir()) == ["mpc", "none", "vts"]
    assert [path.name for path in (runs / "none").iterdir()] == ["notes.txt"]
    assert gridmend.open_run(runs / "vts").summary.strategy == "mpc"


def test_all_bad_variants_are_named_at_once_and_nothing_is_written(cli, tmp_path):
    variants = ("../up:loads.scale=2", "a:controller.horizn=1h", "b:seed=9", "MPC:loads.scale=2")
    options = [word for variant in variants for word in ("--variant", variant)]
    outcome = cli("compare", "tiny", "--strategy", "mpc,heurstic", *options)
    assert outcome.code == 2
    for words in (
        'variant "../up": a label',
        "variant a: controller.horizn",
        "variant b: it changes seed",
        "variant MPC: another has this label",
        '--strategy: "heurstic"',
    ):
        assert words in outcome.err
    assert "LABEL:KEY=VALUE" in cli("compare", "tiny", "--variant", "controller.horizon=1h").err
    assert not list(tmp_path.iterdir())


def test_workers_send_back_the_same_whole_runs_and_a_lost_one_is_run_again(cli, tmp_path):
    arguments = "compare", "tiny", "--strategy", "mpc,none", "--variant", "half:loads.scale=0.5"
    assert cli(*arguments, "-o", "here").code == 0
    assert cli(*arguments, "-o", "there", "--workers", "2").code == 0
    here, there = (gridmend.open_comparison(tmp_path / name) for name in ("here", "there"))
    assert there.table["unserved_kwh"].tolist() == [1000, 2250, 500]
    for label, run in there.runs.items():
        own = here.runs[label].folder
        assert {p.name for p in run.folder.iterdir()} == {p.name for p in own.iterdir()}
        for name in ("manifest.json", "scenario.yaml", "actions.csv", "nodes.parquet"):
            assert (run.folder / name).read_bytes() == (own / name).read_bytes()

    kept = there.runs["mpc"].folder / "steps.csv"
    written = kept.stat().st_mtime_ns
    (there.runs["half"].folder / "summary.json").unlink()
    assert cli(*arguments, "-o", "there", "--workers", "1").code == 0
    assert kept.stat().st_mtime_ns == written
    assert cli("replay", "there/runs/half").code == 0
