"""Low-dimensional views of the subjects, in which starts and splits are sought."""

from collections.abc import Callable

import numpy as np

from rccm_prob.arrays import Floats, Ints, unit_diagonal
from rccm_prob.geometry import TangentSpace, to_edges
from rccm_prob.parallel import each_batch

SUBSAMPLE = 500
"""Steps that are quadratic in subjects see at most this many."""
_COMPONENTS = 20
_CLIPPED_QUANTILE = 0.5


def subsample(order: Ints, most: int = SUBSAMPLE) -> Ints:
    if len(order) <= most:
        return order
    return order[np.linspace(0, len(order) - 1, most).round().astype(int)]


def embed(view: str, shrunk: Floats, centre: Floats, order: Ints) -> Floats:
    """Principal component scores (subject, component) of shrunk precision matrices."""
    count, p, _ = shrunk.shape
    transform = _transform(view, centre)

    def features(subjects: Ints) -> Floats:
        out = np.empty((len(subjects), p * (p - 1) // 2))

        def fill(batch: slice) -> None:
            out[batch] = to_edges(transform(shrunk[subjects[batch]]))

        each_batch(fill, len(subjects), p)
        return out

    chosen = subsample(order)
    sample = features(chosen)
    sample -= (middle := sample.mean(axis=0))
    radius = np.quantile(np.linalg.norm(sample, axis=1), _CLIPPED_QUANTILE)

    def pull_in(centred: Floats) -> Floats:
        # An outlier keeps its direction but not its distance, so it cannot lead a component.
        centred *= radius / np.maximum(
            np.linalg.norm(centred, axis=1, keepdims=True), radius + 1e-300
        )
        return centred

    axes = _principal_axes(pull_in(sample))
    scores = np.empty((count, axes.shape[1]))
    scores[chosen] = sample @ axes
    rest = np.setdiff1d(order, chosen)

    def project(batch: slice) -> None:
        scores[rest[batch]] = pull_in(features(rest[batch]) - middle) @ axes

    each_batch(project, len(rest), p)
    return scores


def _transform(view: str, centre: Floats) -> Callable[[Floats], Floats]:
    if view == "partial":
        return unit_diagonal
    if view == "correlation":
        return lambda precisions: unit_diagonal(np.linalg.inv(precisions))
    return TangentSpace(centre).log


def _principal_axes(sample: Floats) -> Floats:
    if sample.shape[1] <= len(sample):
        return np.linalg.eigh(sample.T @ sample)[1][:, : -_COMPONENTS - 1 : -1]
    axes = sample.T @ np.linalg.eigh(sample @ sample.T)[1][:, : -_COMPONENTS - 1 : -1]
    return axes / np.maximum(np.linalg.norm(axes, axis=0), 1e-300)
