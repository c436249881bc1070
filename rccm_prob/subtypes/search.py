"""The search for clusters: choose a view, and run the mixture's ECM in it from several starts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from rccm_prob.arrays import Floats, Ints
from rccm_prob.distributions.scores import Scored
from rccm_prob.ecm.embedding import subsample
from rccm_prob.ecm.solver import Control
from rccm_prob.ecm.starts import k_means
from rccm_prob.subtypes.mixture import Outcome, ScoreProblem
from rccm_prob.subtypes.pursuit import Split, best_split, smallest_cluster
from rccm_prob.subtypes.views import Views

_MOST_PURSUED = 1000
_TIE = 1e-6


@dataclass(frozen=True)
class Search:
    """A task: call it with a start's round and kind, or with its labels."""

    rois: tuple[int, ...]
    """The view; none for the whole brain."""
    people: Scored
    problem: ScoreProblem
    kinds: list[str]
    n_clusters: int
    control: Control
    seed: int

    @classmethod
    def of(
        cls, views: Views, local: bool, units: Ints, n_clusters: int, control: Control, seed: int
    ) -> Self:
        """Among these `units`. If `local`, each cut adds the best ROI's view to those so far."""
        rois: tuple[int, ...] = ()
        if local:
            some = subsample(units, _MOST_PURSUED)
            given = views.roi_scores[:, :, some], views.design[some], views.embedded.spread[some]
            rois = tuple(dict.fromkeys(cut_repeatedly(*given, n_clusters)[1]))
        people = views.people(rois, n_clusters).take(units)
        # A cluster's share may follow the covariates, and not the persons.
        scans = views.embedded.scans
        problem = ScoreProblem.of(people, len(scans.design.owner))
        kinds = ["gap", "k-means"][: 1 + (n_clusters > 2 or scans.states)]
        kinds += [f"gated {kind}" for kind in kinds if scans.effect_design.covariates]
        return cls(rois, people, problem, kinds, n_clusters, control, seed)

    def plan(self, n_starts: int | None = None) -> list[tuple[int, str]]:
        """By default one start of each kind that applies. Later rounds vary at random."""
        kinds = self.kinds
        return [(k // len(kinds), kinds[k % len(kinds)]) for k in range(n_starts or len(kinds))]

    def __call__(self, start: tuple[int, str] | Ints) -> Outcome:
        members = self._memberships(*start) if isinstance(start, tuple) else self._one_hot(start)
        outcome = self.problem.solve(members, self.control.tol, self.control.max_iter)
        sizes = np.bincount(outcome.labels, minlength=self.n_clusters)
        order = np.lexsort((outcome.mixture.means[:, 0], -sizes))
        fewest = min(smallest_cluster(sizes.sum()), max(sizes.mean() / 2, 1))
        faded = outcome.status != "empty_cluster" and sizes.min() < fewest
        return replace(
            outcome,
            status="faded_cluster" if faded else outcome.status,
            mixture=outcome.mixture.reordered(order),
            responsibility=outcome.responsibility[:, order],
        )

    def _one_hot(self, labels: Ints) -> Floats:
        return np.eye(self.n_clusters)[labels]

    def _memberships(self, number: int, kind: str) -> Floats:
        everyone = np.arange(len(self.people.spread))
        rng = partial(np.random.default_rng, [self.seed, number, len(kind)])
        if kind == "random" or self.n_clusters == 1:
            return self._one_hot(rng().permutation(everyone) % self.n_clusters)
        chosen = subsample(everyone, _MOST_PURSUED)
        gated = kind.startswith("gated")  # What covariates seem to explain may be a cluster's.
        if kind.endswith("k-means"):
            whitened, basis, explained = self.problem.people[:3]
            scores = (whitened.T - basis.T @ explained * (not gated)) @ self.problem.root.T
            # Few components are less noisy, and many may hold a weaker grouping: add one a round.
            scores = scores[:, : None if self.rois else self.n_clusters + number]
            return self._one_hot(k_means(scores, chosen, self.n_clusters, rng(), 4))
        some = self.people.take(chosen)
        trials = gated, rng() if number else None
        labels, _ = cut_repeatedly(
            some.scores.T[None], some.design, some.spread, self.n_clusters, *trials
        )
        if len(chosen) == len(everyone):
            return self._one_hot(labels)
        rough = ScoreProblem.of(some, 0).solve(self._one_hot(labels), self.control.tol, 1)
        return rough.mixture.responsibilities(self.people)


def cut_repeatedly(
    scores: Floats,
    design: Floats,
    spread: Floats,
    n_clusters: int,
    gated: bool = False,
    rng: np.random.Generator | None = None,
) -> tuple[Ints, list[int]]:
    """Labels from cutting one cluster after another where that gains most, and each cut's view."""
    labels, used, splits = np.zeros(len(spread), np.int64), [], dict[int, Split]()
    fewest = smallest_cluster(len(labels))
    for new in range(1, n_clusters):
        for cluster in set(range(new)) - set(splits):
            own = labels == cluster
            if own.sum() > 1:
                given = scores[:, :, own], design[own], spread[own]
                splits[cluster] = best_split(*given, fewest, gated, rng)
        cluster = max(sorted(splits), key=lambda cluster: splits[cluster][:2])
        split, members = splits.pop(cluster), np.flatnonzero(labels == cluster)
        labels[members[split.taken] if split.smaller_side else members[::2]] = new
        used.append(int(split.view))
    return labels, used


def best_of(outcomes: Sequence[Outcome]) -> int:
    """The least objective among starts that kept their clusters best. Of ties, the first."""
    tiers = np.array([{"empty_cluster": 2, "faded_cluster": 1}.get(o.status, 0) for o in outcomes])
    values = np.where(tiers == tiers.min(), [o.trace[-1, 0] for o in outcomes], np.inf)
    return int((values <= values.min() + _TIE).argmax())
