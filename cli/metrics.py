"""The metrics of a run, in words."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from .terminal import count

if TYPE_CHECKING:
    from ..cosim.results.metrics import Metrics


def metric_lines(metrics: Metrics) -> Iterator[tuple[str, str]]:
    """The label and the text of each metric that applies to a run."""
    if metrics.outage_cost is not None:
        yield "Outage cost", f"{metrics.outage_cost:,.0f}"
    if metrics.recorded_customer_min is not None:
        recorded = f"{metrics.recorded_customer_min:,.0f} recorded"
        yield "Customer-minutes", f"{metrics.customer_min:,.0f} simulated, {recorded}"
    if metrics.onset_min is None:
        return
    if metrics.caidi_min is not None:
        indices = (
            f"SAIDI {metrics.saidi_min:,.1f} min, SAIFI {metrics.saifi:.2f}, "
            f"CAIDI {metrics.caidi_min:,.1f} min; {count(metrics.customers, 'customer')}"
        )
        if metrics.customers_out_at_end:
            indices += f", {round(metrics.customers_out_at_end, 1):,.10g} still out at the end"
        yield "Interruptions", indices
    elif metrics.customers:
        yield "Interruptions", "none of more than five minutes"
    if metrics.maifi:
        yield "Momentary", f"MAIFI {metrics.maifi:.2f}, for interruptions of five minutes or less"
    if metrics.time_to_90_min is None:
        yield "90 % restored", "not by the end of the run"
    elif metrics.time_to_90_min:
        yield "90 % restored", f"after {metrics.time_to_90_min:,.1f} min"
    else:
        yield "90 % restored", "at once"
    if metrics.critical_loads:
        loads = count(metrics.critical_loads, "load")
        yield "Critical outage", f"{metrics.critical_outage_min:,.1f} min, summed over {loads}"
