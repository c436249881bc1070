"""The whole search, repeated without each tenth of the persons.

It cannot have flattered the people whom it never saw, so they give the choice of view, the test
for groups and the doubt of the memberships. The views owe nothing to labels, and are shared.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from rccm_prob.arrays import Bools, Floats, Ints
from rccm_prob.data.persons import Persons
from rccm_prob.distributions.scores import Scored, ScoreMixture
from rccm_prob.ecm.embedding import subsample
from rccm_prob.ecm.solver import Control
from rccm_prob.effects.new_levels import NewLevels, level_variance
from rccm_prob.parallel import run_tasks
from rccm_prob.subtypes.search import Search, best_of
from rccm_prob.subtypes.views import Views

N_FOLDS = 10
MOST_TRAINING = 5000
"""People in a fold's search. More would barely move a mixture of so few dimensions."""
_CONTROL = Control(tol=1e-3, max_iter=100)


class Folds(NamedTuple):
    """What each search makes of every unit, whether it was `held` out or not."""

    held: Bools
    """(fold, unit)"""
    responsibility: Floats
    """(fold, unit, cluster)"""
    discriminants: Floats
    """Likewise."""
    products: Floats
    """(fold, cluster, cluster): μᵀΣ⁻¹μ for each pair of means."""

    def overlap(self, labels: Ints) -> Floats:
        """(fold, cluster of `labels`, cluster of the fold): the training units that they share."""
        members = np.eye(self.products.shape[1])
        return (members[labels].T * ~self.held[:, None]) @ members[self.responsibility.argmax(2)]

    def line(self, first: Ints, second: Ints) -> tuple[Floats, Ints]:
        """(fold, unit) twice, for two clusters of each fold, with their means at ∓1.

        A unit's position on their discriminant, and its nearest cluster were it moved along that
        line to the midpoint. Choosing people by the latter digs no valley.
        """
        folds = np.arange(len(self.held))
        toward = self.products[folds, second] - self.products[folds, first]
        squared_distance = toward[folds, second] - toward[folds, first] + 1e-100
        lead = self.discriminants[folds, :, second] - self.discriminants[folds, :, first]
        positions = 2 * lead / squared_distance[:, None]
        at_midpoint = self.discriminants - positions[..., None] * toward[:, None] / 2
        return positions, at_midpoint.argmax(axis=2)

    def held_out(self, responsibility: Floats) -> Floats:
        """(unit, cluster) of the fit, averaged over the searches that left the unit out."""
        shared = self.overlap(responsibility.argmax(axis=1)) + 1e-100
        carried = self.responsibility @ (shared / shared.sum(axis=1, keepdims=True)).mT
        total = (carried * self.held[..., None]).sum(axis=0) + 1e-100
        return total / total.sum(axis=1, keepdims=True)


def held_out_folds(
    views: Views,
    local: bool,
    n_clusters: int,
    seed: int,
    n_rounds: int = 1,
    n_jobs: int | None = 1,
    progress: bool = False,
) -> Folds:
    """Each round leaves every person out once. A fold with nothing to search is skipped."""
    scans, order = views.embedded.scans, views.embedded.order
    person = Persons.of(scans.persons.index[scans.units.first_scan][order]).index[order.argsort()]
    held = []
    for number in range(n_rounds):
        fold = np.random.default_rng([seed, number]).permutation(len(scans.persons)) % N_FOLDS
        held += [fold[person] == k for k in np.unique(fold)]
    held = [mask for mask in held if (~mask).sum() >= 2 * n_clusters > 2]
    views.people((0,) * local, n_clusters)  # Computed here, or each thread would compute it.
    task = _Without(views, local, n_clusters, seed)
    masks = np.array(held, bool).reshape(-1, len(order))
    by_unit, by_cluster = (*masks.shape, n_clusters), (len(masks), n_clusters, n_clusters)
    folds = Folds(masks, np.empty(by_unit), np.empty(by_unit), np.empty(by_cluster))
    found = run_tasks(task, held, n_jobs=n_jobs, progress=progress, description="folds")
    for k, (mixture, scores, shares) in enumerate(found):
        folds.responsibility[k], folds.discriminants[k] = shares, mixture.discriminants(scores)
        folds.products[k] = mixture.means @ mixture.slopes
    return folds


class _Placed(NamedTuple):
    mixture: ScoreMixture
    scores: Floats
    """(unit, component), less the effects."""
    responsibility: Floats


@dataclass(frozen=True)
class _Without:
    """A task: call it with the units to hold out."""

    views: Views
    local: bool
    n_clusters: int
    seed: int

    def __call__(self, held: Bools) -> _Placed:
        views, order = self.views, self.views.embedded.order
        units = order[~held[order]]
        if not views.embedded.scans.states:  # There a person's effect needs all of their scans.
            units = subsample(units, MOST_TRAINING)
        search = Search.of(views, self.local, units, self.n_clusters, _CONTROL, self.seed)
        outcomes = [search(start) for start in search.plan()]
        mixture = outcomes[best_of(outcomes)].mixture
        people = views.people(search.rois, self.n_clusters)
        if views.embedded.scans.states:
            return self._of_new_persons(held, mixture, people)
        return _Placed(mixture, mixture.adjusted(people), mixture.responsibilities(people))

    def _of_new_persons(self, held: Bools, mixture: ScoreMixture, people: Scored) -> _Placed:
        """A person's effect is not known, and is judged from their other scans."""
        scans = self.views.embedded.scans
        new = NewLevels.of_persons(scans)
        is_covariate = ~new.unseen.any(axis=0)
        people = people._replace(design=people.design * is_covariate)
        variance = level_variance(mixture, scans.effect_design)
        shares = softmax(new.log_joint(mixture, people, variance), axis=1)
        # Positions take no hint from labels, or scans would be drawn to the clusters' means.
        # The states' own spread then counts as noise in judging a person's effect.
        scores, means = mixture.adjusted(people), shares @ mixture.means
        between = np.trace(np.linalg.solve(mixture.scatter, np.atleast_2d(np.cov(means.T))))
        noise = 1 + between / (self.n_clusters - 1)
        effects = new.effect(scores - scores[~held].mean(axis=0), variance / noise)
        return _Placed(mixture, scores - effects, shares)
