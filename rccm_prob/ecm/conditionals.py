"""What the marginal model says about each subject, given cluster parameters.

Memberships are (subject, cluster) arrays, and `information` is that of `Prior.information`.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from rccm_prob.arrays import Floats, Ints, symmetrize
from rccm_prob.data.scans import Scans
from rccm_prob.distributions.conjugate import log_normaliser, posterior_covariance, scan_information
from rccm_prob.distributions.parameters import Parameters
from rccm_prob.ecm.lasso import BatchedLasso
from rccm_prob.errors import FitError
from rccm_prob.kernels.ecm import reweighting
from rccm_prob.kernels.simd.workspace import aligned, block_shape, from_blocks, padded_shares
from rccm_prob.parallel import each_batch, share_out

_ENTRIES_AT_ONCE = 2**14
_CERTAIN = 1 - 1e-10


def memberships(scans: Scans, parameters: Parameters) -> tuple[Floats, Floats]:
    """Each subject's responsibilities and log-likelihood."""
    # A subject that the clusters were fitted without has nothing to take out of them.
    absent = np.zeros((len(scans), len(parameters.weight)))
    return leave_one_out(scans, parameters, absent, np.ones(len(parameters.weight)))


def leave_one_out(
    scans: Scans, parameters: Parameters, responsibility: Floats, information: Floats
) -> tuple[Floats, Floats]:
    """`memberships`, with each subject taken out of the clusters that it is scored against."""
    log_joint = refitted_log_joint(scans, parameters, responsibility, information, 0.0)
    top = log_joint.max(axis=1, keepdims=True)
    relative = np.exp(log_joint - top)
    total = relative.sum(axis=1, keepdims=True)
    normaliser = log_normaliser(parameters.df, scans.n, scans.n_rois) + scans.log_jacobian
    return relative / total, (top + np.log(total))[:, 0] + normaliser


def refitted_log_joint(
    scans: Scans, parameters: Parameters, responsibility: Floats, information: Floats, share: float
) -> Floats:
    """log(weight × likelihood) less the normaliser, with the subject at `share` in each cluster."""
    blocks, p = scans.blocks, scans.n_rois
    shares = padded_shares(responsibility, p)
    density = np.empty_like(shares)
    log_dets = np.linalg.slogdet(parameters.covariance)[1]
    clusters = parameters.covariance, parameters.precision.copy(), log_dets, information
    given = blocks, float(parameters.df), clusters, shares, share

    def fill(first: int, last: int) -> None:
        reweighting.reweigh(*given, (first, last), density, aligned(3, *block_shape(p)))

    _each_run_of_blocks(fill, scans)
    with np.errstate(divide="ignore"):
        return density[:, : len(scans)].T + np.log(parameters.weight)


def expected_precision(scans: Scans, parameters: Parameters, responsibility: Floats) -> Floats:
    """Each subject's posterior mean, averaged over clusters by `responsibility`."""
    shares, out = padded_shares(responsibility, scans.n_rois), np.empty_like(scans.covariance)
    given = scans.blocks, float(parameters.df), parameters.covariance, shares

    def fill(first: int, last: int) -> None:
        own = out[first * scans.blocks.width : last * scans.blocks.width]
        means = aligned(1 + last - first, *block_shape(scans.n_rois))
        reweighting.expected_precisions(*given, first, means[1:], means[0])
        own[:] = from_blocks(means[1:], len(own))

    _each_run_of_blocks(fill, scans)
    return out


