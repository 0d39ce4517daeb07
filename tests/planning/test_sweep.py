"""A sweep's table against hand calculations, and its refusals."""

import json
from importlib import metadata

import pytest
from planned_feeders import two_feeders
from scipy import stats

import gridmend

FAULT = [{"at": "0min", "fault": "a1"}]


@pytest.mark.slow
def test_a_row_for_each_run_and_a_column_for_each_key(cli, tmp_path):
    scenario = two_feeders(tmp_path, events=FAULT, duration="2h")
    (tmp_path / "s.yaml").write_text(json.dumps(scenario))
    grid = ["--grid", "loads.scale=0.5,1", "--grid", "switches.manual=[],[tie]"]
    assert "It depends most on" in cli("sweep", "s.yaml", *grid, "-o", "out").words
    result = gridmend.open_sweep("out")
    found = result.table[["loads.scale", "switches.manual", "unserved_kwh"]].to_numpy().tolist()
    assert found == [[0.5, "[]", 100], [0.5, "[tie]", 400], [1, "[]", 200], [1, "[tie]", 800]]
    versions = json.loads((result.folder / "study.json").read_text())["versions"]
    assert versions["highspy"] == metadata.version("highspy")
    assert (result.folder / "report.html").is_file() and result.figures == ("key-1", "key-2")


@pytest.mark.slow
def test_a_hazard_is_swept_with_intervals_of_cost(tmp_path):
    hazards = [{"kind": "earthquake", "pga_g": 0.4}]
    scenario = two_feeders(tmp_path, hazards=hazards, duration="1h")
    grid = {"hazards[0].pga_g": [0.01, 0.4]}
    result = gridmend.sweep(scenario, tmp_path / "out", grid=grid, strategies="none", n=3)
    calm, shaken = (rows for _, rows in result.table.groupby("hazards[0].pga_g"))
    assert calm["unserved_kwh"].sum() == 0 < shaken["outage_cost"].std()
    high = stats.ttest_1samp(shaken["outage_cost"], 0).confidence_interval().high
    assert result.summary["outage_cost_high"].tolist() == pytest.approx([0, high])


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        (None, "at least one key"),
        ({"loads.scale": 2}, "give a list"),
        ({"loads.scale": [1, "1.0"]}, "given twice"),
        ({"loads.scal": [1]}, 'grid: loads.scal: unknown key. Did you mean "scale"'),
    ],
)
def test_a_bad_grid_is_refused_before_anything_is_written(tmp_path, grid, message):
    with pytest.raises(gridmend.InputError, match=message):
        gridmend.sweep("tiny", tmp_path / "out", grid=grid)
    assert not (tmp_path / "out").exists()
