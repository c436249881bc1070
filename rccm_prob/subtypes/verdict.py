"""Which of a fit's clusters are separate groups, as the held-out people show it.

Two clusters are in one group if a chain of clusters joins them without crossing a valley. So the
outer slices of a continuum, which have the middle one between them, are not groups.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from rccm_prob.arrays import Floats, Ints
from rccm_prob.data.scans import Scans
from rccm_prob.geometry import from_edges, to_edges
from rccm_prob.subtypes.folds import Folds
from rccm_prob.subtypes.gaps import Gap
from rccm_prob.subtypes.pursuit import smallest_cluster
from rccm_prob.subtypes.valley import NEEDED

FEWEST_FOR_CONTINUUM = 60
"""Persons. With fewer, the search often misses strong groups, and cuts something else."""
_LEAD = 1.0
"""By which ROIs must be clearer, in standard deviations, than groups that the whole brain shows."""


@dataclass(frozen=True)
class Evidence:
    """Whatever is by pair is in the order of `pair_coords`."""

    scans: Scans
    sizes: Ints
    gaps: list[Gap]
    is_noise: bool = False
    """Whether the clusters leave only noise, so that no long continuum can be among them."""

    @classmethod
    def of(cls, folds: Folds, responsibility: Floats, scans: Scans) -> Self:
        labels, count = responsibility.argmax(axis=1), responsibility.shape[1]
        gaps = [Gap.between(a, b, folds, labels, scans) for a, b in combinations(range(count), 2)]
        return cls(scans, np.bincount(labels, minlength=count), gaps)

    @cached_property
    def testable(self) -> np.ndarray:
        return self.sizes >= smallest_cluster(self.sizes.sum())

    @cached_property
    def depths(self) -> Floats:
        """(cluster, cluster): the deepest valley on the easiest way; NaN if one is too small."""
        own = [max(gap.depth, gap.excess) if self.is_noise else gap.depth for gap in self.gaps]
        depths = from_edges(np.array(own, float), -np.inf)
        for via in np.flatnonzero(self.testable):
            depths = np.minimum(depths, np.maximum.outer(depths[via], depths[via]))
        depths[depths == np.inf] = 0  # Only a cluster too small to test lies between.
        return np.where(np.outer(self.testable, self.testable), depths, np.nan)

    @property
    def p_values(self) -> Floats:
        """(cluster, cluster), for the two being on one continuum."""
        return ndtr(-self.depths)

    @property
    def group(self) -> Ints:
        """(cluster,): −1 where it is too small to test."""
        first = (self.depths <= NEEDED).argmax(axis=1)
        return np.where(self.testable, np.searchsorted(np.unique(first[self.testable]), first), -1)

    @property
    def n_groups(self) -> int:
        return max(int(self.group.max()) + 1, 1)

    @property
    def verdict(self) -> str:
        """No sign of a gap is not yet a sign of a continuum."""
        if self.n_groups > 1:
            return "groups"
        if len(self.scans.persons) < FEWEST_FOR_CONTINUUM:
            return "too few"
        filled = np.array([gap.is_filled for gap in self.gaps], bool)
        tested = np.isfinite(to_edges(self.depths))
        return (
            "continuum" if (tested & filled).sum() >= max(sum(self.testable) - 1, 1) else "too few"
        )

    @property
    def clarity(self) -> float:
        """What views are compared by: separation, less what a valley lacks of significance."""
        both = np.array([gap.separation + min(gap.depth, NEEDED) for gap in self.gaps])
        return float(both @ np.isfinite(to_edges(self.depths)))

    def is_clearer_than(self, whole: Self) -> bool:
        lead = _LEAD if whole.n_groups == len(whole.sizes) else 0
        return self.clarity > whole.clarity + lead * len(whole.gaps)

    def variables(self) -> dict[str, Any]:
        tested, p_values = np.isfinite(to_edges(self.depths)), to_edges(self.p_values)
        by_pair: dict[str, Any] = {
            "needed": NEEDED,
            "separation": [gap.separation for gap in self.gaps],
            "chance": [gap.detectable for gap in self.gaps],
        }
        values = {name: np.where(tested, value, np.nan) for name, value in by_pair.items()} | {
            "valley": to_edges(self.depths),
            "p_value": np.where(tested, p_values, 1.0),
            "position": [gap.position[self.scans.units.index] for gap in self.gaps],
            "overall_p_value": p_values.min(where=tested, initial=1.0),
            "verdict": self.verdict,
            "n_groups": self.n_groups,
            "group": self.group,
        }
        return {f"subtype_{name}": value for name, value in values.items()}


def pair_coords(n_clusters: int) -> dict[str, Any]:
    first, second = np.triu_indices(n_clusters, 1)
    return {
        "pair": [f"{a}-{b}" for a, b in zip(first, second, strict=True)],
        "pair_first": ("pair", first),
        "pair_second": ("pair", second),
    }
