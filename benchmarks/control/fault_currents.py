"""Fault currents beside the published ones for IEEE 13, and beside pandapower's.

A breaker is put at each bus, with nothing behind it, and `inspect` gives its fault currents.
"""

from __future__ import annotations

import argparse
import tempfile
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

import gridmend

from benchmarks.common.harness import print_table

PUBLISHED_KA = {
    **{"632": 4.80, "633": 4.15, "645": 3.41, "646": 3.05, "671": 3.35, "692": 3.35},
    **{"675": 3.12, "680": 2.91, "684": 2.62, "652": 1.79, "611": 1.85},
}
"""W. H. Kersting and G. Shirek, "Short circuit analysis of IEEE test feeders", 2012, as quoted in
the repository ranjanranjan21/-DSDR-IEEE13-PowerFactory."""
VOLTAGE_FACTOR = 1.1


def ieee13_ka(folder: Path) -> dict[str, float]:
    """The greatest fault currents, with the published transformer of 1 + j8 % on 5 MVA."""
    feeder = gridmend.load_case({"feeder": "ieee13", "duration": "1h"}).feeder
    lines = [feeder.script.text(), "Edit Transformer.sub xhl=8 %loadloss=1"]
    for bus in PUBLISHED_KA:
        numbers = feeder.buses[bus].nodes
        nodes = "".join(f".{number}" for number in numbers)
        ends = f"phases={len(numbers)} bus1={bus}{nodes} bus2=at{bus}{nodes}"
        lines += [f"New Line.at{bus} {ends} switch=yes", f"New Relay.{bus} line.at{bus}"]
    (folder / "ieee13.dss").write_text("\n".join([*lines, "CalcVoltageBases"]))
    found = gridmend.inspect(folder / "ieee13.dss").devices.set_index("device")["max_fault_a"]
    return {bus: found[f"line.at{bus}"] / 1e3 for bus in PUBLISHED_KA}


def beside_pandapower(net: Any) -> pd.DataFrame:
    """The kA of three-phase and two-phase faults at each bus of a network, by both programs.

    gridmend's are multiplied by the voltage factor c = 1.1. IEC 60909 also corrects the impedance
    of each transformer, which is done here to the network that gridmend reads.
    """
    import pandapower as pp
    from pandapower.shortcircuit import calc_sc

    buses, expected = list(net.bus.index), {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for fault in ("3ph", "2ph"):
            calc_sc(net, fault=fault, case="max")
            expected[fault] = net.res_bus_sc["ikss_ka"][buses].to_numpy()
    x_pu = (net.trafo["vk_percent"] ** 2 - net.trafo["vkr_percent"] ** 2) ** 0.5 / 100
    for column in ("vk_percent", "vkr_percent"):
        net.trafo[column] *= 0.95 * VOLTAGE_FACTOR / (1 + 0.6 * x_pu)
    net.switch["name"] = pd.Series({k: f"s{k}" for k in net.switch.index}, dtype=object)
    net.switch["type"] = "LBS"
    for bus in buses:
        behind = pp.create_bus(net, net.bus.at[bus, "vn_kv"])
        pp.create_switch(net, bus, behind, "b", type="CB", name=f"at{bus}")
    found = gridmend.inspect(net).devices.set_index("device").loc[[f"line.at{b}" for b in buses]]
    ours = VOLTAGE_FACTOR / 1e3 * found[["max_fault_a", "min_fault_a"]].to_numpy().T
    return pd.DataFrame(expected | {"ours_3ph": ours[0], "ours_2ph": ours[1]}, buses)


def oberrhein() -> Any:
    """mv_oberrhein without its PV and on neutral taps, from grids of 1,000 MVA at 1 pu."""
    from pandapower.networks import mv_oberrhein

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        net = mv_oberrhein()
    net.sgen["in_service"], net.trafo["tap_pos"] = False, net.trafo["tap_neutral"]
    net.ext_grid[["vm_pu", "s_sc_max_mva", "rx_max"]] = 1.0, 1000.0, 0.1
    return net


def main() -> None:
    argparse.ArgumentParser(description=__doc__.partition("\n")[0]).parse_args()
    with tempfile.TemporaryDirectory() as folder:
        found = ieee13_ka(Path(folder))
    print_table(
        ("IEEE 13, bus", "Published (kA)", "gridmend (kA)", "Difference (%)"),
        [
            (bus, f"{ka:.2f}", f"{found[bus]:.3f}", f"{100 * (found[bus] / ka - 1):+.1f}")
            for bus, ka in PUBLISHED_KA.items()
        ],
    )
    both = beside_pandapower(oberrhein())
    errors = {fault: 100 * (both[f"ours_{fault}"] / both[fault] - 1) for fault in ("3ph", "2ph")}
    print_table(
        ("mv_oberrhein, fault", "Buses", "Least difference (%)", "Greatest difference (%)"),
        [(fault, len(e), f"{e.min():+.2f}", f"{e.max():+.2f}") for fault, e in errors.items()],
    )


if __name__ == "__main__":
    main()
