"""Changes to variables that last for one solve."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.core as pyo


@contextmanager
def fractional(variables: list[Any]) -> Iterator[None]:
    domains = [variable.domain for variable in variables]
    for variable in variables:
        variable.domain = pyo.UnitInterval if variable.is_binary() else pyo.Reals
    try:
        yield
    finally:
        for variable, domain in zip(variables, domains, strict=True):
            variable.domain = domain


@contextmanager
def pinned(pins: Iterable[tuple[Any, float]]) -> Iterator[None]:
    pins = list(pins)
    bounds = [variable.bounds for variable, _ in pins]
    for variable, value in pins:
        variable.bounds = (value, value)
    try:
        yield
    finally:
        for (variable, _), own in zip(pins, bounds, strict=True):
            variable.bounds = own
