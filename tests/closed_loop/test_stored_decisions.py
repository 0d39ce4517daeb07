"""A sample of the stored decisions. tests/support/stored_decisions.py compares all of them."""

import pytest
from stored_decisions import TRIALS, decide, stored

SAMPLE = [name for name in TRIALS if name.startswith("small")][1::4]


def outcome(decision):
    """What holds on any machine. Another version of HiGHS may choose between equal plans anew."""
    return decision["fallback"], pytest.approx(decision["weighted_unserved_kwh"], rel=0.01, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize("name", SAMPLE)
def test_a_storm_is_restored_as_it_was_stored(name, tmp_path):
    decisions, _ = decide(name, tmp_path)
    found = [(decision["fallback"], decision["weighted_unserved_kwh"]) for decision in decisions]
    assert found == [outcome(decision) for decision in stored()[name]]
