"""A hazard that is a map of intensities at one time or several: areas, grids and ShakeMaps."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...feeders_dss.typing import Floats, Ints
from .forces import Footprint, Unsafe


@dataclass(frozen=True, eq=False)
class Layer:
    """The intensities that some of the site's places meet at one time."""

    after_min: float
    places: Ints
    """The places that are reached, as indices in `Site.places_m`."""
    levels: Floats
    outlines: tuple[Footprint, ...]


class Cover:
    """How the intensity rises at each place. It is the same for every seed."""

    def __init__(self, layers: list[Layer], places: int) -> None:
        self.layers = sorted(layers, key=lambda layer: layer.after_min)
        self._after_min = np.array([layer.after_min for layer in self.layers])
        highest = np.zeros(places)
        keys, levels = [np.array([-1])], [np.zeros(1)]
        for n, layer in enumerate(self.layers):
            rises = highest[layer.places] < layer.levels
            highest[layer.places[rises]] = layer.levels[rises]
            keys.append(layer.places[rises] * len(layers) + n)
            levels.append(layer.levels[rises])
        self.touches = bool(highest.any())
        order = np.argsort(np.concatenate(keys))
        self._keys, self._levels = np.concatenate(keys)[order], np.concatenate(levels)[order]

    def peak(self, places: Ints, after_min: Floats) -> Floats:
        """The highest intensity that each place has met by its time."""
        first = places * len(self.layers)
        reached = np.searchsorted(self._after_min, after_min + 1e-9, side="right")
        last = np.searchsorted(self._keys, first + reached) - 1
        return np.where(self._keys[last] >= first, self._levels[last], 0.0)


@dataclass(frozen=True, eq=False)
class Spread:
    """A cover at its time in the run."""

    at_min: float
    cover: Cover
    scale: float = 1.0
    lasts_min: float = math.inf
    """How long each layer stays."""

    @property
    def end_min(self) -> float:
        return self.at_min + self.cover.layers[-1].after_min

    def peak(self, places: Ints, until_min: Floats) -> Floats:
        return self.scale * self.cover.peak(places, until_min - self.at_min)

    def unsafe(self, limit: float) -> list[Unsafe]:
        return [
            Unsafe(start_min := self.at_min + layer.after_min, start_min + self.lasts_min, places)
            for layer in self.cover.layers
            if len(places := layer.places[self.scale * layer.levels > limit])
        ]

    def footprints(self, at_min: float) -> list[Footprint]:
        times = "" if self.scale == 1 else f", times {self.scale:.2f}"
        return [
            replace(outline, label=outline.label + times)
            for layer in self.cover.layers
            if 0 <= at_min - self.at_min - layer.after_min < self.lasts_min
            for outline in layer.outlines
        ]
