"""`validate`: the sweep, its scores, and the command."""

import csv
import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from shared_data import SHARED, needs_shared

import gridmend
from gridmend.cli.main import main
from gridmend.scenarios.load import load_case

# One ohm at 10 kV to earth and unity power factor: the AC voltage solves v^2 - v + r p = 0, and
# the lossless one is sqrt(1 - 2 r p), with r p = 0.05 at level 1.
RESISTOR = """
New Circuit.resistor bus1=s basekv=17.320508076 pu=1 r1=0 x1=1e-6 r0=0 x0=1e-6
New Line.a bus1=s bus2=a r1=1 r0=1 x1=0 x0=0 c1=0 c0=0 length=1 normamps=600
New Load.a bus1=a kv=17.320508076 kw=15000 kvar=0 vminpu=0.1 vlowpu=0.05
Set voltagebases=[17.320508076]
CalcVoltageBases
"""


def ac_pu(level):
    return 0.5 + np.sqrt(0.25 - 0.05 * level)


def lossless_pu(level):
    return np.sqrt(1 - 0.1 * level)


@pytest.fixture
def resistor(tmp_path):
    (tmp_path / "resistor.dss").write_text(RESISTOR)
    return tmp_path / "resistor.dss"


def error(validation, model, quantity="voltage", part="primary"):
    return validation.errors.set_index(["model", "quantity", "part"]).loc[model, quantity, part]


def command(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["validate", *map(str, arguments)])
    return stop.value.code


def test_errors_and_margins_are_those_of_a_hand_calculation(resistor):
    result = gridmend.validate(resistor, levels=[0.5, 1], overrides={"limits.vmin_pu": 0.9})
    errors_pu = [lossless_pu(level) - ac_pu(level) for level in (0.5, 1)]
    row = error(result, "lossless")
    assert (row.samples, row.place[:2], row.level) == (12, "a.", 1)
    assert row.max_error == pytest.approx(errors_pu[1], rel=1e-3)
    assert row.p95_error == pytest.approx(errors_pu[1], rel=1e-3)
    assert row.bias == pytest.approx(sum(errors_pu) / 4, rel=1e-3)
    amps = 5000 / (10 * ac_pu(1))
    assert error(result, "lossless", "p").max_error == pytest.approx(amps**2 / 1000, rel=1e-4)
    total = error(result, "lossless", "total_loss")
    assert total.max_error == pytest.approx(3 * amps**2 / 1000, rel=1e-4)
    assert total.bias < 0
    (margin,) = result.margins.itertuples()
    assert margin.vmin_margin_pu == pytest.approx(ac_pu(1) - 0.9, abs=1e-6)
    assert margin.vmax_margin_pu == pytest.approx(0.05, abs=1e-6)
    assert margin.current_margin_a == pytest.approx(600 - amps, abs=0.01)
    limits = margin.vmin_limit_pu, margin.vmax_limit_pu, margin.current_limit_a
    assert limits == pytest.approx((0.9, 1.05, 600))
    assert (margin.current_margin_branch, margin.current_margin_level) == ("line.a", 1)
    assert result.cross_check_max_pu < 1e-4


def test_the_anchor_alone_keeps_the_offset_of_the_level_it_was_made_at(resistor):
    result = gridmend.validate(resistor, levels=[1])
    offset_pu2 = ac_pu(1) ** 2 - lossless_pu(1) ** 2
    expected = np.sqrt(lossless_pu(1.1) ** 2 + offset_pu2) - ac_pu(1.1)
    assert error(result, "corrected_anchor").max_error == pytest.approx(expected, rel=1e-2)
    assert error(result, "corrected_trend").max_error < expected / 100


def test_a_model_that_misses_the_losses_accepts_an_unsafe_transfer(tmp_path):
    # Over the tie of one ohm the load has 0.9472 pu, and 0.9487 pu in the lossless model.
    text = RESISTOR.replace(
        "New Load", "New Line.short bus1=s bus2=a switch=yes\nOpen Line.a 1\nNew Load"
    )
    (tmp_path / "two.dss").write_text(text)
    result = gridmend.validate(tmp_path / "two.dss", levels=[1], overrides=["limits.vmin_pu=0.948"])
    verdicts = result.verdicts.set_index("model")
    assert verdicts.loc["lossless"].tolist() == [1, 1, 1, 0, 0]
    assert verdicts.loc["piecewise_linear"].tolist() == [1, 0, 1, 0, 0]
    assert verdicts.loc["corrected_neighbour"].tolist() == [1, 1, 0, 0, 0]
    assert error(result, "lossless").max_error_safe < 1e-6


