"""`validate` as a study: transfers by their load, a user's models, and the cost in decisions."""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import opendssdirect
import pandas as pd
import pytest
from pages import HOSTILE, Parsed

import gridmend
from gridmend.reporting.validation.files import read_validation, write_validation

ROOT = Path(__file__).parents[2]
TAYLOR = ROOT / "examples" / "own_model" / "taylor.py"
SIZE = "basekv=17.320508076"  # 10 kV to earth
NO_DROP = "r1=1e-5 r0=1e-5 x1=0 x0=0 c1=0 c0=0 length=1"
BAND = "kv=17.320508076 kvar=0 vminpu=0.1 vlowpu=0.05"


def behind_one_ohm_pu(kw):
    """The AC voltage solves v^2 - v + r p = 0. The lossless one is sqrt(1 - 2 r p)."""
    return 0.5 + np.sqrt(0.25 - kw / 3e5)


def chain(folder, loads_kw, tie_at=None):
    """Loads along a feeder without impedance, and a tie to one of them from behind one ohm."""
    lines = [f"New Circuit.chain bus1=b0 {SIZE} pu=1 r1=0 x1=1e-6 r0=0 x0=1e-6"]
    for k, kw in enumerate(loads_kw, 1):
        lines.append(f"New Line.l{k} bus1=b{k - 1} bus2=b{k} switch=yes {NO_DROP}")
        lines.append(f"New Load.d{k} bus1=b{k} kw={kw} {BAND}")
    lines += [
        "New Line.ohm bus1=b0 bus2=far r1=1 r0=1 x1=0 x0=0 c1=0 c0=0 length=1",
        f"New Line.tie bus1=far bus2=b{tie_at or len(loads_kw)} switch=yes {NO_DROP}",
        "Open Line.tie 1",
        "New Line.stub bus1=b0.1 bus2=stub.1 phases=1",  # spares pandapower's cross-check
        "Set voltagebases=[17.320508076]",
        "CalcVoltageBases",
    ]
    (folder / "chain.dss").write_text("\n".join(lines))
    return folder / "chain.dss"


def flat(state):
    return dict.fromkeys(state.nodes, 1.0)


def in_opendss(state):
    dss = opendssdirect.NewContext()
    dss.Text.Commands(state.script)
    return dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))


def by_its_own_equations(state):
    """The Z-bus iteration on what the state gives."""
    volts, impedance = state.anchor_volts, np.linalg.inv(state.admittance_siemens.toarray())
    for _ in range(60):
        drawn = state.incidence.T @ state.drawn_amps(state.incidence @ volts)
        volts = impedance @ (state.source_amps - drawn)
    return state.to_pu(volts)


def test_transfers_are_chosen_up_to_and_past_the_limits(tmp_path):
    # 0.95 pu lies at 14,250 kW, and 0.93 pu at 19,530 kW.
    result = gridmend.validate(chain(tmp_path, [4000] * 10), levels=[1], configurations=3)
    transfers = result.margins.query("kind == 'exchange'")
    assert transfers["moved_kw"].tolist() == pytest.approx([16000, 40000, 12000])
    assert transfers["opens"].tolist() == ["line.l7", "line.l1", "line.l8"]
    expected_pu = behind_one_ohm_pu(transfers["moved_kw"]) - 0.95
    assert transfers["vmin_margin_pu"].tolist() == pytest.approx(list(expected_pu), abs=1e-4)
    trust = result.trust
    assert trust.moved_kw == pytest.approx(16000)
    assert "AC-corrected" in trust.headline
    assert "2 transfers of up to 16,000 kW (40 % of the peak)" in str(trust)
    assert "may be larger" in str(trust)


