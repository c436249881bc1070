"""The labels from which starts begin."""

from functools import cached_property
from itertools import cycle, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import cdist, pdist

from rccm_prob.arrays import Floats, Ints
from rccm_prob.data.checks import by_subject
from rccm_prob.ecm.embedding import SUBSAMPLE, embed, subsample
from rccm_prob.ecm.lasso import graphical_lasso
from rccm_prob.ecm.ordering import canonical_order
from rccm_prob.errors import InputError
from rccm_prob.kernels.k_means import lloyd

VIEWS = ("tangent", "partial", "correlation")
KINDS = ("auto", "ward", "random", *VIEWS)
PAPER_PENALTY = 1e-3
_KMEANS_RESTARTS = 4


class Start(NamedTuple):
    kind: str
    labels: Ints


def start_kinds(first: str, n_starts: int) -> list[str]:
    """The kind of each start: `first`, then two informed ones for each random one."""
    if first == "random":
        return ["random"] * n_starts
    head = [] if first == "auto" else [first]
    rest = islice(cycle((*VIEWS, "random", *VIEWS, "random", "random")), n_starts - len(head))
    return [*head, *rest]


def user_labels(init: Any, subjects: list[str], n_clusters: int) -> Ints:
    """Number the user's labels, which may be of any type, from 0."""
    given = np.asarray(by_subject("init", init, subjects))
    if given.shape != (len(subjects),):
        raise InputError(
            f"init must be one of {', '.join(map(repr, KINDS))}, or one label for each of the "
            f"{len(subjects)} subjects; got shape {given.shape}."
        )
    labels, names = pd.factorize(given)
    if labels.min() < 0:
        raise InputError(f"init has no label for subject {subjects[labels.argmin()]!r}.")
    if len(names) != n_clusters:
        raise InputError(
            f"init has {len(names)} different labels but n_clusters is {n_clusters}; "
            "they must agree."
        )
    return labels.astype(np.int64)


class StartMaker:
    """Makes starts of each kind, computing only the views that they need."""

    def __init__(
        self, covariance: Floats, n_clusters: int, seed: int, shrunk: Floats, centre: Floats
    ) -> None:
        """`shrunk` holds each subject's shrunk precision matrix, and `centre` the cohort's."""
        self._covariance, self._n_clusters, self._seed = covariance, n_clusters, seed
        self._shrunk, self._centre = shrunk, centre
        self._views: dict[str, Floats] = {}

    @cached_property
    def _order(self) -> Ints:
        return canonical_order(self._covariance)

    @cached_property
    def paper_precisions(self) -> Floats:
        """The paper's step 1. Where it has no answer, the shrunk matrix stands in."""
        precisions, residuals = graphical_lasso(self._covariance, PAPER_PENALTY, tol=1e-4)
        if (failed := np.isinf(residuals)).any():
            precisions[failed] = self._shrunk[failed]
        return precisions

    def view(self, name: str) -> Floats:
        if name not in self._views:
            self._views[name] = embed(name, self._shrunk, self._centre, self._order)
        return self._views[name]

    def make(self, kinds: list[str], given: Ints | None) -> list[Start]:
        return [
            Start(kind, self._labels(kind, number, kinds[:number].count(kind), given))
            for number, kind in enumerate(kinds)
        ]

    def _labels(self, kind: str, number: int, repeat: int, given: Ints | None) -> Ints:
        count, n_clusters = len(self._covariance), self._n_clusters
        if kind == "user" and given is not None:
            return given
        if n_clusters == 1:
            return np.zeros(count, np.int64)
        if kind == "ward":
            return self._ward()
        rng = np.random.default_rng([self._seed, number])
        labels = np.empty(count, np.int64)
        labels[self._order] = rng.permutation(count) % n_clusters
        if kind == "random":
            return labels
        # Few components are less noisy, and many may hold a weaker grouping: take turns.
        scores = self.view(kind)[:, : n_clusters + 1 if repeat % 2 == 0 else None]
        restarts = _KMEANS_RESTARTS if repeat < 2 else 1  # Later starts should vary.
        found = k_means(scores, subsample(self._order), n_clusters, rng, restarts)
        return found if len(np.unique(found)) == n_clusters else labels

    def _ward(self) -> Ints:
        flat = self.paper_precisions.reshape(len(self._covariance), -1)
        chosen = subsample(self._order) if len(flat) > SUBSAMPLE else np.arange(len(flat))
        own = ward_labels(flat[chosen], self._n_clusters)
        if len(chosen) == len(flat):
            return own
        centres = np.stack([flat[chosen[own == g]].mean(axis=0) for g in range(self._n_clusters)])
        labels = cdist(flat, centres).argmin(axis=1)
        labels[chosen] = own
        return labels


def ward_labels(points: Floats, n_clusters: int) -> Ints:
    """R's `ward.D` on unsquared distances, which is SciPy's Ward on their square roots."""
    count = len(points)
    merges = linkage(np.sqrt(pdist(points)), "ward")[: count - n_clusters, :2].astype(int).tolist()
    root = list(range(count + len(merges)))
    for step in reversed(range(len(merges))):
        left, right = merges[step]
        root[left] = root[right] = root[count + step]
    return np.unique(root[:count], return_inverse=True)[1]


def k_means(
    scores: Floats, chosen: Ints, n_clusters: int, rng: np.random.Generator, restarts: int
) -> Ints:
    """Label every row by centres fitted to the `chosen` rows; all zeros if those have no spread."""
    points = np.ascontiguousarray(scores[chosen], np.float64)
    best, least, shape = None, np.inf, (n_clusters, points.shape[1])
    work = np.zeros(len(points), np.int64), np.empty(len(points))
    for _ in range(restarts):
        draws = np.array([rng.integers(len(points)), *rng.random(n_clusters - 1)], np.float64)
        centres = np.empty(shape)
        if (scatter := lloyd(points, draws, centres, *work)) < least * (1 - 1e-9):
            best, least = centres, scatter
    if best is None:
        return np.zeros(len(scores), np.int64)
    return (scores @ best.T - np.vecdot(best, best) / 2).argmax(axis=1)
