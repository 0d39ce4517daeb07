"""The manual hangs together: links lead somewhere, and the indexes leave nothing out."""

import re
from collections import Counter
from pathlib import Path

import pytest

from gridmend.optimizer.driver.driver import REFINEMENTS
from gridmend.optimizer.driver.rules import HARM_RULES, PREFERENCES
from gridmend.scenarios.schema.parse import keys_of
from gridmend.scenarios.schema.scenario import Scenario
from gridmend.scenarios.schema.strategy_registry import BUILT_IN

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md", *sorted(DOCS.glob("*.md"))]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)


def section(page, heading):
    return re.search(rf"^## {heading}\n(.*?)(?=^## |\Z)", prose(page), re.DOTALL | re.MULTILINE)[1]


def links(text):
    found = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", text))
    return [link for link in found if not re.match(r"[a-z]+:", link)]


def anchors(page):
    """As GitHub makes them from the headings."""
    seen = Counter()
    for heading in re.findall(r"^#+ (.*)", prose(page), re.MULTILINE):
        slug = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
        yield f"{slug}-{seen[slug]}" if seen[slug] else slug
        seen[slug] += 1


def resolves(link, page):
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_every_link_and_anchor_resolves(page):
    assert not [link for link in links(prose(page)) if not resolves(link, page)]


def test_a_wrong_link_is_found(tmp_path):
    page = tmp_path / "a.md"
    page.write_text("# The `run`: 90 %\n```\n# code\n```\n[`a`](#the-run-90-) [b](#code) [c](c.md)")
    assert [resolves(link, page) for link in links(prose(page))] == [True, False, False]


def test_the_index_lists_every_page():
    listed = {DOCS / link for link in links(prose(DOCS / "index.md"))}
    assert set(DOCS.glob("*.md")) - listed == {DOCS / "index.md"}


def test_the_controllers_page_has_a_row_for_every_rule():
    names = {rule.__name__ for rule in (*HARM_RULES, *PREFERENCES, *REFINEMENTS)}
    rows = re.findall(
        r"^\| `(\w+)` \|", section(DOCS / "controller.md", "One decision"), re.MULTILINE
    )
    assert set(rows) == names


def test_each_top_level_key_leads_to_the_page_with_its_table():
    index = section(DOCS / "scenarios.md", "Where each key is")
    homes = {
        key: DOCS / (links(target)[0].partition("#")[0] or "scenarios.md")
        for keys, target in re.findall(r"^\| (`.*`) \| (.*) \|", index, re.MULTILINE)
        for key in re.findall(r"`(\w+)`", keys)
    }
    assert set(homes) == set(keys_of(Scenario))
    for key, page in homes.items():
        assert re.search(rf"^\| `{key}[`.\[].*\|.*\|.*\|.*\|", prose(page), re.MULTILINE), key


def test_every_strategy_has_its_row():
    table = section(DOCS / "strategies.md", "Side by side")
    cells = re.findall(r"^\| (.*?) \|", table, re.MULTILINE)
    assert set(re.findall(r"`([\w-]+)`", "".join(cells))) == set(BUILT_IN)
