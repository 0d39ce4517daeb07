"""What a step brought on the link: its messages, its silent devices and the estimate's error."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...feeders_dss.grid.network import Network
from ...scenarios.case import Case
from ..common.messages import DESK, Message
from .run import Summary

_NO_MESSAGES = {"sent": 0, "received": 0, "late": 0, "repeated": 0}


class LinkLog:
    """Joins the accounts that the plant and the controller give of the link."""

    def __init__(self, case: Case, network: Network) -> None:
        self._case, self._network = case, network
        self._link: Message = {}
        self._errors: list[float] = []
        self.rows: list[Message] = []
        """The latest step's row of communication.csv; none without a link."""

    def add(self, step: int, record: Mapping[str, Any], decision: Mapping[str, Any]) -> None:
        self._link = link = record.get("link", {}) | decision.get("link", {})
        if not link:
            return
        field, centre = link["field"], link.get("centre", _NO_MESSAGES)
        forecast_kw = self._network.load_kva.real * self._case.forecast(step).load_scale
        row = {
            "telemetry_sent": field["sent"],
            "telemetry_received": centre["received"] if "centre" in link else None,
            "commands_sent": centre["sent"] if "centre" in link else None,
            "commands_received": field["received"],
            "late": field["late"] + centre["late"],
            "repeated": centre["repeated"],
            "silent": " ".join(link.get("silent", ())),
            "estimate_error": _error(link.get("estimate_kw"), record["demand_kw"]),
            "forecast_error": _error(forecast_kw, record["demand_kw"]),
        }
        self.rows = [row]
        self._errors += [] if row["estimate_error"] is None else [row["estimate_error"]]

    def added_to(self, summary: Summary) -> Summary:
        """The summary with the latest step's messages. Only both ends together know the lost."""
        for row in self.rows:
            lost = 0
            if row["commands_sent"] is not None:
                lost += row["telemetry_sent"] - row["telemetry_received"]
                lost += row["commands_sent"] - row["commands_received"]
            summary = replace(
                summary,
                messages_sent=summary.messages_sent
                + row["telemetry_sent"]
                + (row["commands_sent"] or 0),
                messages_lost=summary.messages_lost + lost,
                messages_late=summary.messages_late + row["late"],
                estimate_error=float(np.mean(self._errors)) if self._errors else None,
            )
        return summary

    def causes(self, told: list[Message] | None) -> list[Message] | None:
        """The controller's causes, after one for all other loads: they waited for the link."""
        if told is None or "silent" not in self._link:
            return told
        silent, waited_for = self._link["silent"], self._link["waited_for"]
        by_hand = [(verb, name) for verb, name in waited_for if name in silent]
        place, detail = None, "waits for its orders to arrive"
        if by_hand:
            verb, place = by_hand[0]
            detail = f'waits for "{verb} {place}", since {place} is silent'
            told = [group for group in told if group["cause"] != "switching"]
        elif waited_for:
            verb, place = waited_for[-1]
            detail = f'waits for "{verb} {place}"'
        elif silent:
            place = DESK if DESK in silent else silent[0]
            detail = f"waits for word from the field, since {place} is silent"
        loads = list(range(len(self._network.load_bus)))
        return [{"cause": "switching", "place": place, "detail": detail, "loads": loads}, *told]


def _error(expected_kw: Any, demand_kw: Any) -> float | None:
    """The sum of the loads' absolute errors, as a share of their demand."""
    if expected_kw is None or not (total_kw := np.abs(demand_kw).sum()):
        return None
    return float(np.abs(np.subtract(expected_kw, demand_kw)).sum() / total_kw)
