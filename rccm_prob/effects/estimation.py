"""Covariates' effects and factors' loadings on the scans' own scale, given the memberships.

Tangent features are shrunk, so a regression on them is only a first guess. Scoring steps then
move the coefficients until the adjusted scans' covariances show no linear trend.
"""

from dataclasses import replace

import numpy as np

from rccm_prob.arrays import Floats
from rccm_prob.data.design import Design
from rccm_prob.data.scans import Scans
from rccm_prob.ecm.starts import k_means
from rccm_prob.effects.centres import Centres, absorbed_directions
from rccm_prob.effects.components import principal_axes
from rccm_prob.effects.covariates import Covariates
from rccm_prob.effects.embedding import OWN_SHARE, Embedded
from rccm_prob.effects.factors import Factors
from rccm_prob.effects.regression import shrunk_regression
from rccm_prob.geometry import exponentials, from_vectors, matrix_function, to_edges, to_vectors
from rccm_prob.parallel import each_batch

_MOST_STEPS = 20


def fit_centres(
    embedded: Embedded, responsibility: Floats, factors: Factors | None
) -> tuple[Centres, Scans]:
    """The centres, and the scans adjusted by them.

    `responsibility` is by scan. The loadings of `factors` are what is fitted here.
    """
    scans, space, n_clusters = embedded.scans, embedded.embedding.space, responsibility.shape[1]
    design, weights = scans.effect_design, embedded.weights
    if not (factors or design.covariates):
        return Centres(space), scans
    free = np.hstack([responsibility, factors.deviations]) if factors else responsibility
    kept = factors.shrinkage if factors else np.empty(0)
    columns = np.hstack([free[:, n_clusters:] * kept, design.matrix])
    gram, response = columns.T * weights @ columns, embedded.features / OWN_SHARE
    last: Floats | None = None
    level: Floats | None = None
    for _ in range(_MOST_STEPS):
        found = shrunk_regression(free, design, response, weights)
        centres = Centres(
            space,
            *Covariates(design, found.effects, found.penalty).split(scans),
            factors and replace(factors, loadings=found.free[n_clusters:]),
        )
        # Stop when a step moves the centres by less than their standard error.
        slopes = np.vstack([found.free[n_clusters:], found.effects])
        noise = found.residual / len(scans) * found.leverage.sum()
        if last is not None and np.vdot(slopes - last, gram @ (slopes - last)) <= noise:
            break
        last = slopes
        working_response(scans, centres, response, level)
        # A step is of the right size only about the adjusted scans' own mean.
        mean = from_vectors(response.mean(axis=0) - columns.mean(axis=0) @ slopes)
        further = matrix_function(lambda values: np.maximum(1 + values, 1e-3) ** -0.5, mean)
        level = further if level is None else further @ level
    del response
    n_effects = max(float(found.leverage.sum()) - free.shape[1], 0.0)
    absorbed = absorbed_directions(len(scans), scans.n_rois, n_effects, float(kept.sum()))
    # A scan's part in its cluster's matrix is counted there, and a shrunk score moves less.
    alone = free**2 * weights[:, None]
    alone /= alone.sum(axis=0) + 1e-9
    leverage = found.leverage - alone @ np.r_[np.ones(n_clusters), 1 - kept]
    return centres, replace(centres.adjust(scans), absorbed=absorbed, leverage=leverage.clip(0))


def working_response(
    scans: Scans, centres: Centres, out: Floats | None = None, level: Floats | None = None
) -> Floats:
    """(scan, entry): each scan's shift plus what it deviates by once adjusted, to first order.

    `level` (p, p) whitens the adjusted scans further.
    """
    p, space = scans.n_rois, centres.space
    response = np.empty((len(scans), p * (p + 1) // 2)) if out is None else out

    def fill(batch: slice) -> None:
        shift: Floats = np.zeros(1)
        whitener: Floats = space.whitener
        if centres.parts:
            # A step need only be right to well within a standard error.
            shift = centres.shift(batch)
            removal = exponentials(from_vectors(shift.astype(np.float32) / 2), -1)[0]
            removal = removal if level is None else level.astype(np.float32) @ removal
            whitener = removal.astype(float) @ whitener
        whitened = whitener @ scans.covariance[batch] @ whitener.mT
        response[batch] = shift + to_vectors(whitened - np.eye(p))

    each_batch(fill, len(scans), p)
    return response


def working_edges(adjusted: Scans, centres: Centres) -> Floats:
    """(scan, edge): `working_response` as changes in partial correlation.

    The scans are those that `centres` has adjusted already, which spares the exponentials.
    """
    p, space = adjusted.n_rois, centres.space
    edges = centres.columns @ to_edges(space.partial_change(from_vectors(centres.slopes)))

    def fill(batch: slice) -> None:
        change = space.precision @ adjusted.covariance[batch] @ space.precision
        edges[batch] += to_edges(space.partial_change_by(space.precision - change))

    each_batch(fill, len(adjusted), p)
    return edges


def covariate_overlap(design: Design, responsibility: Floats) -> Floats:
    """(covariate,): the largest share of one cluster's memberships' variance that it explains."""
    centred = responsibility - responsibility.mean(axis=0)
    total, shares = np.maximum((centred**2).sum(axis=0), 1e-12), []
    for number in range(len(design.covariates)):
        terms = design.matrix[:, design.owner == number]
        explained = terms @ np.linalg.lstsq(terms, centred)[0]
        shares.append(((explained**2).sum(axis=0) / total).max())
    return np.array(shares)


def unadjusted_overlap(embedded: Embedded, n_clusters: int) -> Floats:
    """`covariate_overlap` with the round clusters that the scans form before any adjustment."""
    features = embedded.features
    leading = features @ principal_axes(features, min(n_clusters, *features.shape))[1].T
    order = np.argsort(leading[:, 0], kind="stable")
    labels = k_means(leading, order, n_clusters, np.random.default_rng(0), 3)
    return covariate_overlap(embedded.scans.design, np.eye(n_clusters)[labels])


def variance_shares(
    embedded: Embedded, responsibility: Floats, factors: Factors | None
) -> dict[str, float]:
    """How the variance of the scans' tangent features divides, in the scans at hand."""
    design, n_clusters = embedded.scans.effect_design, responsibility.shape[1]
    free = np.hstack([responsibility, factors.deviations]) if factors else responsibility
    found = shrunk_regression(free, design, embedded.features, np.ones(len(free)))

    def variance(columns: Floats, coefficients: Floats) -> float:
        centred = columns - columns.mean(axis=0)
        return float(np.vdot(centred.T @ centred, coefficients @ coefficients.T))

    parts = {"clusters": variance(responsibility, found.free[:n_clusters])}
    for number, covariate in enumerate(design.covariates):
        own = design.owner == number
        name = covariate.name + " (covariate)" * (covariate.name in (*parts, "factors", "rest"))
        parts[name] = variance(design.matrix[:, own], found.effects[own])
    parts["factors"] = variance(free[:, n_clusters:], found.free[n_clusters:])
    parts["rest"] = max(found.residual, 1e-300)
    return {name: value / sum(parts.values()) for name, value in parts.items()}
