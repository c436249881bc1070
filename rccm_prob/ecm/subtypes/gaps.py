"""The test for a gap between two sets of clusters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from rccm_prob.arrays import Floats, Ints
from rccm_prob.data.scans import Scans
from rccm_prob.distributions.scores import Scored
from rccm_prob.ecm.factors.components import Components, most_factors
from rccm_prob.ecm.factors.pursuit import smallest_cluster
from rccm_prob.ecm.subtypes.chance import SPARE_PERSONS, Chance
from rccm_prob.ecm.subtypes.differences import Networks, membership
from rccm_prob.ecm.subtypes.valley import Valley, separation_for
from rccm_prob.model.parameters import Parameters

LEVEL = 0.05
_WITHOUT_DIFFERENCE = 2.0
"""How many times deeper a valley must be between people whose networks do not differ."""
_NARROW_SEPARATION = 3.0

Part = tuple[int, ...]
"""Clusters that are taken as one."""


class Gap(NamedTuple):
    p_value: float
    valley: float
    needed: float
    separation: float
    chance: float
    position: Floats
    """(person,); NaN outside the two parts."""
    plain: bool
    """The parts lie apart and their networks clearly differ, valley or none."""

    @classmethod
    def untested(cls, n_persons: int) -> Self:
        return cls(1.0, np.nan, np.nan, np.nan, np.nan, np.full(n_persons, np.nan), False)


@dataclass(frozen=True)
class GapTest:
    scans: Scans
    parameters: Parameters
    labels: Ints
    """By person."""
    components: Components | None = None
    """Found here if the fit had no need of them."""
    chance: Callable[[int, int], Chance] = Chance.tabulated

    def __call__(self, one: Part, other: Part) -> Gap:
        people, floor = self._cloud
        in_part = membership(len(self.parameters.weight), one, other)[:, self.labels]
        members = np.flatnonzero(in_part.any(axis=0))
        people, second = people.take(members), in_part[1, members]
        valley = Valley.between(people, second, floor)
        # As in the null's search, the line decides the sides: one stray label can hide a gap.
        sides = valley.position * valley.separation > np.log((~second).sum() / second.sum())
        sizeable = min(sides.sum(), (~sides).sum()) >= smallest_cluster(len(self.labels))
        if sizeable and (sides != second).any():
            valley = Valley.between(people, sides, floor)
        if len(members) < valley.n_directions + SPARE_PERSONS:
            return Gap.untested(len(self.labels))
        null = self.chance(len(members), valley.n_directions)
        difference = self._networks.difference(one, other)
        handicap = 1.0 if difference.some else _WITHOUT_DIFFERENCE
        position = np.full(len(self.labels), np.nan)
        position[members] = valley.position
        return Gap(
            null.p_value(min(valley.depth, valley.depth / handicap)),
            valley.depth,
            null.needed(LEVEL) * handicap,
            valley.separation,
            separation_for(null.needed(LEVEL), len(members)),
            position,
            difference.clear and valley.separation >= _NARROW_SEPARATION,
        )

    @property
    def n_prominent(self) -> int:
        return self._cloud[0].scores.shape[1]

    @cached_property
    def _cloud(self) -> tuple[Scored, float]:
        """People's scores on the prominent components, and the most that noise would give one."""
        most = max(most_factors(len(self.labels), self.scans.n_rois), len(self.parameters.weight))
        components = self.components or Components.of(self.scans, most)
        count = max(components.count_prominent(), 1)
        return components.first(count).people, components.noise_limit(count)

    @cached_property
    def _networks(self) -> Networks:
        return Networks.of(self.scans, self.parameters, self.labels)
