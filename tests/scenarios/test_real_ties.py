"""An added tie with a length is a line: it has impedance and a rating, and storms break it."""

import numpy as np
import pytest

import gridmend

FEEDER = """
New Circuit.c bus1=sub basekv=12.47
New LineCode.oh nphases=3 units=km r1=0.3 x1=0.4 r0=0.6 x0=1.2 c1=0 c0=0 normamps=250
New LineCode.bare nphases=3 r1=0.1 x1=0.2 r0=0.1 x0=0.2 c1=0 c0=0
New LineCode.single nphases=1 units=km r1=1 x1=1 r0=1 x0=1
New Line.a bus1=sub bus2=a linecode=oh length=3 units=km
New Line.b bus1=sub bus2=b linecode=bare length=13.123 units=kft
New Load.a bus1=a kv=12.47 kw=100
New Load.b bus1=b kv=12.47 kw=100
Set voltagebases=[12.47]
CalcVoltageBases
SetBusXY sub x=0 y=0
SetBusXY a x=3000 y=0
SetBusXY b x=0 y=4000
"""
STORM = {"kind": "hurricane", "at": "30min", "duration": "1h", "peak_wind_m_s": 95}
STORM |= {"offset_m": 30000}


@pytest.fixture
def load(tmp_path):
    (tmp_path / "f.dss").write_text(FEEDER)

    def load(tie, **keys):
        switches = {"add": [{"name": "tie", "between": "a-b", **tie}]}
        scenario = {"feeder": str(tmp_path / "f.dss"), "duration": "2h", "switches": switches}
        return gridmend.load_case(scenario | keys)

    return load


@pytest.mark.parametrize(
    ("tie", "ohm", "rating_a"),
    [
        ({"linecode": "OH"}, 5 * (0.3 + 0.4j), 250),
        ({"linecode": "oh", "rating_a": 90}, 5 * (0.3 + 0.4j), 90),
        ({"linecode": "bare"}, 5000 / 304.8 * (0.1 + 0.2j), None),  # its lines are in kft
        ({"r_ohm": 2, "x_ohm": 3}, 2 + 3j, None),
    ],
)
def test_a_tie_has_the_impedance_of_its_length(load, tmp_path, tie, ohm, rating_a):
    case = load({"length_m": 5000, **tie})
    case.save(tmp_path / "saved")
    for loaded in (case, gridmend.load_case(tmp_path / "saved" / "scenario.yaml")):
        line = next(e for e in loaded.feeder.elements if e.name == "line.tie")
        z_ohm = np.linalg.inv(line.y_siemens[:3, :3])
        assert z_ohm[0, 0] - z_ohm[0, 1] == pytest.approx(ohm)
        assert (line.length_m, line.rating_a) == (pytest.approx(5000), rating_a)
        assert line.normally_open and "line.tie" in loaded.operable and not loaded.warnings


def test_a_storm_breaks_a_tie_with_a_length_and_one_without_gets_a_warning(load):
    def broken(case):
        return {name for event in case.events for name in event.targets}

    real, free = (load(tie, hazards=[STORM]) for tie in ({"length_m": 5000, "linecode": "oh"}, {}))
    assert broken(real) == {"line.a", "line.b", "line.tie"}
    assert broken(free) == {"line.a", "line.b"}
    assert "5.0 km apart, but it has no impedance" in str(free.warnings[0])


def test_a_line_that_withstands_twice_the_wind_survives_it(load):
    case = load({}, hazards=[STORM], geography={"strengths": {"sub-a": 3}})
    assert {name for event in case.events for name in event.targets} == {"line.b"}


@pytest.mark.parametrize(
    ("tie", "message"),
    [
        ({"length_m": 9, "linecode": "ho"}, 'no line code "ho". Choose one such as oh, bare'),
        ({"length_m": 9, "linecode": "single"}, "has 1 conductors, and this switch 3"),
        ({"linecode": "oh"}, "needs length_m"),
        ({"length_m": 9, "linecode": "oh", "r_ohm": 1}, "Give one of the two"),
        ({"length_m": "5km", "linecode": "oh"}, "Leave the unit out"),
    ],
)
def test_a_conductor_that_does_not_fit_is_refused(load, tie, message):
    with pytest.raises(gridmend.InputError, match=message) as error:
        load(tie)
    assert len(error.value.problems) == 1