def test_an_outage_is_swept_where_the_model_errs_more_than_after_a_transfer(tmp_path):
    feeder = chain(tmp_path, [100, 16000, 100])
    text = feeder.read_text().replace("Line.ohm bus1=b0", "Line.ohm bus1=b2")
    feeder.write_text(text.replace("bus2=b1 switch=yes r1=1e-5 r0=1e-5", "bus2=b1 r1=1 r0=1"))
    result = gridmend.validate(feeder, levels=[1])
    assert result.margins[["what", "moved_kw", "dark_kw"]].values.tolist() == [
        ["", 0, 0],
        ["close line.tie, open line.l3", 100, 0],
        ["open line.l2", 0, 16100],
    ]
    # The model keeps the offset of the full load, which has gone.
    offset_pu2 = behind_one_ohm_pu(16200) ** 2 - (1 - 16.2 / 150)
    error_pu = behind_one_ohm_pu(100) - np.sqrt(1 - 0.1 / 150 + offset_pu2)
    assert result.trust.error_pu == pytest.approx(error_pu, rel=0.01)
    assert result.trust.situation == "after an outage"


@pytest.mark.slow
def test_a_feeder_without_a_transfer_is_not_tested(tmp_path):
    result = gridmend.validate("ieee13", levels=[1])
    assert result.trust.grade == "not tested"
    assert set(result.grades["grade"]) == {"not tested"}
    write_validation(result, tmp_path / "v")
    text = Parsed(gridmend.report(tmp_path / "v")).text
    assert "Not tested" in text
    assert "can be trusted" not in text


def test_a_run_that_only_loses_load_confirms_nothing(tmp_path):
    feeder = chain(tmp_path, [100, 100], tie_at=1)
    scenario = {
        "feeder": str(feeder),
        "duration": "15min",
        "events": [{"at": "0min", "trip": "l2"}],
    }
    result = gridmend.validate(scenario, levels=[1], configurations=0)
    assert result.margins[["kind", "dark_kw"]].values.tolist() == [["normal", 0], ["run", 100]]
    assert result.trust.grade == "not tested"


def test_a_model_is_scored_node_by_node_on_the_same_states(tmp_path):
    models = {"flat": flat, "other engine": in_opendss}
    result = gridmend.validate(chain(tmp_path, [16000]), levels=[0.5, 1], models=models)
    nodes = result.nodes.merge(result.states[["state", "kind", "level"]])
    states = nodes.groupby("model")["state"].agg(set)
    assert states["flat"] == states["lossless"]
    moved = nodes.query("kind == 'exchange' and node == 'b1.2' and level == 1")
    errors_pu = moved.set_index("model")["error_pu"]
    ac_pu = behind_one_ohm_pu(16000)
    assert errors_pu["flat"] == pytest.approx(1 - ac_pu, abs=1e-5)
    assert errors_pu["lossless"] == pytest.approx(np.sqrt(1 - 16 / 150) - ac_pu, abs=1e-5)
    assert nodes.query("model == 'other engine'")["error_pu"].abs().max() < 1e-5
    assert result.verdicts.set_index("model")["accepted_unsafe"][[*models]].tolist() == [1, 0]
    assert result.grades.set_index("model")["grade"][[*models]].tolist() == ["no", "yes"]
    assert set(result.errors.query("model == 'flat'")["quantity"]) == {"voltage"}
    way = result.profile.query("model == 'flat'")
    assert [node[:-2] for node in way["node"]] == ["b0", "far", "b1"]
    assert way["lines"].tolist() == [0, 1, 1]


@pytest.mark.slow
@pytest.mark.parametrize("feeder", ["ieee13", "tiny"])
def test_a_state_holds_all_that_an_exact_power_flow_needs(feeder):
    bus = {"ieee13": "675", "tiny": "a4"}[feeder]
    ders = [
        {"name": "g", "kind": "diesel", "bus": bus, "kw": 600, "forming": True},
        {"name": "sun", "kind": "pv", "bus": bus, "kw": 200},
    ]
    scenario = {"feeder": feeder, "duration": "15min", "ders": ders}
    models = {"exact": by_its_own_equations}
    result = gridmend.validate(scenario, levels=[1], configurations=1, models=models)
    assert "island" in set(result.states["kind"])
    assert result.nodes.query("model == 'exact'")["error_pu"].abs().max() < 2e-5


