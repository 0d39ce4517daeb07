"""Convert a MATPOWER case to a script that has the same power flow."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ..errors import InputError, Problem
from ..script.script import Script
from .balanced_writer import BalancedNetwork, UnitLimits
from .matpower_parser import COLUMNS, MatpowerCase, parse_case

_PV, _REFERENCE, _ISOLATED = 2, 3, 4
_MAY_BE_INFINITE = ("QMAX", "QMIN", "PMAX", "PMIN", "VMAX", "RATE_A", "RATE_B", "RATE_C")
_FREQUENCY_HZ = 60.0  # a case is in per unit, so any frequency gives the same flows


def convert_matpower(text: str, name: str, path: str, checksums: Mapping[str, str]) -> Script:
    network = BalancedNetwork(name, path, _FREQUENCY_HZ, "MATPOWER")
    converter = _Converter(parse_case(text, path), network)
    converter.add_buses()
    converter.add_branches()
    converter.add_generators()
    return converter.network.script(checksums)


class _Converter:
    def __init__(self, case: MatpowerCase, network: BalancedNetwork) -> None:
        self.case = case
        self.network = network
        self.buses: dict[float, dict[str, float]] = {}
        base_mva = np.ravel(case.values["baseMVA"])
        if base_mva.size != 1 or not base_mva[0] > 0:
            raise self.refusal("mpc.baseMVA must be one number above zero. Correct it.")
        self.base_kva = 1000 * float(base_mva[0])
        if "dcline" in case.ignored:
            network.warn("mpc.dcline cannot be converted and is left out.")

    def add_buses(self) -> None:
        for row in self.rows("bus"):
            if row["BUS_I"] in self.buses:
                raise self.refusal(f"bus {row['BUS_I']:.0f} is listed twice. Remove one row.")
            self.buses[row["BUS_I"]] = row
            if row["BUS_TYPE"] == _ISOLATED:
                continue
            if row["BASE_KV"] <= 0:
                raise self.refusal("this bus has no baseKV. Give its nominal voltage in kV.")
            bus = self.network.bus(f"{row['BUS_I']:.0f}", row["BASE_KV"])
            if row["PD"] or row["QD"]:
                self.network.load(f"s{bus}", bus, 1000 * complex(row["PD"], row["QD"]))
            self.network.shunt(f"shunt{bus}", bus, 1000 * complex(row["GS"], -row["BS"]))

    def add_branches(self) -> None:
        for number, row in enumerate(self.rows("branch"), 1):
            first, second = self.bus(row["F_BUS"]), self.bus(row["T_BUS"])
            if first is None or second is None:
                continue
            if first == second or row["TAP"] < 0:
                raise self.refusal("a branch needs two different buses, and a TAP of 0 or more.")
            self.network.branch(
                f"l{number}",
                (first, second),
                self.base_kva,
                complex(row["BR_R"], row["BR_X"]),
                b_pu=row["BR_B"],
                tap=row["TAP"] or 1.0,
                rating_kva=1000 * row["RATE_A"],
                emergency_kva=1000 * (row["RATE_C"] or row["RATE_B"]),
                closed=row["BR_STATUS"] > 0,
                shift_degree=row["SHIFT"],
            )

    def add_generators(self) -> None:
        supplied = set()
        for number, row in enumerate(self.rows("gen"), 1):
            bus = self.bus(row["GEN_BUS"])
            if bus is None or row["GEN_STATUS"] <= 0 or bus in supplied:
                continue
            place = self.buses[row["GEN_BUS"]]
            if place["BUS_TYPE"] == _REFERENCE:
                supplied.add(bus)
                self.network.source(f"source_{bus}", bus, row["VG"], place["VA"])
            elif row["PG"] < 0 and place["BUS_TYPE"] != _PV:  # a dispatchable load
                self.network.load(f"g{number}", bus, -1000 * complex(row["PG"], row["QG"]))
            else:
                kva = 1000 * complex(row["PG"], row["QG"])
                voltage_pu = row["VG"] if place["BUS_TYPE"] == _PV else None
                self.network.generator(f"g{number}", bus, kva, _limits(row), voltage_pu)
        self.network.line_number = None
        if not supplied:
            raise self.refusal("no bus of type 3 has a generator in service. Add the substation.")

    def rows(self, matrix: str) -> Iterator[dict[str, float]]:
        """Each row by column name, with infinite ratings as zero: MATPOWER's "no limit"."""
        values, columns = np.atleast_2d(self.case.values[matrix]), COLUMNS[matrix]
        lines = self.case.row_lines.get(matrix, [])
        for index, cells in enumerate(values.tolist() if values.size else ()):
            self.network.line_number = lines[index] if index < len(lines) else None
            if len(cells) < len(columns):
                raise self.refusal(f"mpc.{matrix} needs {len(columns)} columns. Add the rest.")
            row = dict(zip(columns, cells, strict=False))
            for column, value in row.items():
                if not math.isfinite(value) and column not in _MAY_BE_INFINITE:
                    raise self.refusal(f"{column} is {value}. Give it a finite number.")
            unlimited = [c for c in row if c.startswith("RATE") and not math.isfinite(row[c])]
            yield row | dict.fromkeys(unlimited, 0.0)

    def bus(self, number: float) -> str | None:
        """The name of a bus, or None if the bus is isolated."""
        if number not in self.buses:
            raise self.refusal(f"mpc.bus has no bus {number:g}. Add it, or correct this row.")
        return None if self.buses[number]["BUS_TYPE"] == _ISOLATED else f"{number:.0f}"

    def refusal(self, message: str) -> InputError:
        return InputError(Problem(message, self.network.path, self.network.line_number))


def _limits(row: Mapping[str, float]) -> UnitLimits:
    """The limits of a generator. Without a finite PMAX, it is rated at what it gives."""
    max_kw = 1000 * (row["PMAX"] if math.isfinite(row["PMAX"]) else row["PG"])
    max_kvar = 1000 * max(abs(row["QMAX"]), abs(row["QMIN"]))
    if not math.isfinite(max_kvar):
        return UnitLimits(max_kw, min_kw=_least_kw(row))
    return UnitLimits(max_kw, math.hypot(max_kw, max_kvar), _least_kw(row), max_kvar)


def _least_kw(row: Mapping[str, float]) -> float | None:
    return 1000 * row["PMIN"] if 0 < row["PMIN"] < math.inf else None
