"""Relabellings that plain EM would not reach. They are proposals: the caller tests them."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from rccm_prob.arrays import Bools, Floats, Ints
from rccm_prob.ecm.conditionals import refitted_log_joint
from rccm_prob.ecm.objective import Objective
from rccm_prob.ecm.solver import Solution

SMALLEST_CLUSTER = 3
_SPLITS_TRIED = 2
_LLOYD_STEPS = 5
_CLEAR_GAIN = 4.0


def reassignments(objective: Objective, solution: Solution) -> Iterator[Ints]:
    """Move the subjects that only their own share of their cluster's matrix holds in place.

    Leaving one cluster and joining another changes the objective by the subject's score
    averaged along the way, so each subject is scored at half weight in every cluster. All who
    gain move first, and failing that the quarter who gain most.
    """
    scans, parameters, shares = objective.scans, solution.parameters, solution.responsibility
    assert objective.prior is not None
    information = objective.prior.information(parameters.df, scans.n, shares)
    scores = refitted_log_joint(scans, parameters, shares, information, 0.5)
    labels, wanted = solution.labels, scores.argmax(axis=1)
    gain = scores.max(axis=1) - scores[np.arange(len(labels)), labels]
    # EM itself weighs subjects that it is unsure of.
    gain[shares.max(axis=1) < 0.9] = 0
    movers = np.argsort(-gain)[: np.count_nonzero(gain > 0)]
    for count in sorted({len(movers), -(-len(movers) // 4)} - {0}, reverse=True):
        moved = labels.copy()
        moved[movers[:count]] = wanted[movers[:count]]
        if is_no_smaller(moved, labels):
            yield moved


class Split(NamedTuple):
    labels: Ints
    clear: bool
    """Whether it removes several times the scatter that its merge adds."""


class Splitter:
    """Proposes splits and merges by scatter in an embedding of the subjects.

    Starts tend to meet the same clusters, so they share one of these and it remembers its splits.
    """

    def __init__(self, scores: Floats) -> None:
        self._scores = scores
        self._known: dict[bytes, tuple[float, Bools]] = {}

    def proposals(self, labels: Ints) -> list[Split]:
        """Merge two clusters and split one, most promising first."""
        n_clusters = labels.max() + 1
        members = [labels == g for g in range(n_clusters)]
        splits = [self._split(inside) for inside in members]
        costs = {
            (a, b): _separation(self._scores[members[a]], self._scores[members[b]])
            for a, b in combinations(range(n_clusters), 2)
        }
        candidates = []
        for (a, b), cost in sorted(costs.items(), key=lambda item: item[1])[:n_clusters]:
            options = [splits[c] for c in range(n_clusters) if c not in (a, b)]
            for gain, half in [*options, self._split(members[a] | members[b])]:
                candidates.append((cost - gain, gain > _CLEAR_GAIN * cost, a, b, half))
        candidates.sort(key=lambda candidate: candidate[0])
        allowed = []
        for _, clear, a, b, half in candidates:
            moved = np.where(half, b, np.where(members[b], a, labels))
            if is_no_smaller(moved, labels) and not same_partition(moved, labels):
                allowed.append(Split(moved, clear))
            if len(allowed) == _SPLITS_TRIED:
                break
        return allowed

    def _split(self, inside: Bools) -> tuple[float, Bools]:
        key = np.packbits(inside).tobytes()
        if key not in self._known:
            self._known[key] = _two_means(self._scores, inside)
        return self._known[key]


def partition(labels: Ints) -> bytes:
    """A key that is the same however the clusters are numbered."""
    first = np.full(labels.max() + 1, len(labels))
    np.minimum.at(first, labels, np.arange(len(labels)))
    return first[labels].tobytes()


def same_partition(first: Ints, second: Ints) -> bool:
    return partition(first) == partition(second)


def is_no_smaller(moved: Ints, labels: Ints) -> bool:
    """A move may not make a cluster out of one or two outlying subjects."""
    sizes = np.bincount(labels)
    return bool(
        np.bincount(moved, minlength=len(sizes)).min() >= min(SMALLEST_CLUSTER, sizes.min())
    )


def _separation(one: Floats, other: Floats) -> float:
    """The scatter that merging two groups would add."""
    gap = one.mean(axis=0) - other.mean(axis=0)
    return float(gap @ gap * len(one) * len(other) / (len(one) + len(other)))


def _two_means(scores: Floats, inside: Bools) -> tuple[float, Bools]:
    """From a cut across the main axis: the scatter removed, and one of the halves."""
    points = scores[inside] - scores[inside].mean(axis=0)
    side = points @ np.linalg.eigh(points.T @ points)[1][:, -1] > 0
    half = np.zeros_like(inside)
    for _ in range(_LLOYD_STEPS):
        if side.all() or not side.any():
            return 0.0, half
        one, other = points[side].mean(axis=0), points[~side].mean(axis=0)
        side, before = (points - (one + other) / 2) @ (one - other) > 0, side
        if (side == before).all():
            break
    half[inside] = before
    return _separation(points[before], points[~before]), half
