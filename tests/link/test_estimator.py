"""The estimate of the loads, against hand calculations and pandapower's state estimation."""

import re
import warnings

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from pandapower.estimation import estimate

from gridmend.cosim.common.prepare import prepare
from gridmend.cosim.link.devices import Devices
from gridmend.cosim.link.estimator import Estimator
from gridmend.cosim.link.meters import Meters
from gridmend.cosim.link.schema import Telemetry
from gridmend.feeders_dss.grid.state import State
from gridmend.feeders_dss.linear.lindistflow import LinearModel
from gridmend.feeders_dss.opendss.circuit import Circuit
from gridmend.feeders_dss.operation.controls import LocalControls
from gridmend.scenarios.profiles.forecast_errors import ForecastErrors

NOISE = 0.02


class Bench:
    def __init__(self, feeder, errors, meters=()):
        link = {"metered": 0, "meters": list(meters)}
        case, self.network = prepare(
            {"feeder": feeder, "duration": "1h", "communication": link}, None, ()
        )
        self.forecast, self.circuit = case.forecast(0), Circuit(self.network, LocalControls())
        self.state = State.normal(case.feeder, self.forecast)
        meters, streams = Meters(Devices(case, self.network)), case.schedule.load_streams
        model = LinearModel(self.network)
        self.estimator = Estimator(model, meters, self.circuit.solve, streams, errors, NOISE)

    def fit(self, readings):
        head = {"version": 1, "sequence": 1, "time_s": 0}
        reports = [Telemetry(device=name, **head, **fields) for name, fields in readings.items()]
        return self.estimator.fit(self.state, self.forecast, reports)


def test_a_metered_load_is_the_mean_of_forecast_and_readings_by_their_weights():
    """Two readings of 2 % weigh 2 / 0.02^2 = 5,000, and a forecast of 5 % weighs 400."""
    bench = Bench("tiny", ForecastErrors(0.05, independent=1.0), ["load.a2"])
    assert bench.fit({"load.a2": {"p_kw": [816.0], "q_kvar": [306.0]}})
    assert bench.estimator.factors() == pytest.approx([1 + 0.02 * 5000 / 5400, 1, 1, 1], abs=2e-4)
    spread = bench.estimator.spread(np.arange(4), np.ones(4))
    assert spread == pytest.approx([5400**-0.5, 0.05, 0.05, 0.05], rel=0.03)


def test_an_error_that_is_common_and_persists_reaches_other_loads_and_later_steps():
    bench = Bench("tiny", ForecastErrors(0.1, correlation=0.5), ["load.a2"])
    bench.fit({"load.a2": {"p_kw": [880.0], "q_kvar": [330.0]}})
    assert bench.estimator.factors() == pytest.approx([1.1] * 4, abs=0.003)
    bench.estimator.advance(1)
    assert bench.estimator.factors() == pytest.approx([1 / (1 - 0.5 / 11)] * 4, abs=0.003)


def test_meters_overrule_a_forecast_that_is_wrongly_declared_exact():
    bench = Bench("tiny", ForecastErrors(), ["load.a2"])
    assert bench.fit({"load.a2": {"p_kw": [816.0], "q_kvar": [294.0]}})
    assert bench.estimator.factors()[0] == 1
    assert bench.fit({"load.a2": {"p_kw": [1040.0], "q_kvar": [390.0]}})
    assert bench.estimator.factors()[0] == pytest.approx(1.3, abs=0.01)


def test_readings_of_another_topology_are_left_out():
    bench = Bench("tiny", ForecastErrors(0.1), ["tie"])
    assert not bench.fit({"line.tie": {"p_kw": [300.0] * 3, "q_kvar": [100.0] * 3}})
    assert bench.estimator.factors() == pytest.approx([1] * 4)
    assert bench.estimator.errors == ForecastErrors(0.1)


@pytest.mark.slow
def test_the_estimate_agrees_with_pandapowers_on_a_balanced_network():
    """Both get the same noisy flows, and the forecasts with a deviation of 15 %.

    pandapower lets a load's kvar stray apart from its kW, so the two cannot agree exactly.
    """
    net, random, lines = (
        pandapower.networks.case33bw(),
        np.random.default_rng(3),
        [1, 5, 12, 17, 21, 24, 28],
    )
    net.line["name"] = [f"l{k}" for k in net.line.index]
    net.line = net.line[net.line["in_service"]]
    bench = Bench(net, ForecastErrors(0.15, independent=1.0), [f"line.l{k}" for k in lines])
    net.load["scaling"] = 1 / (1 + 0.15 * random.standard_normal(len(net.load)))
    pp.runpp(net, numba=False)
    true_pu, readings = net.res_bus["vm_pu"].to_numpy(), {}
    pp.create_measurement(net, "v", "bus", 1.0, 1e-5, 0)
    for k in lines:
        flows = net.res_line.loc[k, ["p_from_mw", "q_from_mvar"]] * random.normal(
            1, NOISE / 3**0.5, 2
        )
        p_kw, q_kvar = ([1e3 * mw / 3] * 3 for mw in flows)
        readings[f"line.l{k}"] = {"p_kw": p_kw, "q_kvar": q_kvar}
        for kind, mw in zip("pq", flows, strict=True):
            pp.create_measurement(net, kind, "line", mw, NOISE / 3**0.5 * mw, k, side="from")
    for load in net.load.itertuples():
        for kind, mw in (("p", load.p_mw), ("q", load.q_mvar)):
            pp.create_measurement(net, kind, "bus", mw, 0.15 * mw, load.bus)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of pandas, within pandapower
        estimate(net)

    def voltages():
        scale = bench.estimator.factors()
        ac = bench.circuit.solve(bench.state, type(bench.forecast)(scale, np.zeros(0)))
        return ac.v_pu[[bench.network.live_nodes(bus)[0] for bus in bench.network.bus_names]]

    order = [int(re.search(r"\d+", bus)[0]) for bus in bench.network.bus_names]
    forecast_pu = voltages()
    assert bench.fit(readings)
    theirs_pu, true_pu = net.res_bus_est["vm_pu"].to_numpy()[order], true_pu[order]
    ours_kw = bench.network.load_kva.real * bench.estimator.factors()
    theirs_kw = 1e3 * net.res_bus_est["p_mw"].to_numpy()[order][bench.network.load_bus]
    assert np.abs(voltages() - true_pu).max() < 1e-3
    assert np.abs(voltages() - theirs_pu).max() < 5e-4 < np.abs(forecast_pu - theirs_pu).max() / 4
    assert np.abs(ours_kw - theirs_kw).sum() < 0.02 * theirs_kw.sum()