@pytest.mark.slow
def test_the_example_beats_the_corrected_model_after_a_transfer():
    models = {"taylor": runpy.run_path(str(TAYLOR))["taylor"]}
    result = gridmend.validate("ieee123", levels=[1], configurations=2, models=models)
    largest_pu = result.predictions.query("configuration > 0").groupby("model")["v_error_max_pu"]
    assert largest_pu.max()["taylor"] < largest_pu.max()["corrected_neighbour"] / 5


def raises(state):
    return 1 / 0


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (raises, r"raised ZeroDivisionError at .*test_validate_study.py:\d+: division by zero"),
        (lambda: {}, "raised TypeError.* 0 positional arguments"),
        (lambda state: None, "returned nothing"),
        (lambda state: np.ones(len(state.nodes)), "returned a ndarray, without names"),
        (lambda state: dict.fromkeys(state.nodes[1:], 1.0), 'left out 1 of the 10 .* "b0.1"'),
        (lambda state: {"b0": 1.0}, 'named "b0", which is no node. Did you mean "b0.'),
        (lambda state: {"": 1.0, **flat(state)}, 'named "", which is no node'),
        (lambda state: dict.fromkeys(state.nodes, (1, 0)), r'gave \(1, 0\) for node "b0.1"'),
        (lambda state: dict.fromkeys(state.nodes, np.nan), 'gave nan for node "b0.1"'),
        (lambda state: dict.fromkeys(state.nodes, 1e4), "gave 10000 .* voltage in pu"),
    ],
)
def test_a_bad_model_gets_an_error_that_names_it_and_the_state(tmp_path, model, message):
    blame = 'models: "mine", in the normal state, at 1 of the peak, '
    with pytest.raises(gridmend.InputError, match=blame + message):
        gridmend.validate(chain(tmp_path, [100]), levels=[1], models={"mine": model})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": flat}, "give each function a name"),
        ({"models": {"lossless": flat}}, "name of a built-in model"),
        ({"models": {"mine": 3}}, "Give a function"),
        ({"outages": -1}, "-1 cannot be used"),
        ({"outages": 0.5}, "0.5 cannot be used"),
        ({"outages": ["l11"]}, 'has no closed line or transformer "l11"|has no line "l11"'),
    ],
)
def test_bad_arguments_are_refused(tmp_path, options, message):
    with pytest.raises(gridmend.InputError, match=message):
        gridmend.validate(chain(tmp_path, [100]), **options)


def test_a_model_that_diverges_in_some_states_is_counted_and_a_series_serves(tmp_path):
    def fragile(state):
        value = 1j if "line.tie" in state.open else np.nan
        return pd.Series(value, [name.upper() for name in state.nodes])

    result = gridmend.validate(chain(tmp_path, [100]), levels=[1], models={"mine": fragile})
    assert result.verdicts.set_index("model").loc["mine", "not_converged"] == 1
    assert result.nodes.query("model == 'mine'")["error_pu"].abs().max() < 1e-5


@pytest.fixture(scope="module")
def decided(tmp_path_factory):
    """Both loads over the tie have 0.9490 pu in AC, and 0.9504 pu in the lossless model."""
    feeder = chain(tmp_path_factory.mktemp("chain"), [4520, 10000])
    models = {HOSTILE: flat, "=exact": by_its_own_equations}
    return gridmend.validate(feeder, levels=[1], models=models, outages="all")


@pytest.mark.slow
def test_the_cost_in_decisions_is_that_of_a_hand_calculation(decided):
    assert behind_one_ohm_pu(14520) < 0.95 < np.sqrt(1 - 14.52 / 150) < 0.951
    plans = decided.plans.set_index(["model", "line"])
    assert plans.loc["lossless", "restored_kw"].to_dict() == {"line.l1": 14520, "line.l2": 10000}
    assert plans.loc["lossless", "safe"].tolist() == [False, True]
    assert plans.loc[("lossless", "line.l1"), "violation"].startswith("undervoltage")
    assert plans.loc["ac_checked", "restored_kw"].tolist() == [10000, 10000]
    totals = decided.decisions.set_index("model")
    assert totals.loc["lossless", ["unsafe_plans", "vmin_margin_pu"]].tolist() == [1, 0.001]
    assert totals.loc[HOSTILE, "unsafe_plans"] == 1
    assert totals.loc[["=exact", "piecewise_linear", "ac_checked"], "unsafe_plans"].sum() == 0
    assert not totals[["unsafe_with_margin", "given_up_kw"]].to_numpy().any()


