"""What changes on a feeder from moment to moment."""

from __future__ import annotations

from dataclasses import dataclass

from .model import Floats


@dataclass(frozen=True, eq=False)
class Conditions:
    """Demand and weather during one period."""

    load_scale: Floats
    """For each load, its scheduled demand as a multiple of the file's kW and kvar."""
    available_kw: Floats
    """For each DER, the most that it can give: its rating, or what sun or wind allow."""
