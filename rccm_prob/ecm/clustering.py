"""The first half of a fit: who belongs to which cluster, and the record of every start."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rccm_prob.arrays import Floats, Ints
from rccm_prob.data.scans import Scans
from rccm_prob.distributions.scores import Scored
from rccm_prob.ecm.factors.components import Components, most_factors
from rccm_prob.ecm.factors.effects import fit_centres
from rccm_prob.ecm.factors.search import ScoreSearch, count_factors, search_scores
from rccm_prob.ecm.moves import same_partition
from rccm_prob.ecm.search import Search, check_memory, search
from rccm_prob.ecm.settings import Settings
from rccm_prob.ecm.solver import Solution
from rccm_prob.errors import InputError
from rccm_prob.model.centres import Centres
from rccm_prob.model.factors import Factors

_ROUNDS = 3


class StartRecord(NamedTuple):
    kind: str
    status: str
    labels: Ints
    """By person, with the largest cluster first."""
    trace: Floats
    moves: int


@dataclass(frozen=True)
class Clustering:
    """Found among the factor scores, or, without factors, by the Wishart search."""

    responsibility: Floats
    """(person, cluster), with the largest cluster first."""
    starts: list[StartRecord]
    best_start: int
    components: Components | None
    """None only for the paper's model, asked for as such."""
    among_scores: ScoreSearch | None = None
    among_matrices: Search | None = None
    centres: Centres | None = None
    """The covariates' effects that were removed for `among_matrices`."""

    @property
    def labels(self) -> Ints:
        return self.responsibility.argmax(axis=1)

    @property
    def n_factors(self) -> int:
        return len(self.among_scores.components.variances) if self.among_scores else 0

    def factors(self, scans: Scans) -> Factors | None:
        """Without loadings yet."""
        if self.among_scores is None:
            return None
        kept, index = self.among_scores.components, scans.persons.index
        scored = Scored(kept.scan_scores, scans.design.matrix, kept.people.spread[index])
        mixture, axes = self.among_scores.best.mixture, kept.projection.axes
        return Factors(kept.projection, mixture, axes, scored, self.responsibility[index])


def components_for(scans: Scans, settings: Settings) -> Components | None:
    """They serve any number of clusters up to that of `settings`."""
    if settings.n_factors == 0 and scans.plain:
        return None
    most = most_factors(len(scans.persons), scans.n_rois)
    components = Components.of(scans, max(settings.n_factors or most, settings.n_clusters))
    if (settings.n_factors or 0) > len(components.variances):
        raise InputError(
            f"n_factors is {settings.n_factors}, but {len(scans.persons)} people and "
            f"{scans.n_rois} ROIs allow at most {len(components.variances)}."
        )
    return components


def cluster(
    scans: Scans,
    settings: Settings,
    *,
    n_jobs: int | None = 1,
    progress: bool = False,
    components: Components | None = None,
) -> Clustering:
    check_memory(scans, settings, n_jobs)
    components = components or components_for(scans, settings)
    if components is not None:
        n_factors = settings.n_factors
        if n_factors is None:
            n_factors = count_factors(components, settings.n_clusters, scans.n_rois, settings.seed)
        if n_factors:
            found = search_scores(scans, components, n_factors, settings, n_jobs, progress)
            starts = [
                StartRecord(kind, outcome.status, outcome.labels, outcome.trace, 0)
                for kind, outcome in zip(found.kinds, found.outcomes, strict=True)
            ]
            return Clustering(
                found.best.responsibility, starts, found.best_start, components, found
            )
        if not scans.plain:
            return _alternate(scans, components, settings, n_jobs, progress)
    return _of_search(search(scans, settings, n_jobs=n_jobs, progress=progress), components)


def _alternate(
    scans: Scans, components: Components, settings: Settings, n_jobs: int | None, progress: bool
) -> Clustering:
    """Fit covariates and clusters in turn, since a group may be commoner at one site."""
    persons = scans.persons
    shares: Floats = np.ones((len(persons), 1))
    if settings.labels is not None:
        settings = replace(settings, labels=settings.labels[persons.first_scan])
    rounds_left = _ROUNDS if scans.design.covariates else 1
    while True:
        centres, adjusted = fit_centres(scans, components, shares[persons.index], None)
        people = adjusted.by_person(scans.n) if persons.repeated else adjusted
        found = _of_search(search(people, settings, n_jobs=n_jobs, progress=progress), components)
        rounds_left -= 1
        if not rounds_left or same_partition(found.labels, shares.argmax(axis=1)):
            return replace(found, centres=centres)
        shares = found.responsibility
        del found, people, adjusted  # Before the next round's are made.


def _of_search(found: Search, components: Components | None) -> Clustering:
    solutions = [largest_first(solution) for solution in found.solutions]
    starts = [
        StartRecord(kind, solution.status, solution.labels, solution.trace, solution.moves)
        for kind, solution in zip(found.kinds, solutions, strict=True)
    ]
    found = replace(found, solutions=solutions)
    return Clustering(found.best.responsibility, starts, found.best_start, components, None, found)


def largest_first(solution: Solution) -> Solution:
    """Clusters by falling size. Ties go by the matrices, so that no input order shows."""
    weight, precision = solution.parameters.weight, solution.parameters.precision
    sizes = np.bincount(solution.labels, minlength=len(weight))
    order = np.lexsort((np.trace(precision, axis1=1, axis2=2), -weight.round(4), -sizes))
    return replace(
        solution,
        parameters=solution.parameters.take(order),
        responsibility=solution.responsibility[:, order],
    )
