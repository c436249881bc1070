"""How deep a valley the search finds in a continuum.

The hardest single-peaked shape is a flat one, so the null cohort is flat in every direction. The
search whitens the scores, and so the null depends only on the numbers of people and directions.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np

from rccm_prob.arrays import Floats
from rccm_prob.distributions.scores import Scored
from rccm_prob.ecm.factors.pursuit import best_split, smallest_cluster
from rccm_prob.ecm.subtypes.valley import Valley

TABLE = Path(__file__).with_name("chance.csv")
"""Made by benchmarks/subtype_null.py."""
TAIL_SHARES = np.array([0.95, 0.8, 0.5, 0.2, 0.05, 0.01, 0.001])
SPARE_PERSONS = 4
"""With fewer people than this beyond the directions, any split can be made to look perfect."""


def most_persons(n_directions: int) -> int:
    """A larger cohort is judged as one of this size.

    Beyond it a flat continuum's valleys grow shallower, and those of other shapes need not.
    """
    return 80 + 8 * n_directions


def flat_depth(n_persons: int, n_directions: int, rng: np.random.Generator) -> float:
    """Search one flat continuum as a fit would, and measure the valley that is found."""
    count = min(n_persons, most_persons(n_directions))
    people = Scored(rng.random((count, n_directions)), np.empty((count, 0)), np.ones(count))
    second = best_split(people, np.zeros(count, np.int64), rng, along_components=True)
    if min(second.sum(), (~second).sum()) < smallest_cluster(count):
        return -np.inf
    return Valley.between(people, second).depth


@dataclass(frozen=True)
class Chance:
    """Rising depths, and the share of flat continua that exceed each."""

    depths: Floats
    shares: Floats

    @classmethod
    @cache
    def tabulated(cls, n_persons: int, n_directions: int) -> Self:
        table = _table()
        directions = np.array(list(table))
        # Beyond the table, depth grows at most in proportion to the size of the whole problem.
        scale = max(n_directions / directions[-1], 1.0)
        each = (n_persons - SPARE_PERSONS) / n_directions
        rows = np.array([_interpolate(np.log(each), *table[r]) for r in directions])
        return cls(scale * _interpolate(n_directions, directions, rows), TAIL_SHARES)

    @classmethod
    def simulated(cls, depths: Floats) -> Self:
        """On average, a share k / (draws + 1) lies beyond the k-th deepest."""
        finite = np.sort(depths[np.isfinite(depths)])
        return cls(finite, np.arange(len(finite), 0, -1) / (len(depths) + 1))

    def p_value(self, depth: float) -> float:
        return float(np.exp(np.interp(depth, self.depths, np.log(self.shares), left=0.0)))

    def needed(self, level: float) -> float:
        return float(np.interp(-np.log(level), -np.log(self.shares), self.depths))


def _interpolate(at: float, points: Floats, rows: Floats) -> Floats:
    return np.array([np.interp(at, points, column) for column in rows.T])


@cache
def _table() -> dict[int, tuple[Floats, Floats]]:
    """For each number of directions: the log of the people a direction, and the depths."""
    rows = np.loadtxt(TABLE, delimiter=",", skiprows=1)
    blocks = {int(r): rows[rows[:, 0] == r] for r in np.unique(rows[:, 0])}
    return {r: (np.log((b[:, 1] - SPARE_PERSONS) / r), b[:, 2:]) for r, b in blocks.items()}
