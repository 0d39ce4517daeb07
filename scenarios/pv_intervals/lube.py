"""A network with one hidden layer and two outputs, and the swarm that trains it on CWC."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...feeders_dss.typing import Floats

INPUTS, HIDDEN = 4, 6
"""The numbers of inputs and hidden units, which stored models share.

They are few, as a swarm searches poorly among many weights.
"""
WEIGHTS = (INPUTS + 1) * HIDDEN + (HIDDEN + 1) * 2
STEEPNESS = 50.0
"""CWC's usual penalty: each point of coverage that is missing multiplies it by 1.6."""
PARTICLES, ITERATIONS = 40, 300
"""The swarm's size, about a particle for each weight, and its rounds, which take seconds."""
WEIGHT_LIMIT = 3.0
"""The largest weight. Beyond it tanh is flat, and the width could reach 0, where CWC is 0."""
_INERTIA, _PULL, _SPEED_LIMIT = 0.7298, 1.4962, 0.5
"""The standard constriction coefficients, and half the width of the range in which it starts."""


def outputs(weights: Floats, inputs: Floats) -> Floats:
    """Two rows of positive numbers, from a row for each input. `weights` may be a whole swarm."""
    swarm, cut = weights.shape[:-1], (INPUTS + 1) * HIDDEN
    first = weights[..., :cut].reshape(*swarm, HIDDEN, INPUTS + 1)
    second = weights[..., cut:].reshape(*swarm, 2, HIDDEN + 1)
    hidden = np.tanh(first[..., :-1] @ inputs + first[..., -1:])
    return np.log1p(np.exp(second[..., :-1] @ hidden + second[..., -1:]))


def quality(low: Floats, high: Floats, actual: Floats, wanted: float) -> tuple[Floats, ...]:
    """Coverage, mean width and CWC, along the last axis.

    CWC = width (1 + g exp(-STEEPNESS (coverage - wanted))), with g = 1 if coverage < wanted, else 0
    """
    coverage = np.mean((low <= actual) & (actual <= high), axis=-1)
    width = np.mean(high - low, axis=-1)
    penalty = (coverage < wanted) * np.exp(-STEEPNESS * (coverage - wanted))
    return coverage, width, width * (1 + penalty)


def swarm_minimum(cost: Callable[[Floats], Floats], size: int, seed: int) -> Floats:
    """The best place that a particle swarm finds. `cost` takes a row for each particle."""
    random = np.random.default_rng(seed)
    places = random.uniform(-0.5, 0.5, (PARTICLES, size))
    speeds = np.zeros_like(places)
    best, best_costs = places.copy(), cost(places)
    for _ in range(ITERATIONS):
        own, common = _PULL * random.random((2, *places.shape))
        leader = best[best_costs.argmin()]
        speeds = _INERTIA * speeds + own * (best - places) + common * (leader - places)
        speeds = speeds.clip(-_SPEED_LIMIT, _SPEED_LIMIT)
        places = (places + speeds).clip(-WEIGHT_LIMIT, WEIGHT_LIMIT)
        costs = cost(places)
        better = costs < best_costs
        best[better], best_costs[better] = places[better], costs[better]
    return best[best_costs.argmin()]
