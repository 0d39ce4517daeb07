"""What a set of investments changes in a scenario."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from typing import Any

from ...feeders_dss.errors import InputError
from ...scenarios.assets.lookup import NameLookup
from ...scenarios.case import Case
from ...scenarios.reading.findings import Findings, key_text
from ...scenarios.reading.overrides import apply_overrides
from ...scenarios.reading.values import number, quoted
from ...scenarios.reading.yaml_tree import from_python
from ...scenarios.schema.planning import InvestmentSettings
from .changes import Changes
from .connectivity import all_fuses

Tree = dict[str, Any]


def yearly_cost(option: InvestmentSettings, discount_rate: float) -> float:
    """The annuity that pays an option's cost off over its life, plus its running cost."""
    years = option.life_years or 1.0
    factor = discount_rate / (1 - (1 + discount_rate) ** -years) if discount_rate else 1 / years
    return (option.cost or 0.0) * factor + option.cost_per_year


class Builder:
    """Applies options to the `tree` of a case. Their changes to lists and mappings add up."""

    def __init__(self, case: Case, tree: Tree) -> None:
        self._case, self._tree = case, tree
        self._names = NameLookup(case.feeder, Findings(None))
        self._switches = [d.name for d in case.feeder.devices.values() if d.type != "fuse"]
        self._elements = {element.name for element in case.feeder.elements}

    def changes(self, options: Sequence[InvestmentSettings]) -> Changes:
        """The sections that these options change. Raises InputError if two of them conflict."""
        base = self._tree
        trees = [_overridden(base, option.changes) for option in options if option.changes]
        if len(trees) > 1:
            base, *trees = self._comparable([deepcopy(base), *trees])
        tree = deepcopy(_merged(base, trees, ()))
        for option in options:
            for key, value in option.additions.items():
                tree = self._added(tree, key, from_python(value))
        for option in options:
            self._build(tree, option)
        self._keep_fuses(tree)
        keys = {*tree, *self._tree}
        return {k: tree.get(k) for k in sorted(keys) if tree.get(k) != self._tree.get(k)}

    def _full(self, targets: Iterable[Any]) -> list[Any]:
        """The targets by their full names. One that only an option makes stays as it is written."""
        found: list[Any] = []
        for target in targets:
            try:
                found += self._names.find(target, self._elements, "line")
            except (InputError, AttributeError, LookupError):
                found.append(target)
        return found

    def _comparable(self, trees: list[Tree]) -> list[Tree]:
        """The trees with their lists of switches and cables written alike, where they differ."""
        for section, key in _LISTS_OF_NAMES:
            holders = [tree.setdefault(section, {}) for tree in trees]
            if any(holder.get(key) != holders[0].get(key) for holder in holders):
                for tree, holder in zip(trees, holders, strict=True):
                    holder[key] = self._as_list(tree, section, key)
        return trees

    def _as_list(self, tree: Tree, section: str, key: str) -> Any:
        value = tree[section].get(key) or []
        if isinstance(value, list):
            return self._full(value)
        if (key, str(value).lower()) == ("manual", "all"):
            switches = tree["switches"]
            listed = switches["operable"] if isinstance(switches.get("operable"), list) else []
            added = [entry.get("name") or entry["between"] for entry in switches.get("add") or ()]
            names = [*self._switches, *listed, *switches.get("types", ()), *added]
            names = self._full(name for name in names if name != "declared")
            return [name for n, name in enumerate(names) if name not in names[:n]]
        return [value] if str(value).lower() == "declared" else value

    def _added(self, tree: Tree, key: str, value: Any) -> Tree:
        """The tree with entries appended to the list at a dotted key, or a number added to one."""
        *path, last = key.split(".")
        holder: Any = tree
        for part in path:
            holder = holder.get(part) if isinstance(holder, dict) else None
        old = holder.get(last) if isinstance(holder, dict) else None
        if tuple(key.split(".")) in _LISTS_OF_NAMES:
            old = self._as_list(tree, path[0], last)
        if isinstance(old, list):
            return _overridden(tree, {key: old + (value if isinstance(value, list) else [value])})
        with suppress(ValueError):
            return _overridden(tree, {key: f"{number(old) + number(value):.12g}"})
        raise InputError(
            f"add: {quoted(key)} is no list or number of the scenario that {quoted(value)} can be "
            "added to. Name one such as switches.add, ders or crews.count, or use `set`."
        )

    def _build(self, tree: Tree, option: InvestmentSettings) -> None:
        """Makes the changes that an option gives by the names of lines."""
        geography, switches = tree["geography"], tree["switches"]
        if buried := self._full(option.underground):
            geography["underground"] = [*geography.get("underground", ()), *buried]
            overhead = self._full(geography.get("overhead", ()))
            geography["overhead"] = [name for name in overhead if name not in buried]
        for name in self._full(option.harden):
            strengths = geography["strengths"] = self._by_name(geography.get("strengths", {}))
            strengths[name] = repr(max(option.strength, number(strengths.get(name, 0))))
        new = dict.fromkeys(self._full(option.reclosers), "recloser")
        for name in self._full(option.switches):
            if name not in self._switches:
                new[name] = "load_break"
        if not (remote := [*self._full([*option.automate, *option.switches]), *new]):
            return
        manual = self._as_list(tree, "switches", "manual")
        switches["manual"] = [name for name in manual if name not in remote]
        times = self._by_name(switches.get("times", {}))
        switches["times"] = {name: time for name, time in times.items() if name not in remote}
        types = self._by_name(switches.get("types", {}))
        switches["types"] = types | {n: t for n, t in new.items() if types.get(n) != "recloser"}
        fixed = [name for name in remote if name not in self._case.operable]
        if fixed and isinstance(operable := self._as_list(tree, "switches", "operable"), list):
            switches["operable"] = [*operable, *fixed]

    def _keep_fuses(self, tree: Tree) -> None:
        """Lists the lateral fuses if the ties have changed.

        Found anew, they would be missing on the way to a new tie, which counts as main line.
        """
        new, old = tree["switches"], self._tree["switches"]
        ties = [
            (each["switches"].get("add"), each.get("substations")) for each in (tree, self._tree)
        ]
        are_found = self._case.scenario.switches.lateral_fuses is True
        if are_found and ties[0] != ties[1] and new.get("lateral_fuses") == old["lateral_fuses"]:
            new["lateral_fuses"] = sorted(all_fuses(self._case))

    def _by_name(self, entries: Mapping[str, Any]) -> Tree:
        return {name: value for key, value in entries.items() for name in self._full([key])}


