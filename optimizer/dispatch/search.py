"""A local search over the crews' routes. It is seeded, and stops at a count of work."""

from __future__ import annotations

import random
from collections.abc import Callable

from .routes import Routes, Tasks

_MOVES_PER_PAIR = 25
"""The moves that are tried, as a multiple of the square of the number of tasks."""
_RESTARTS = 3
"""How often a search of few tasks cools down, each time from the best routes so far."""
FEW_TASKS = 24
"""Up to so many tasks, the search also takes steps uphill."""
_WARMTH = 0.6
"""The worsening that is accepted at first, as a share of the loss for each task."""


def improved(
    tasks: Tasks, routes: Routes, cost: Callable[[Routes], float], spent: Callable[[], float]
) -> Routes:
    """The best routes that simulated annealing finds from these.

    `spent` gives the share of the budget of work that has been used.
    """
    count = len(tasks.open)
    if count < 2 and len(routes) < 2:
        return routes
    rng, best, best_cost = random.Random(count), routes, cost(routes)
    moves = _MOVES_PER_PAIR * count**2
    # Many tasks leave too few moves for each to undo a step uphill.
    rounds, warmth = (
        (_RESTARTS, _WARMTH * best_cost / max(count, 1)) if count <= FEW_TASKS else (1, 0.0)
    )
    now_cost, last_round = best_cost, 0
    for tried in range(moves):
        if (progress := rounds * max(tried / moves, spent())) >= rounds:
            break
        if int(progress) > last_round:
            routes, now_cost, last_round = best, best_cost, int(progress)
        moved = _moved(tasks, routes, rng)
        if moved == routes:
            continue
        allowed = warmth * max(0.8 - progress % 1, 0.0) ** 2 * rng.random()
        if (moved_cost := cost(moved)) <= now_cost + allowed:
            routes, now_cost = moved, moved_cost
            if now_cost < best_cost:
                best, best_cost = routes, now_cost
    return best


def _moved(tasks: Tasks, routes: Routes, rng: random.Random) -> Routes:
    """The routes after one random move. Early tasks, which matter most, are moved most often."""
    one, other = (
        rng.choice([c for c, route in enumerate(routes) if route]),
        rng.randrange(len(routes)),
    )
    new = list(routes)
    source = new[one] = list(routes[one])
    target = new[other] = source if other == one else list(routes[other])
    first, kind = int(len(source) * rng.random() ** 1.3), rng.random()
    if kind < 0.25:  # all the work at one place
        place = tasks.all[source[first]].place
        taken = [k for k in source if tasks.all[k].place == place]
        source[:] = [k for k in source if k not in taken]
    elif kind < 0.9 or one == other:  # a run of tasks
        taken = source[first : first + rng.choice((1, 1, 1, 2, 2, 3, 4, 6))]
        del source[first : first + len(taken)]
    else:  # the rest of both routes
        cut = min(max(first + rng.randint(-1, 1), 0), len(target))
        source[first:], target[cut:] = target[cut:], source[first:]
        return new
    at = min(max(first + rng.randint(-2, 2), 0), len(target))
    at = at if rng.random() < 0.4 else int((len(target) + 1) * rng.random() ** 1.3)
    swapped = target[at : at + rng.choice((0, 0, 0, 1, 2, len(taken)))]
    target[at : at + len(swapped)] = taken
    source[first:first] = swapped
    for route in (source, target):
        _clear_first(tasks, route)
    return new


def _clear_first(tasks: Tasks, route: list[int]) -> None:
    """Puts each cutting clear that a route has after its repair just before it."""
    position = {k: at for at, k in enumerate(route)}
    for repair in [k for k in route if position.get(tasks.after[k], -1) > position[k]]:
        route.remove(tasks.after[repair])
        route.insert(route.index(repair), tasks.after[repair])
