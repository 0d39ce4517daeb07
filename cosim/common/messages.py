"""Arrays and operations as the JSON-serialisable data that the simulators exchange."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from ...feeders_dss.operation.interlocks import Operation
from ...feeders_dss.operation.solution import Flows
from ...feeders_dss.typing import Bools, Complexes, Floats

Message = dict[str, Any]
DESK = "desk"
"""The outage desk: the device on the link that passes on what crews and customers report."""


def to_list(values: Floats, known: Bools) -> list[float | None]:
    """Turns an array into a list with None for what is unknown, since JSON has no NaN."""
    pairs = zip(values.tolist(), known.tolist(), strict=True)
    return [value if is_known else None for value, is_known in pairs]


def to_array(values: list[float | None]) -> Floats:
    return np.array(values, float)


def powers_message(kva: Complexes | None) -> list[list[float]] | None:
    return None if kva is None else [kva.real.tolist(), kva.imag.tolist()]


def read_powers(message: list[list[float]] | None) -> Complexes | None:
    return None if message is None else np.array(message[0]) + 1j * np.array(message[1])


def number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def plain(value: Any) -> Any:
    """Nested data, with numpy's numbers as Python's and None for those that JSON lacks."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return number(value) if isinstance(value, float) else value


def operation_message(operation: Operation) -> Message:
    return asdict(operation)


def read_operation(message: Mapping[str, Any]) -> Operation:
    return Operation(message["verb"], message["name"], message["by"])


def flows_message(flows: Flows) -> Message:
    return {
        "v_pu": flows.v_pu.tolist(),
        "p_kw": flows.inlet_kva.real.tolist(),
        "q_kvar": flows.inlet_kva.imag.tolist(),
        "loss_kw": flows.loss_kw,
    }