def test_a_model_that_overrates_the_voltage_refuses_a_safe_state(resistor):
    # An export of 5 MW a phase gives 1.0477 pu, and 1.0488 pu in the lossless model.
    resistor.write_text(resistor.read_text().replace("kw=15000", "kw=-15000"))
    result = gridmend.validate(resistor, levels=[1], overrides={"limits.vmax_pu": 1.048})
    assert result.verdicts.set_index("model").loc["lossless"].tolist() == [0, 0, 1, 1, 0]


def test_states_without_a_solution_are_counted_and_not_scored(resistor):
    resistor.write_text(resistor.read_text().replace("0.1 vlowpu=0.05", "0 vlowpu=0"))
    alone, both = (gridmend.validate(resistor, levels=levels) for levels in ([1], [1, 8]))
    assert both.states.query("not converged")["level"].tolist() == [8]
    assert both.margins["not_converged"].tolist() == [1]
    pd.testing.assert_frame_equal(alone.errors, both.errors, atol=1e-3)
    assert command(resistor, "--levels", 8, "-o", resistor.parent / "nothing") == 0


def transfer(tmp_path, kw):
    """The load is on the source's bus, until it moves behind the ohm."""
    text = RESISTOR.replace(
        "New Load", "New Line.short bus1=s bus2=a switch=yes\nOpen Line.a 1\nNew Load"
    )
    (tmp_path / "two.dss").write_text(text.replace("kw=15000", f"kw={kw}"))
    return tmp_path / "two.dss"


@pytest.mark.parametrize(("level", "grade"), [(1, "yes"), (2, "with a margin"), (3.5, "no")])
def test_the_verdict_gives_the_error_and_the_margin_of_a_hand_calculation(tmp_path, level, grade):
    feeder = transfer(tmp_path, 15000 * level)
    trust = gridmend.validate(feeder, levels=[1], overrides={"limits.vmin_pu": 0.75}).trust
    error_pu = lossless_pu(level) - ac_pu(level)
    assert (trust.grade, trust.node[:2], trust.situation) == (
        grade,
        "a.",
        "after a transfer of load",
    )
    assert (trust.error_pu, trust.margin_pu) == pytest.approx((error_pu, error_pu), rel=0.02)


def test_a_state_far_beyond_the_limits_does_not_decide_the_verdict(tmp_path):
    trust = gridmend.validate(transfer(tmp_path, 15000 * 3.5), levels=[1]).trust
    assert (trust.grade, trust.switched) == ("not tested", False)
    assert trust.error_pu < 1e-4
    assert "No state that feeds load over a tie or from a DER came near the limits." in str(trust)


def test_the_command_opens_with_the_verdict_and_is_short(cli):
    lines = cli("validate", "tiny", "--levels", "1").out.splitlines()
    assert lines[0] == "tiny: The AC-corrected linear model can be trusted in the states tried."
    assert len(lines) < 40
    assert not [line for line in lines if "anchor" in line or "trend" in line]


def test_der_islands_and_the_states_of_a_run_are_swept(tmp_path):
    diesel = {"name": "g", "kind": "diesel", "bus": "a4", "kw": 1500, "forming": True}
    events = [{"at": "15min", "trip": "line.breaker_a"}, {"at": "15min", "trip": "line.tie"}]
    scenario = {"feeder": "tiny", "duration": "45min", "ders": [diesel], "events": events}
    result = gridmend.validate(scenario, levels=[1], configurations=0)
    assert result.margins[["kind", "what"]].values.tolist() == [
        ["normal", ""],
        ["island", "of der.g"],
        ["run", "at 00:15"],
    ]
    run = gridmend.run(scenario, tmp_path / "run", report=False)
    (lowest_pu,) = result.states.query("kind == 'run'")["vmin_pu"]
    assert lowest_pu == pytest.approx(run.steps["vmin_pu"][1], abs=1e-5)
    # The diesel holds 1 pu, which nothing on the grid's side comes near.
    assert result.states.query("kind == 'island'")["vmin_pu"].between(0.99, 1).all()
    stored = gridmend.validate(run.folder, levels=[1], configurations=0)
    pd.testing.assert_frame_equal(stored.states, result.states, atol=1e-4)
    unrun = gridmend.validate(scenario, levels=[1], configurations=0, run=False)
    assert set(unrun.states["kind"]) == {"normal", "island"}


@pytest.fixture(scope="module")
def ieee123():
    return gridmend.validate("ieee123", levels=[1])


def test_the_corrected_model_is_never_scored_where_it_was_corrected(ieee123):
    scored = ieee123.predictions.merge(ieee123.states[["state", "load_change"]])
    changes = scored.groupby("model")["load_change"].agg(set)
    assert changes["corrected_trend"] == changes["corrected_anchor"] == {-0.1, 0.1}
    assert 0 not in set(scored.query("model == 'corrected_neighbour'")["configuration"])
    assert scored["v_error_max_pu"].min() > 1e-9


