"""Marks as `slow` the tests that `pytest -m "not slow"` leaves out.

A test is slow if it has that mark, reads the shared folder, or stands in tests/slow_tests.txt.
`pytest --relist-slow` measures the tests that it runs, and renews their lines of that list.
"""

import os
import time
from collections import defaultdict
from pathlib import Path
from statistics import mean

import pytest
from shared_data import needs_shared

LIST = Path(__file__).parents[1] / "slow_tests.txt"
HEAD = "# Written by `pytest --relist-slow`. See support/quick_tier.py.\n"
CASE_S, FUNCTION_S, FIXTURE_S = 0.22, 2.0, 0.7
"""A quick test takes at most this processor time: for each case, for all, and for a fixture."""
SAMPLE_S = 1.2
"""A module keeps its cheapest tests up to this total in any case, so that no area drops out."""


def function_of(nodeid):
    return nodeid.partition("[")[0].removeprefix("tests/")


def slow_functions(costs):
    """`costs` has a row for each case: its function, its seconds, and those of its fixtures."""
    cases, fixtures_s, sampled_s = defaultdict(list), defaultdict(float), defaultdict(float)
    for function, seconds, fixture_s in costs:
        cases[function].append(seconds)
        fixtures_s[function] = max(fixtures_s[function], fixture_s)
    slow = set()
    for function in sorted(cases, key=lambda function: sum(cases[function])):
        module, total_s = function.partition("::")[0], sum(cases[function])
        sampled_s[module] += total_s
        cheap = mean(cases[function]) <= CASE_S and total_s <= FUNCTION_S
        if fixtures_s[function] > FIXTURE_S or not (cheap or sampled_s[module] <= SAMPLE_S):
            slow.add(function)
    return slow


def _cpu_s():
    return time.process_time() + os.times().children_user + os.times().children_system


class QuickTier:
    def __init__(self):
        self.listed = set(LIST.read_text("utf-8").splitlines()[1:])
        self._fixture_s, self._costs = {}, []

    @pytest.hookimpl(tryfirst=True)
    def pytest_collection_modifyitems(self, items):
        for item in items:
            if function_of(item.nodeid) in self.listed or needs_shared.mark in item.iter_markers():
                item.add_marker(pytest.mark.slow)

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef):
        started_s = _cpu_s()
        try:
            return (yield)
        finally:
            self._fixture_s[fixturedef.argname] = _cpu_s() - started_s

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self, item):
        """The cost travels with the report, so that it also arrives from a worker of xdist."""
        started_s = _cpu_s()
        try:
            return (yield)
        finally:
            fixture_s = sum(self._fixture_s.get(name, 0) for name in item.fixturenames)
            item.user_properties.append(("cpu_s", (_cpu_s() - started_s, fixture_s)))

    def pytest_runtest_logreport(self, report):
        if report.when == "call" and report.passed:
            self._costs.append((function_of(report.nodeid), *dict(report.user_properties)["cpu_s"]))

    def pytest_sessionfinish(self, session):
        config = session.config
        if config.option.relist_slow and not hasattr(config, "workerinput"):
            kept = self.listed - {function for function, _, _ in self._costs}
            names = sorted(filter(_exists, kept | slow_functions(self._costs)))
            LIST.write_text(HEAD + "".join(f"{name}\n" for name in names), "utf-8")


def _exists(function):
    module, *_, name = function.split("::")
    file = LIST.parent / module
    return file.is_file() and f"def {name}(" in file.read_text("utf-8")
