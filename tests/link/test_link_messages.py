"""The messages, the channel, and what the devices do with orders."""

import json
import re
from pathlib import Path

import jsonschema
import numpy as np
import pytest

import gridmend
from gridmend import InputError, simulators
from gridmend.cosim.common.prepare import prepare
from gridmend.cosim.link.channel import Way
from gridmend.cosim.link.devices import Devices
from gridmend.cosim.link.mailbox import Checker
from gridmend.cosim.link.meters import Meters
from gridmend.cosim.link.outstations import LinkedPlant
from gridmend.cosim.link.schema import Command, Telemetry
from gridmend.feeders_dss.opendss.circuit import Circuit
from gridmend.scenarios.schema.communication import CommunicationSettings

DOCS = Path(__file__).parents[2] / "docs"
QUIET = {"feeder": "tiny", "duration": "30min", "communication": {}}
HEAD = {"version": 1, "device": "line.tie", "sequence": 1, "time_s": 0}


@pytest.fixture(scope="module")
def tiny():
    return prepare(QUIET, None, ())


class Field:
    """The plant's end of the link, with a sender that numbers its commands."""

    def __init__(self, tiny, *events):
        self.plant, self.sequence = LinkedPlant(*tiny, Circuit, 1.0), 0
        self.plant.begin_step(0, [{"kind": kind, "targets": [name]} for kind, name in events])
        self.scan = {report["device"]: report for report in self.plant.exchange(0.0, {})}

    def send(self, now_s, device, **fields):
        self.sequence += 1
        command = HEAD | {"device": device, "sequence": self.sequence} | fields
        return [r for r in self.plant.exchange(now_s, {"me": [command]}) if r["device"] == device]

    def done(self):
        while self.plant.next_s < 900:
            self.plant.exchange(self.plant.next_s, {})
        self.record = self.plant.finish()
        return [(round(60 * a["at_min"]), a["action"]) for a in self.record["actions"]]


def test_the_stored_schema_is_current_and_the_manual_lists_every_field():
    assert json.loads((DOCS / "message.schema.json").read_text()) == simulators.message_schema()
    page = (DOCS / "communication.md").read_text("utf-8")
    section = page.partition("\n## Messages")[2].partition("\n## ")[0]
    cells = " ".join(re.findall(r"^\| (`.*?) \|", section, re.M))
    assert set(re.findall(r"`(\w+)`", cells)) == {*Telemetry.model_fields, *Command.model_fields}


def test_telemetry_fits_the_schema_and_shows_what_scada_would(tiny):
    scan = Field(tiny, ("fault", "line.a12")).scan
    for report in scan.values():
        jsonschema.validate(json.loads(json.dumps(report)), simulators.message_schema())
    assert (scan["line.breaker_a"]["closed"], scan["line.breaker_a"]["passed_s"]) == (False, 0)
    assert "passed_s" not in scan["line.section_a"]
    assert scan["desk"]["damage"]["faulted"] == ["line.a12"]
    assert scan["load.b2"]["p_kw"] == pytest.approx([1000], rel=1e-3)
    assert scan["line.breaker_b"]["p_kw"] == pytest.approx([1000 / 3] * 3, rel=0.02)
    assert scan["line.section_a"]["v_pu"] == [0, 0, 0]


def test_a_device_keeps_to_the_time_the_expiry_and_the_number_of_an_order(tiny):
    field = Field(tiny)
    order = {"order": 2, "closed": False, "at_s": 20, "expires_s": 30}
    assert field.send(5, "line.section_a", **order)[0]["status"] == "accepted"
    assert field.send(6, "line.section_a", order=1, closed=True)[0]["order"] == 2
    assert field.plant.exchange(20, {})[0]["closed"] is False
    assert field.send(25, "line.section_a", **order)[0]["status"] == "done"
    late = field.send(40, "line.tie", order=3, closed=True, expires_s=39)
    assert (late[0]["status"], late[0]["closed"]) == ("expired", False)
    assert field.done() == [(20, "open")]
    assert sum(field.record["unserved_kwh"]) == pytest.approx(1000 * 880 / 3600)


def test_an_order_that_only_the_interlock_stops_counts_as_caused(tiny):
    field = Field(tiny)
    assert field.send(5, "line.tie", order=1, closed=True)[0]["status"] == "blocked"
    assert field.done() == [(5, "block_close")]
    assert field.record["caused_violations"] == ['topology: an interlock blocked "close line.tie"']