def test_ieee123_is_predicted_within_a_thousandth_after_a_tenth_more_load(ieee123):
    assert error(ieee123, "corrected_trend").max_error < 0.001
    assert error(ieee123, "corrected_trend", part="secondary").place.startswith("610.")


@needs_shared
@pytest.mark.parametrize(
    "master",
    ["epri/8500-Node/Master.dss", "ldrestoration/ieee9500/Master-unbal-initial-config.dss"],
    ids=["8500", "9500"],
)
def test_large_primaries_are_predicted_within_five_thousandths(master):
    result = gridmend.validate(SHARED / "public-feeders" / master, levels=[1], configurations=0)
    assert result.states["converged"].all()
    assert error(result, "corrected_trend").max_error < 0.005


@pytest.mark.parametrize("feeder", ["ieee123", "das70"])
def test_configurations_differ_and_feed_every_node_by_one_way(feeder):
    margins = gridmend.validate(feeder, levels=[0.3], configurations=6, seed=3).margins
    model = load_case({"feeder": feeder, "duration": "1h"}).feeder
    opened = [frozenset(e.name for e in model.elements if e.normally_open)]
    for row in margins.iloc[1:].itertuples():
        opened.append(opened[row.previous] - {row.closes} | {row.opens})
    assert len(set(opened)) == len(opened) > 3
    for names in opened:
        graph = nx.Graph(("grid", node) for source in model.sources for node in source.nodes)
        for element in (e for e in model.elements if e.name not in names):
            graph.add_edges_from(
                pair for pair in zip(*element.nodes, strict=True) if -1 not in pair
            )
        assert nx.is_tree(graph)
        assert len(graph) == len(model.nodes) + 1


def test_the_seed_fixes_the_sweep():
    first, again, other = (
        gridmend.validate("pge69", levels=[0.5], configurations=2, **options).margins
        for options in ({"seed": 5}, {"overrides": {"seed": 5}}, {"seed": 6})
    )
    pd.testing.assert_frame_equal(first, again)
    assert not first["opens"].equals(other["opens"])


def test_levels_multiply_the_peak_of_a_scenario(resistor):
    scenario = {
        "feeder": str(resistor),
        "duration": "30min",
        "loads": {"profile": "p"},
        "profiles": {"p": {"values": [0.2, 0.6], "step": "15min"}},
    }
    states = gridmend.validate(scenario, levels=[0.5]).states
    assert states["vmin_pu"][0] == pytest.approx(ac_pu(0.3), abs=1e-6)


def test_the_command_writes_tables_in_which_names_stay_text(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "odd.dss").write_text(RESISTOR.replace("=a ", "=+a "))
    assert command("odd.dss", "--levels", "0.5,1", "--json") == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["levels"] == [0.5, 1]
    assert printed["margins"][0]["previous"] is None
    folder = tmp_path / printed["folder"]
    assert folder.parent.name == "runs"
    with (folder / "errors.csv").open(encoding="utf-8") as file:
        first = next(csv.DictReader(file))
    assert first["place"].startswith("'+a.")
    assert float(first["max_error"]) == printed["errors"][0]["max_error"]
    assert (folder / "validation.png").read_bytes().startswith(b"\x89PNG")


def test_only_an_earlier_validation_is_replaced(tmp_path, capsys):
    arguments = ("ieee13", "--levels", 1, "-o", tmp_path)
    (tmp_path / "errors.csv").write_text("mine")
    assert command(*arguments, "--force") == 2
    assert (tmp_path / "errors.csv").read_text() == "mine"
    (tmp_path / "errors.csv").rename(tmp_path / "mine.csv")
    assert command(*arguments) == 2
    assert command(*arguments, "--force") == 0
    assert "pandapower cannot represent" in capsys.readouterr().out
    written = (tmp_path / "errors.csv").read_text()
    assert command(*arguments, "--force") == 0
    assert (tmp_path / "errors.csv").read_text() == written
    assert (tmp_path / "mine.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["ieee12"], 'Did you mean "ieee123"'),
        (["missing.dss"], "no such file"),
        (["tiny", "--levels", "half"], "is not a list of numbers"),
        (["tiny", "--levels", "0,nan"], "nan is not a load level"),
        (["tiny", "--levels", ","], "at least one load level"),
        (["tiny", "--configurations", -1], "configurations: -1"),
        (["tiny", "--seed", -1], "seed: -1"),
        (["ieee13", "--set", "limits.vmin=1"], "vmin_pu"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(
    tmp_path, monkeypatch, capsys, arguments, message
):
    monkeypatch.chdir(tmp_path)
    assert command(*arguments) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
