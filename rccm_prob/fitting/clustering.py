"""The first half of a fit: who belongs to which cluster, and the record of every start."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rccm_prob.arrays import Floats, Ints
from rccm_prob.data.scans import Scans
from rccm_prob.ecm.moves import same_partition
from rccm_prob.ecm.pilot import run_pilot
from rccm_prob.ecm.search import Search
from rccm_prob.ecm.solver import Solution
from rccm_prob.ecm.starts import StartMaker
from rccm_prob.effects.centres import Centres
from rccm_prob.effects.components import most_axes
from rccm_prob.effects.embedding import Embedded
from rccm_prob.effects.estimation import fit_centres
from rccm_prob.effects.factors import Factors
from rccm_prob.effects.variation import Variation
from rccm_prob.errors import FitError, InputError
from rccm_prob.fitting.settings import Settings, check_memory
from rccm_prob.subtypes.folds import Folds, held_out_folds
from rccm_prob.subtypes.memberships import Memberships, find_memberships
from rccm_prob.subtypes.verdict import Evidence
from rccm_prob.subtypes.views import Views

FEWEST_FOR_SCORES = 20
"""Fewer people than this cannot show their own scatter, so the Wishart's stands in for it."""
_ROUNDS = 3


class StartRecord(NamedTuple):
    kind: str
    status: str
    labels: Ints
    """By unit, with the largest cluster first."""
    trace: Floats
    moves: int


@dataclass(frozen=True)
class Clustering:
    """Found among the scores of a view, or by the Wishart search among the scans' matrices."""

    responsibility: Floats
    """(unit, cluster), with the largest cluster first."""
    starts: list[StartRecord]
    best_start: int
    views: Views | None = None
    """None only for the paper's model without covariates or persons."""
    folds: Folds | None = None
    evidence: Evidence | None = None
    """These two may wait for `with_folds`."""
    among_scores: Memberships | None = None
    factors: Factors | None = None
    among_matrices: Search | None = None
    centres: Centres | None = None
    """The covariates' effects that were removed for `among_matrices`."""
    searched: str = "scores"
    """Where the starts ran."""

    @property
    def labels(self) -> Ints:
        return self.responsibility.argmax(axis=1)

    @property
    def n_factors(self) -> int:
        return len(self.factors.axes) if self.factors else 0

    @property
    def rois(self) -> tuple[int, ...]:
        return self.among_scores.rois if self.among_scores else ()

    def with_folds(self, scans: Scans, settings: Settings, n_jobs: int | None) -> "Clustering":
        """Choosing a view has made them already; else they are of the whole brain."""
        if self.evidence:
            return self
        views, given = self.views or views_of(scans, settings), (settings.n_clusters, settings.seed)
        folds = self.folds or held_out_folds(views, bool(self.rois), *given, n_jobs=n_jobs)
        evidence = evidence_of(views, folds, self.responsibility, bool(self.factors))
        return replace(self, views=views, folds=folds, evidence=evidence)


def evidence_of(views: Views, folds: Folds, shares: Floats, has_factors: bool) -> Evidence:
    evidence = Evidence.of(folds, shares, views.embedded.scans)
    if has_factors or not evidence.gaps:  # What the clusters leave matters only to their gaps.
        return evidence
    return replace(evidence, is_noise=Variation.of(views.embedded, shares, None).is_noise)


def views_of(scans: Scans, settings: Settings) -> Views:
    """They serve any number of clusters up to that of `settings`."""
    if (settings.n_factors or 0) > (most := most_axes(len(scans.units), scans)):
        raise InputError(
            f"n_factors is {settings.n_factors}, but {len(scans.units)} people and "
            f"{scans.n_rois} ROIs allow at most {most}."
        )
    return Views(Embedded.of(scans, settings.n_clusters))