def _each_run_of_blocks(work: Callable[[int, int], None], scans: Scans) -> None:
    blocks = scans.blocks.covariance
    size = max(1, _ENTRIES_AT_ONCE // blocks[0].size)
    runs = [(first, min(first + size, len(blocks))) for first in range(0, len(blocks), size)]
    share_out((partial(work, *run) for run in runs), alone=scans.blocks.width > 1)


def distances(
    scans: Scans,
    parameters: Parameters,
    responsibility: Floats,
    expected: Floats,
    df_correction: float,
) -> Floats:
    """Each subject's squared score for its cluster's matrix, scaled to have mean 1 in the model."""
    p, df = scans.n_rois, parameters.df
    labels, total = responsibility.argmax(axis=1), np.empty(len(scans))

    def fill(batch: slice) -> None:
        excess = expected[batch] @ parameters.covariance[labels[batch]] - np.eye(p)
        total[batch] = np.einsum("kij,kji->k", excess, excess)

    each_batch(fill, len(scans), p)
    return total * df**2 / scan_information(df, scans.n) / (p * (p + 1) - 2 * df_correction)


def subject_precision(
    scans: Scans, parameters: Parameters, responsibility: Floats, lambda1: float = 0.0
) -> Floats:
    """The paper's step 6 at the fitted clusters.

    Without a penalty it gives the inverse of the posterior mean covariance, which is the matrix
    that best predicts new volumes. The posterior mean precision has the same partial
    correlations but is larger by (λ2 + n) / (λ2 + n − p − 1): twofold on a whole atlas.
    """
    precision = next(subject_path(scans, parameters, responsibility, [lambda1], 1e-7))
    if isinstance(precision, str):
        raise FitError(precision)
    return precision


def precision_from_means(
    scans: Scans, parameters: Parameters, responsibility: Floats, means: Floats
) -> Floats:
    """Turn posterior means, as taken, into `subject_precision` without a penalty, in place.

    They differ by more than a factor only for subjects whose cluster is in doubt.
    """
    means *= (_freedom(scans, parameters.df) / (parameters.df + scans.n))[:, None, None]
    doubtful = np.flatnonzero(responsibility.max(axis=1) < _CERTAIN)
    return _step_6(scans, parameters, responsibility, doubtful, means, inverted=True)


def subject_path(
    scans: Scans, parameters: Parameters, responsibility: Floats, lambda1: list[float], tol: float
) -> Iterator[Floats | str]:
    """`subject_precision` at each penalty, or why it failed. Each may overwrite the last."""
    lasso, total = None, _freedom(scans, parameters.df)

    def stack(inverted: bool) -> Floats:
        out = np.empty_like(scans.covariance)
        return _step_6(scans, parameters, responsibility, np.arange(len(scans)), out, inverted)

    for penalty in lambda1:
        if not penalty:
            yield stack(inverted=True)
            continue
        lasso = lasso or BatchedLasso(stack(inverted=False))
        precision, residuals = lasso.solve(penalty / total, tol)
        if residuals.max() < max(tol, 1e-4):
            yield precision
        else:
            yield (
                f"The graphical lasso of subject number {residuals.argmax()} did not converge. "
                "Raise lambda1 or lambda2."
            )


def _freedom(scans: Scans, df: float) -> Floats:
    total = scans.n + df - scans.n_rois - 1
    if total.min() <= 0:
        raise FitError("Every subject needs effective_n + lambda2 > ROIs + 1; raise lambda2.")
    return total


def _step_6(
    scans: Scans,
    parameters: Parameters,
    responsibility: Floats,
    chosen: Ints,
    out: Floats,
    inverted: bool,
) -> Floats:
    """Write the `chosen` scans' posterior mean covariances, as taken, or their inverses."""
    df = parameters.df
    excess = (df + scans.n) / _freedom(scans, df)

    def fill(batch: slice) -> None:
        own = chosen[batch]
        centre = np.einsum("kg,gij->kij", responsibility[own], parameters.covariance)
        mean = posterior_covariance(centre, df, scans.covariance[own], scans.n[own])
        mean *= excess[own, None, None]
        out[own] = (
            scans.precision_as_taken(symmetrize(np.linalg.inv(mean)), own)
            if inverted
            else scans.covariance_as_taken(mean, own)
        )

    each_batch(fill, len(chosen), scans.n_rois)
    return out
