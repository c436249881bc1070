"""Covariates' effects and factors' loadings on the scans' own scale, given the memberships.

Tangent features are shrunk, so a regression on them is only a first guess. Scoring steps then
move the coefficients until the adjusted scans' covariances show no linear trend.
"""

from dataclasses import replace

import numpy as np

from rccm_prob.arrays import Floats
from rccm_prob.data.design import Design
from rccm_prob.data.scans import Scans
from rccm_prob.ecm.factors.components import Components, principal_axes
from rccm_prob.ecm.starts import k_means
from rccm_prob.geometry import from_vectors, to_edges, to_vectors
from rccm_prob.model.centres import Centres, absorbed_directions
from rccm_prob.model.covariates import Covariates
from rccm_prob.model.factors import Factors
from rccm_prob.model.projection import OWN_SHARE
from rccm_prob.model.regression import shrunk_regression
from rccm_prob.parallel import each_batch

_SCORING_STEPS = 2


def fit_centres(
    scans: Scans, components: Components, responsibility: Floats, factors: Factors | None
) -> tuple[Centres, Scans]:
    """The centres, and the scans adjusted by them.

    `responsibility` is by scan. The loadings of `factors` are what is fitted here.
    """
    centres, n_clusters = Centres(components.space), responsibility.shape[1]
    if not (factors or scans.design.covariates):
        return centres, scans
    free = np.hstack([responsibility, factors.deviations]) if factors else responsibility
    weights = 1 / (components.people.spread**2 * scans.persons.n_scans)[scans.persons.index]
    response = components.features / OWN_SHARE
    response[:, : scans.n_rois] /= components.projection.diagonal_weight
    for step in range(_SCORING_STEPS + 1):
        if step:
            working_response(scans, centres, out=response)
        found = shrunk_regression(free, scans.design, response, weights)
        covariates = Covariates(scans.design, found.effects, found.penalty)
        centres = Centres(
            components.space,
            covariates if scans.design.covariates else None,
            factors and replace(factors, loadings=found.free[n_clusters:]),
        )
    del response
    believed = float(factors.projection.belief.sum()) if factors else 0.0
    n_effects = max(float(found.leverage.sum()) - free.shape[1], 0.0)
    absorbed = absorbed_directions(len(scans), scans.n_rois, n_effects, believed)
    return centres, replace(centres.adjust(scans), absorbed=absorbed)


def working_response(scans: Scans, centres: Centres, out: Floats | None = None) -> Floats:
    """(scan, entry): each scan's shift plus what it deviates by once adjusted, to first order."""
    p, space = scans.n_rois, centres.space
    response = np.empty((len(scans), p * (p + 1) // 2)) if out is None else out

    def fill(batch: slice) -> None:
        shift = centres.shift(batch) if centres.parts else np.zeros(1)
        whitener = space.whitener_at(from_vectors(shift)) if centres.parts else space.whitener
        whitened = whitener @ scans.covariance[batch] @ whitener.mT
        response[batch] = shift + to_vectors(whitened - np.eye(p))

    each_batch(fill, len(scans), p)
    return response


def working_edges(scans: Scans, centres: Centres) -> Floats:
    """(scan, edge): `working_response` as changes in partial correlation."""
    response, p = working_response(scans, centres), scans.n_rois

    def convert(batch: slice) -> None:
        response[batch, p:] = to_edges(centres.space.partial_change(from_vectors(response[batch])))

    each_batch(convert, len(scans), p)
    return response[:, p:]


def covariate_overlap(design: Design, responsibility: Floats) -> Floats:
    """(covariate,): the largest share of one cluster's memberships' variance that it explains."""
    centred = responsibility - responsibility.mean(axis=0)
    total, shares = np.maximum((centred**2).sum(axis=0), 1e-12), []
    for number in range(len(design.covariates)):
        terms = design.matrix[:, design.owner == number]
        explained = terms @ np.linalg.lstsq(terms, centred)[0]
        shares.append(((explained**2).sum(axis=0) / total).max())
    return np.array(shares)


def unadjusted_overlap(scans: Scans, components: Components, n_clusters: int) -> Floats:
    """`covariate_overlap` with the round clusters that the scans form before any adjustment."""
    features = components.features
    leading = features @ principal_axes(features, min(n_clusters, *features.shape))[1].T
    order = np.argsort(leading[:, 0], kind="stable")
    labels = k_means(leading, order, n_clusters, np.random.default_rng(0), 3)
    return covariate_overlap(scans.design, np.eye(n_clusters)[labels])


def variance_shares(
    scans: Scans, components: Components, responsibility: Floats, factors: Factors | None
) -> dict[str, float]:
    """How the variance of the scans' tangent features divides, in the scans at hand."""
    design, n_clusters = scans.design, responsibility.shape[1]
    free = np.hstack([responsibility, factors.deviations]) if factors else responsibility
    found = shrunk_regression(free, design, components.features, np.ones(len(scans)))

    def variance(columns: Floats, coefficients: Floats) -> float:
        centred = columns - columns.mean(axis=0)
        return float(np.vdot(centred.T @ centred, coefficients @ coefficients.T))

    parts = {"clusters": variance(responsibility, found.free[:n_clusters])}
    for number, covariate in enumerate(design.covariates):
        own = design.owner == number
        name = covariate.name + " (covariate)" * (covariate.name in ("clusters", "factors", "rest"))
        parts[name] = variance(design.matrix[:, own], found.effects[own])
    parts["factors"] = variance(free[:, n_clusters:], found.free[n_clusters:])
    parts["rest"] = max(found.residual, 1e-300)
    return {name: value / sum(parts.values()) for name, value in parts.items()}
