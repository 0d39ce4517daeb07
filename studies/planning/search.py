"""Which sets of options to evaluate: all that the budget allows, or the most promising."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import combinations, islice

Choice = frozenset[int]
"""A set of options, by their positions."""
NOTHING: Choice = frozenset()
_BATCH, _MOVED = 4, 2
"""The sets that a round evaluates, and the most options that one adds to the best, or drops."""


def affordable(costs: Sequence[float], budget: float, first: int = 0) -> Iterator[Choice]:
    """Every set, of the options from the `first` on, whose costs add up to the budget at most."""
    yield NOTHING
    for option in range(first, len(costs)):
        if fits(costs[option], budget):
            rest = affordable(costs, budget - costs[option], option + 1)
            yield from (others | {option} for others in rest)


def fits(cost: float, budget: float) -> bool:
    """Whether a cost is within the budget, up to rounding."""
    return cost <= budget + 1e-6


def search_sets(
    costs: Sequence[float],
    budget: float,
    most: int,
    worth: Callable[[Sequence[Choice]], Mapping[Choice, float]],
) -> bool:
    """Has about `most` sets evaluated by `worth`, and returns whether those are all that fit.

    `worth` leaves out the sets that cannot be built. Each option is evaluated alone. Unless it is
    a loss, it then joins all those that give more for their cost, whatever the budget. If too many
    sets fit that, each round tries those next to the best so far, by the sum of their parts' worth.
    """
    options = range(len(costs))
    found = dict(worth([NOTHING, *(frozenset({option}) for option in options)]))
    alone = [found.get(frozenset({option}), 0.0) for option in options]
    harmless = (option for option in options if alone[option] >= 0)
    ranked = sorted(harmless, key=lambda option: -alone[option] / max(costs[option], 1e-9))
    ladder = [frozenset(ranked[: size + 1]) for size in range(len(ranked))]
    every = list(islice(affordable(costs, budget), most + 1))
    tried = {*found, *ladder, *(every if len(every) <= most else ())}
    found |= worth(sorted(tried - found.keys(), key=sorted))

    def within(choice: Choice) -> bool:
        return fits(sum(costs[option] for option in choice), budget)

    while len(every) > most > len(tried):
        best = max(filter(within, found), key=lambda choice: (found[choice], -len(choice)))
        near = (choice for choice in _neighbours(best, options) if choice not in tried)
        batch = heapq.nlargest(
            min(_BATCH, most - len(tried)),
            filter(within, near),
            key=lambda choice: (sum(alone[option] for option in choice), sorted(choice)),
        )
        if not batch:
            break
        tried.update(batch)
        found |= worth(batch)
    return len(every) <= most


def _neighbours(choice: Choice, options: range) -> Iterator[Choice]:
    def few(among: Sequence[int]) -> list[tuple[int, ...]]:
        return [some for size in range(_MOVED + 1) for some in combinations(among, size)]

    added = few([option for option in options if option not in choice])
    for dropped in few(sorted(choice)):
        yield from (choice.difference(dropped).union(new) for new in added)
