"""Whether two sets of clusters have different networks.

People can fall into two heaps without that: the sign of one odd edge, a different one in each
person, is enough. Such heaps are real, but they are not subtypes of network.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import entr

from rccm_prob.arrays import Bools, Floats, Ints, unit_diagonal
from rccm_prob.data.scans import Scans
from rccm_prob.distributions.conjugate import worth
from rccm_prob.geometry import to_edges
from rccm_prob.model.parameters import Parameters

_SIZEABLE_SHARE = 0.1
"""A handful of people can share one odd edge by chance, so a smaller side needs more."""


def membership(n_clusters: int, *parts: tuple[int, ...]) -> Bools:
    """(part, cluster)"""
    return np.array([[g in part for g in range(n_clusters)] for part in parts])


class Difference(NamedTuple):
    some: bool
    """By more than a free choice of who is on which side could buy."""
    clear: bool
    """BIC favours letting all partial correlations differ, or a chosen few."""


class Networks(NamedTuple):
    edges: Floats
    """(cluster, edge): partial correlations, but for their sign."""
    volumes: Floats
    """(cluster,): what the members are worth."""
    sizes: Ints
    """(cluster,): persons."""

    @classmethod
    def of(cls, scans: Scans, parameters: Parameters, labels: Ints) -> Self:
        """`labels` has one entry a person."""
        count, each = len(parameters.weight), scans.persons.mean(worth(parameters.df, scans.n))
        edges = to_edges(unit_diagonal(parameters.precision))
        return cls(edges, each @ np.eye(count)[labels], np.bincount(labels, minlength=count))

    def difference(self, one: tuple[int, ...], other: tuple[int, ...]) -> Difference:
        sides = membership(len(self.sizes), one, other)
        volumes, sizes, n_persons = sides @ self.volumes, sides @ self.sizes, self.sizes.sum()
        first, second = (sides * self.volumes) @ self.edges / volumes[:, None]
        squares = (first - second) ** 2 / (1 / volumes).sum()
        if sizes.min() < _SIZEABLE_SHARE * n_persons:
            squares[squares.argmax()] = 0
        price, labelling = np.log(n_persons), 2 * sizes.sum() * entr(sizes / sizes.sum()).sum()
        # The chosen few also pay for being chosen.
        few = np.maximum(squares - price - 2 * np.log(len(squares)), 0).sum()
        clear = bool(squares.mean() > price or few > labelling)
        return Difference(clear or bool((squares - 1).sum() > labelling), clear)
