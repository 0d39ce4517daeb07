"""A district that is decided area by area gets the plans of the whole network."""

import numpy as np
import pytest
import small_districts as districts
from oracle import compiled, voltages_pu
from small_districts import SECTION_KW

import gridmend
from gridmend.feeders_dss.grid.network import Network
from gridmend.feeders_dss.grid.sectors import Sectors

from benchmarks import referee

ALL_KW = 30 * SECTION_KW
OWN_NODES = 42
"""The nodes of one substation: 14 buses of three phases."""


def planned(folder, *faults, keys=None, **kind):
    events = [{"at": 0, "fault": f"line.{name}"} for name in faults]
    return gridmend.plan(districts.scenario(folder, events, keys=keys, **kind))


@pytest.mark.parametrize(
    ("backbone", "most_nodes", "sizes"),
    [
        (False, 60, [42] * 5),
        (True, 60, [3] + [42] * 5),
        (True, 1000, [213]),
    ],
)
def test_a_district_divides_at_its_sources_and_below_a_backbone(
    tmp_path, backbone, most_nodes, sizes
):
    case = gridmend.load_case(districts.scenario(tmp_path, [], backbone=backbone))
    assert sorted(Sectors(Network(case.feeder), most_nodes).nodes) == sizes


@pytest.mark.parametrize("backbone", [False, True])
def test_a_fault_is_decided_in_its_substation_and_holds_in_the_whole(tmp_path, backbone):
    plan = planned(tmp_path, "s2a_l1", backbone=backbone)
    assert (plan.facts["areas"], plan.facts["area_nodes"]) == (1, OWN_NODES + 3 * backbone)
    assert plan.served_kw == pytest.approx(ALL_KW - SECTION_KW)
    closed = (tmp_path / "district.dss").read_text().replace("open line", "close line")
    dss = compiled("\n".join([closed, *(f"open {name} 1" for name in plan.state.open), "solve"]))
    live_pu = [v_pu for v_pu in voltages_pu(dss).values() if v_pu > 0.5]
    assert plan.sheet.iloc[-1]["vmin_pu"] == pytest.approx(min(live_pu), abs=1e-4)


def test_separate_outages_are_separate_areas(tmp_path):
    plan = planned(tmp_path, "s0a_l1", "s3b_l1")
    assert plan.facts["areas"] == 2
    assert plan.served_kw == pytest.approx(ALL_KW - 2 * SECTION_KW)


def test_an_area_widens_where_only_a_neighbour_can_give_supply(tmp_path):
    plan = planned(tmp_path, "s2a_l0", "s2b_l0")
    assert plan.facts["area_nodes"] > OWN_NODES
    assert plan.served_kw == pytest.approx(ALL_KW - 2 * SECTION_KW)
    assert plan.facts["gap_kw"] == 0


def test_damage_on_the_backbone_is_decided_as_a_whole(tmp_path):
    events = [{"at": 0, "trip": "vsource.source"}]
    plan = gridmend.plan(districts.scenario(tmp_path, events, backbone=True))
    assert "above the sectors" in plan.facts["whole_network"]
    assert plan.served_kw == 0


def test_neighbours_take_no_more_than_their_supply_lines_carry(tmp_path):
    """A substation draws 15.2 A at 69 kV. Its line has room for one more section, not for two."""
    limits = {"ratings_a": {f"line.in{s}": 19 if s in (2, 4) else 16 for s in range(5)}}
    plan = planned(tmp_path, "s3a_l0", "s3b_l0", backbone=True, keys={"limits": limits})
    assert plan.safe
    assert plan.served_kw == pytest.approx(ALL_KW - 4 * SECTION_KW)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 3, 9])
def test_a_storm_by_areas_does_no_harm_and_loses_no_more_than_as_a_whole(tmp_path, seed):
    runs = [
        gridmend.run(districts.storm(seed, tmp_path, nodes), tmp_path / str(nodes), report=False)
        for nodes in (60, 10_000)
    ]
    by_areas, whole = (run.summary.weighted_unserved_kwh for run in runs)
    assert by_areas <= 1.005 * whole
    verdict = referee.judge(tmp_path / "60", tmp_path / "district.dss")
    assert verdict.charges == []
    assert verdict.voltage_difference_pu < 1e-3
    assert np.sum(runs[0].actions["by"] == "controller") > 0