def test_an_offline_switch_hears_nothing_and_shows_a_crew_its_position_only_on_site(tiny):
    field = Field(tiny, ("offline", "line.section_a"))
    assert "line.section_a" not in field.scan
    assert field.send(5, "line.section_a", order=1, closed=False) == []
    (answer,) = field.send(10, "line.section_a", order=2, closed=False, by_hand=True)
    assert "closed" not in answer
    assert field.plant.next_s == 10 + 30 * 60


@pytest.mark.parametrize(
    ("kind", "change", "words"),
    [
        (Command, {"version": 2}, "`version` must be 1"),
        (
            Command,
            {"device": "line.tei"},
            '`device` is none of feeder tiny. Did you mean "line.tie',
        ),
        (
            Command,
            {"order": 1, "closed": "yes"},
            "`closed` is 'yes', but it should be a valid bool",
        ),
        (Command, {"order": 1, "close": True}, '`close` is no field. Did you mean "closed"'),
        (Command, {"closed": True}, "`order` is missing"),
        (Command, {"order": 1, "tap": 2}, "`tap` does not apply to this device"),
        (Command, {"time_s": 1.7e9}, "`time_s` lies ahead"),
        (Telemetry, {"v_pu": [1.0, float("nan"), 1.0]}, "`v_pu.1` is nan"),
        (Telemetry, {"p_kw": [5.0]}, "`p_kw` has 1 values, and this meter reads 3"),
        (
            Telemetry,
            {"device": "desk", "damage": {"faulted": ["l9"]}},
            '`damage.faulted` names "l9',
        ),
        (Telemetry, {"at_s": 3}, "`at_s` is no field"),
    ],
)
def test_a_wrong_message_is_named_with_its_sender_and_field(tiny, kind, change, words):
    checker = Checker(kind, devices := Devices(*tiny), Meters(devices))
    with pytest.raises(InputError, match=f"from Mine-0.radio about .*{re.escape(words)}"):
        checker.read({"Mine-0.radio": [HEAD | change]}, 10.0)


def test_the_channel_has_its_delay_loss_and_noise_and_repeats_with_its_seed():
    settings = CommunicationSettings(delay=["2s", "6s"], loss="25%", noise="2%")
    ways = [Way(settings, seed, 0) for seed in (1, 1, 2)]
    for way in ways:
        way.send(100.0, [{"sequence": k, "p_kw": [50.0], "tap": 3} for k in range(2000)])
    assert ways[0].arrived(102.0) == []
    first, again, other = (way.arrived(106.0) for way in ways)
    assert first == again != other and ways[0].next_s == np.inf
    assert len(first) == pytest.approx(1500, abs=60)  # three standard deviations
    assert [m["sequence"] for m in first] != sorted(m["sequence"] for m in first)
    assert np.std([message["p_kw"] for message in first]) == pytest.approx(1.0, rel=0.06)
    assert {message["tap"] for message in first} == {3}


def test_the_metered_share_and_the_listed_meters():
    link = {"metered": "50%", "meters": ["a3-a4"]}
    devices = Devices(*prepare(QUIET | {"communication": link}, None, ()))
    metered = [device for device in devices.values() if device.metered]
    assert sum(device.load is not None for device in metered) == 2
    assert sum(device.is_switch for device in metered) == 2
    assert {"line.a34", "vsource.source"} < {device.name for device in metered}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"events": [{"at": "0min", "offline": "a1-a2"}]}, "line.a12 has no link"),
        ({"events": [{"at": "0min", "online": "tie"}]}, "is already online"),
        ({"communication": {"loss": 10}}, "write 10%"),
        ({"communication": {"meters": ["a9"]}}, 'no load, line or transformer "a9"'),
    ],
)
def test_wrong_keys_are_explained(keys, words):
    with pytest.raises(InputError, match=words):
        gridmend.load_case(QUIET | keys)


def test_a_hazard_takes_the_radios_offline_that_it_reaches_and_implies_a_link():
    quake = {"kind": "earthquake", "at": "5min", "pga_g": 0.6, "damages": ["communication"]}
    for chance, struck in ((0, 0), (1, 4)):
        curves = {"communication": [[0.01, chance], [2, chance]]}
        hazards = [quake | {"equipment_curves": curves}]
        case = gridmend.load_case({"feeder": "tiny", "duration": "5h", "hazards": hazards})
        happened = [(event.at_min, event.kind) for event in case.events]
        assert happened == [(5, "offline")] * struck + [(245, "online")] * struck
        assert case.scenario.communication.loss == 0
