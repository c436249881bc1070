"""How many factors to keep, and the multi-start search for clusters among their scores."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
from scipy.cluster.hierarchy import linkage

from rccm_prob.arrays import Floats, Ints
from rccm_prob.data.scans import Scans
from rccm_prob.ecm.embedding import subsample
from rccm_prob.ecm.factors.components import Components, most_factors
from rccm_prob.ecm.factors.mixture import Outcome, ScoreProblem
from rccm_prob.ecm.factors.pursuit import pursue_gaps, smallest_cluster
from rccm_prob.ecm.pilot import run_pilot
from rccm_prob.ecm.solver import Control
from rccm_prob.ecm.starts import StartMaker, k_means
from rccm_prob.errors import FitError
from rccm_prob.parallel import run_tasks

if TYPE_CHECKING:
    from rccm_prob.ecm.settings import Settings

FEWEST_PERSONS = 20
_UNSEEN, _WEAK = 1.4, 2.8
"""Prominences: what noise can reach, and what a cluster's own few edges can."""
_CLEAR, _DWARFING = 2.2, 3.5
"""The prominence of round clusters, over that of what they leave."""
_SLICED = 5.0
"""In standard deviations. Neighbouring slices of a continuum lie about 3.5 apart."""
_TIE = 1e-6
_MOST_PURSUED = 1000


def count_factors(components: Components, n_clusters: int, n_rois: int, seed: int) -> int:
    """None if nothing but round clusters stands out, and else every prominent component.

    Clear clusters may leave what noise could give, and clusters that dwarf it a little more.
    Those without a gap between them are slices of a continuum, which is a factor.
    """
    n_persons, first = len(components.people.scores), components.prominence(0)
    if n_persons < FEWEST_PERSONS or first < _UNSEEN:
        return 0
    leading = components.residuals() @ components.projection.axes[:n_clusters].T
    labels = k_means(leading, components.order, n_clusters, np.random.default_rng(seed), 3)
    harmless = max(min(_UNSEEN, first / _CLEAR), min(_WEAK, first / _DWARFING))
    if _widest_gap(leading, labels) > _SLICED and components.prominence_beside(labels) < harmless:
        return 0
    count = min(components.count_prominent() + 1, most_factors(n_persons, n_rois))
    return min(max(count, n_clusters - 1), len(components.variances))


def _widest_gap(points: Floats, labels: Ints) -> float:
    """The separation of the last two sets of clusters to be joined, nearest first."""
    clusters, gaps = [points[labels == g] for g in np.unique(labels)], []
    for one, other in combinations(clusters, 2):
        line = one.mean(axis=0) - other.mean(axis=0)
        within = np.concatenate([(side - side.mean(axis=0)) @ line for side in (one, other)])
        gaps.append(line @ line / (within.std() + 1e-100))
    return float(linkage(np.minimum(gaps, 1e6), "single")[-1, 2]) if gaps else 0.0


@dataclass(frozen=True)
class ScoreSearch:
    components: Components
    problem: ScoreProblem
    kinds: list[str]
    outcomes: list[Outcome]
    """Each with its largest cluster first."""
    best_start: int

    @property
    def best(self) -> Outcome:
        return self.outcomes[self.best_start]


def search_scores(
    scans: Scans,
    components: Components,
    n_factors: int,
    settings: "Settings",
    n_jobs: int | None,
    progress: bool,
) -> ScoreSearch:
    kept = components.first(n_factors)
    problem = ScoreProblem(kept.people, settings.n_clusters, components.noise(n_factors))
    first = _first_labels(scans, settings)
    kinds = ["random" if settings.init == "random" else "gap"] * settings.n_starts
    kinds[0] = kinds[0] if first is None else settings.init
    task = _Start(problem, kept.order, first, settings.control, settings.seed)
    starts = list(enumerate(kinds))
    outcomes = list(run_tasks(task, starts, n_jobs=n_jobs, progress=progress, description="starts"))
    tiers = [{"empty_cluster": 2, "faded_cluster": 1}.get(o.status, 0) for o in outcomes]
    if min(tiers) == 2:
        raise FitError(f"Every start emptied a cluster. Try fewer than {settings.n_clusters}.")
    values = np.where(np.equal(tiers, min(tiers)), [o.trace[-1, 0] for o in outcomes], np.inf)
    return ScoreSearch(
        kept, problem, kinds, outcomes, int((values <= values.min() + _TIE).argmax())
    )


def _first_labels(scans: Scans, settings: "Settings") -> Ints | None:
    """The labels, by person, that `init` asks for by name or gives."""
    if settings.labels is not None:
        return settings.labels[scans.persons.first_scan]
    if settings.init in ("auto", "random"):
        return None
    people = scans.by_person(scans.n)
    pilot = run_pilot(people, settings.lambda2)
    maker = StartMaker(
        people.covariance, settings.n_clusters, settings.seed, pilot.shrunk, pilot.precision
    )
    return maker.make([settings.init], None)[0].labels


@dataclass(frozen=True)
class _Start:
    """A task: call it with a start's number and kind."""

    problem: ScoreProblem
    order: Ints
    first: Ints | None
    control: Control
    seed: int

    def __call__(self, start: tuple[int, str]) -> Outcome:
        outcome = self.problem.solve(self._labels(*start), self.control.tol, self.control.max_iter)
        sizes = np.bincount(outcome.labels, minlength=self.problem.n_clusters)
        order = np.lexsort((outcome.mixture.means[:, 0], -sizes))
        fewest = min(smallest_cluster(len(self.order)), max(sizes.mean() / 2, 1))
        faded = outcome.status != "empty_cluster" and sizes.min() < fewest
        return replace(
            outcome,
            status="faded_cluster" if faded else outcome.status,
            mixture=outcome.mixture.reordered(order),
            responsibility=outcome.responsibility[:, order],
        )

    def _labels(self, number: int, kind: str) -> Ints:
        if number == 0 and self.first is not None:
            return self.first
        count, rng = self.problem.n_clusters, np.random.default_rng([self.seed, number])
        labels = np.empty(len(self.order), np.int64)
        if kind == "random":
            labels[self.order] = rng.permutation(len(labels)) % count
            return labels
        chosen = subsample(self.order, _MOST_PURSUED)
        some = replace(self.problem, people=self.problem.people.take(chosen))
        labels[chosen] = pursue_gaps(some.people, count, rng, number)
        if len(chosen) == len(labels):
            return labels
        mixture = some.solve(labels[chosen], tol=1e-2, max_iter=10).mixture
        return mixture.log_joint(self.problem.people).argmax(axis=1)
