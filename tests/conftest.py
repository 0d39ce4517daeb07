"""Fixtures that several test modules share, and the quick tier."""

import gc
from dataclasses import dataclass

import pytest
from quick_tier import QuickTier

from gridmend.cli.main import main


def pytest_addoption(parser):
    parser.addoption("--relist-slow", action="store_true", help="renew tests/slow_tests.txt")


def pytest_configure(config):
    config.pluginmanager.register(QuickTier())


def pytest_collection_finish():
    gc.freeze()  # so that no collection of garbage walks through all that was imported


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def words(self):
        """The output without its layout."""
        return " ".join(self.out.split())


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Calls `gridmend` in an empty working folder, on a console of 80 columns."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE"):
        monkeypatch.delenv(name, raising=False)

    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code, *capsys.readouterr())

    return call
