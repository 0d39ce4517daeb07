"""The version of a release, and the choice of tests for the quick tier."""

import json
from pathlib import Path

from quick_tier import slow_functions
from ruamel.yaml import YAML

import gridmend
from gridmend.studies.corrections import corrections_since

ROOT = Path(__file__).resolve().parents[2]


def test_the_citation_has_the_version():
    assert YAML().load(ROOT / "CITATION.cff")["version"] == gridmend.__version__


def test_no_correction_is_listed_for_a_later_version():
    assert not corrections_since(gridmend.__version__)


def test_each_stored_release_can_be_told_from_the_others():
    manifests = [json.loads(p.read_text()) for p in ROOT.glob("tests/stored/*/run/manifest.json")]
    versions = {(m["versions"]["gridmend"], m.get("corrections")) for m in manifests}
    assert len(versions) == len(manifests) >= 2


def test_the_quick_tier_has_the_cheap_tests_and_a_sample_of_each_module():
    costs = [("a::cheap", 0.1, 0)] * 15 + [("a::many", 0.1, 0)] * 30 + [("a::fixture", 0.0, 5)]
    costs += [("b::sample", 0.9, 0), ("b::next", 1.0, 0)]
    assert slow_functions(costs) == {"a::many", "a::fixture", "b::next"}