def cluster(
    scans: Scans,
    settings: Settings,
    *,
    n_jobs: int | None = 1,
    progress: bool = False,
    views: Views | None = None,
) -> Clustering:
    check_memory(scans, settings, n_jobs)
    optional = not (settings.n_factors or scans.states) and settings.local is None
    if settings.papers_model or (optional and len(scans.units) < FEWEST_FOR_SCORES):
        return _among_matrices(scans, settings, views, None, n_jobs, progress)
    views = views or views_of(scans, settings)
    first = _first_labels(scans, settings)
    found = find_memberships(views, settings, first, settings.local, n_jobs, progress)
    shares, count = found.responsibility, settings.n_factors
    left = None if count == 0 else Variation.of(views.embedded, shares, count)
    factors = left.factors(count) if left and (count := count or left.n_clear) else None
    is_noise = not factors and left is not None and left.is_noise
    del left
    starts = [
        StartRecord(kind, outcome.status, outcome.labels, outcome.trace, 0)
        for kind, outcome in zip(found.kinds, found.outcomes, strict=True)
    ]
    judged = found.folds, found.evidence and replace(found.evidence, is_noise=is_noise)
    scored = Clustering(shares, starts, found.best_start, views, *judged, found, factors)
    if optional and not (factors or found.rois):
        return _last_word(scans, settings, scored, n_jobs) or scored
    return scored


def _last_word(
    scans: Scans, settings: Settings, scored: Clustering, n_jobs: int | None
) -> Clustering | None:
    """The paper's ECM from these labels, if its clusters leave only noise or are all groups."""
    labels = scored.labels[scans.units.index]
    onward = replace(settings, init="user", labels=labels, n_starts=1, moves=False)
    try:
        papers = _among_matrices(scans, onward, scored.views, scored.responsibility, n_jobs, False)
    except FitError:
        return None
    papers = replace(papers, folds=scored.folds).with_folds(scans, settings, 1)
    found = papers.evidence
    assert found is not None
    if not (found.testable.all() and (found.is_noise or found.n_groups == settings.n_clusters)):
        return None
    # Every start that ended at those labels would have gone on alike.
    starts = [
        start._replace(labels=papers.labels)
        if same_partition(start.labels, scored.labels)
        else start
        for start in scored.starts
    ]
    return replace(papers, starts=starts, best_start=scored.best_start, searched="scores")


def _first_labels(scans: Scans, settings: Settings) -> Ints | None:
    """The labels, by unit, that `init` gives or asks for by name."""
    if settings.labels is not None:
        return settings.labels[scans.units.first_scan]
    if settings.init in ("auto", "random"):
        return None
    people = scans if scans.states else scans.by_person(scans.n)
    pilot = run_pilot(people, settings.lambda2)
    given = people.covariance, settings.n_clusters, settings.seed, pilot.shrunk, pilot.precision
    return StartMaker(*given).make([settings.init], None)[0].labels


def _among_matrices(
    scans: Scans,
    settings: Settings,
    views: Views | None,
    shares: Floats | None,
    n_jobs: int | None,
    progress: bool,
) -> Clustering:
    """Effects and clusters are fitted in turn, since a group may be commoner at one site.

    Once is enough if the effects can allow for the memberships `shares` from the first.
    """
    search, units = settings.estimator.search, scans.units
    if scans.plain:
        return _of_search(search(scans, settings, n_jobs=n_jobs, progress=progress), views)
    views = views or views_of(scans, settings)
    rounds_left = _ROUNDS if scans.effect_design.covariates and shares is None else 1
    shares = np.ones((len(units), 1)) if shares is None else shares
    if settings.labels is not None:
        settings = replace(settings, labels=settings.labels[units.first_scan])
    while True:
        centres, adjusted = fit_centres(views.embedded, shares[units.index], None)
        people = adjusted.by_person(scans.n) if units.repeated else adjusted
        found = _of_search(search(people, settings, n_jobs=n_jobs, progress=progress), views)
        rounds_left -= 1
        if not rounds_left or same_partition(found.labels, shares.argmax(axis=1)):
            return replace(found, centres=centres)
        shares = found.responsibility
        del found, people, adjusted  # Before the next round's are made.


def _of_search(found: Search, views: Views | None) -> Clustering:
    solutions = [largest_first(solution) for solution in found.solutions]
    starts = [
        StartRecord(kind, solution.status, solution.labels, solution.trace, solution.moves)
        for kind, solution in zip(found.kinds, solutions, strict=True)
    ]
    found = replace(found, solutions=solutions)
    best = found.best.responsibility, starts, found.best_start
    return Clustering(*best, views, among_matrices=found, searched="matrices")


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