@pytest.mark.slow
def test_a_blanket_margin_gives_up_load_that_is_safe(tmp_path):
    """The margin for line.l1, at 0.9514 pu in the lossless model, is 0.002 pu.

    That also refuses line.l2, which is safe: 0.9501 pu in AC and 0.9514 pu in that model.
    """
    result = gridmend.validate(
        chain(tmp_path, [40, 14230]), levels=[1], configurations=0, outages=["l1", "b1-b2"]
    )
    row = result.decisions.set_index("model").loc["lossless"]
    assert (row.unsafe_plans, row.vmin_margin_pu, row.given_up_kw) == (1, 0.002, 2 * 14230)
    assert "gives up 28,460 kW" in " ".join(str(result).split())


@pytest.mark.slow
def test_a_plan_that_overloads_a_der_by_its_losses_stays_unsafe(tmp_path):
    """The diesel has 3,010 kW for a load of 3,000, and the ohm between them loses 30."""
    diesel = {"name": "g", "kind": "diesel", "bus": "far", "kw": 3010, "forming": True}
    feeder = chain(tmp_path, [3000], tie_at=1)
    text = feeder.read_text().replace("Line.ohm bus1=b0", "Line.ohm bus1=b1")
    feeder.write_text("\n".join(line for line in text.splitlines() if "Line.tie" not in line))
    scenario = {"feeder": str(feeder), "duration": "15min", "ders": [diesel | {"kva": 4000}]}
    result = gridmend.validate(scenario, levels=[1], outages=1)
    totals = result.decisions.set_index("model")[["unsafe_plans", "unsafe_with_margin"]]
    assert totals.loc["lossless"].tolist() == [1, 1]
    assert not totals.drop("lossless").to_numpy().any()
    assert result.plans["violation"][0].startswith("source kw at der.g")


@pytest.mark.slow
def test_a_folder_keeps_the_new_tables_and_the_names_of_models(decided, tmp_path):
    write_validation(decided, tmp_path)
    stored = read_validation(tmp_path)
    for name in ("nodes", "decisions", "plans", "profile"):
        pd.testing.assert_frame_equal(getattr(stored, name), getattr(decided, name))
    assert "\n'=exact," in (tmp_path / "decisions.csv").read_text()
    assert str(stored.trust) == str(decided.trust)
    assert "plan is unsafe in 1 of 2 outages" in Parsed(gridmend.report(tmp_path)).text
    assert {"voltage-by-distance", "error-distribution", "error-by-loading"} < {*stored.figures}


@pytest.mark.slow
def test_the_command_takes_a_model_from_a_file_and_spares_a_users_table(cli, tmp_path):
    shutil.copytree(ROOT / "tests/stored/release-9bce314/validation", "v")
    assert "An earlier release drew" in Parsed(gridmend.report("v")).text
    arguments = ("validate", chain(tmp_path, [100]), "--levels", "1", "-o", "v", "--force")
    Path("v/plans.csv").write_text("mine")
    assert "would overwrite your plans.csv" in cli(*arguments).err
    Path("v/plans.csv").unlink()
    assert 'Did you mean "taylor"' in cli(*arguments, "--model", f"{TAYLOR}:tailor").err
    assert "names no function" in cli(*arguments, "--model", TAYLOR).err
    printed = json.loads(cli(*arguments, "--model", f"fot={TAYLOR}:taylor", "--json").out)
    assert printed["verdicts"][-1]["model"] == "fot"
    assert printed["margins"][1]["moved_kw"] == 100


@pytest.mark.slow
def test_the_model_in_the_manual_runs():
    code = (ROOT / "docs/linearisation.md").read_text("utf-8").split("```python\n")[1]
    names = {}
    exec(code.partition("```")[0].replace('"tiny"', '"ieee13", levels=[1]'), names)
    errors_pu = names["result"].grades.set_index("model")["error_pu"]
    assert errors_pu["one step"] < errors_pu["lossless"] / 5
