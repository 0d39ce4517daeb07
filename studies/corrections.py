"""The results that each release corrected, which `replay` names when an older run differs."""

from __future__ import annotations

import re

CORRECTIONS = {
    "0.1.0": (
        "four-wire networks, high legs and single-phase devices are modelled as they are",
        "loads, shapes, storage, smart inverters, capacitors and taps behave as in OpenDSS",
        "under `none`, crews close nothing towards a fault that is not yet cut clear",
        "the controller keeps what protection leaves on, and searches in a new way",
    ),
    "0.2.0": (
        "under `none`, a fault on a dead feeder trips its own device, and crews count on no tie",
        "the controller may cause no overvoltage at a customer, and overload no service",
        "cold loads come back, and the feeder returns to normal",
        "with slow switches, an unreported fault is located by its first trip",
        "a transfer by manual switches interrupts its load for the minutes that it takes",
        "only breakers, reclosers and fuses clear faults, and their pickups and earthing bind",
        "`mpc` rations stored energy over the whole outage, and a generator's fuel runs out",
        "an island takes several load steps within a step",
        "the search goes on where limits bind",
        "crews reconnect repaired lines under a strategy of your own",
        "manual switches wait for wind and water, and remote ones restore ahead of them",
        "autotransformers, ratings, times, workbooks and hazard files are read as they are meant",
        "a solve of your own with HiGHS, earlier in the process, no longer ends in fallbacks",
    ),
}
"""The corrections of each release, each as a clause. docs/upgrading.md has them in full."""


def corrections_since(version: str) -> list[str]:
    """A sentence for each later release that corrected a result."""
    return [
        f"gridmend {release} corrected results since the run was stored: {'; '.join(clauses)}."
        for release, clauses in CORRECTIONS.items()
        if _numbers(release) > _numbers(version)
    ]


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:3]]