_LISTS_OF_NAMES = (
    *(("switches", key) for key in ("manual", "operable")),
    *(("geography", key) for key in ("underground", "overhead")),
)


def _overridden(tree: Tree, values: Mapping[str, Any]) -> Tree:
    findings, changed = Findings(None), deepcopy(tree)
    apply_overrides(changed, values, findings)
    if findings.errors:
        raise InputError(*(problem.message for problem in findings.errors))
    return changed


def _merged(base: Any, versions: Sequence[Any], key: tuple[str | int, ...]) -> Any:
    """A value with the changes that each of these versions makes to it."""
    changed = [v for n, v in enumerate(versions) if v != base and v not in versions[:n]]
    if len(changed) < 2:
        return changed[0] if changed else base
    if all(isinstance(version, dict) for version in changed):
        base = base if isinstance(base, dict) else {}
        names = dict.fromkeys(name for version in (base, *changed) for name in version)
        merged = {n: _merged(base.get(n), [v.get(n) for v in changed], (*key, n)) for n in names}
        return {name: value for name, value in merged.items() if value is not None}
    if all(isinstance(version, list) for version in (base or [], *changed)):
        return list(_merged_entries(base or [], changed, key))
    raise InputError(f"they give {key_text(key)} different values.")


def _merged_entries(
    base: list[Any], versions: Sequence[list[Any]], key: tuple[str | int, ...]
) -> Iterator[Any]:
    """Entries that are sections keep their place and merge. Names are dropped and added."""
    if all(isinstance(e, dict) for e in base) and all(len(v) >= len(base) for v in versions):
        for n, entry in enumerate(base):
            yield _merged(entry, [version[n] for version in versions], (*key, n))
        new = [entry for version in versions for entry in version[len(base) :]]
    else:
        yield from (entry for entry in base if all(entry in version for version in versions))
        new = [entry for version in versions for entry in version if entry not in base]
    yield from (entry for n, entry in enumerate(new) if entry not in new[:n])
