"""Subject-by-subject quantities of the marginal model at fitted cluster parameters."""

from rccm_prob.arrays import Floats
from rccm_prob.kernels.compile import kernel
from rccm_prob.kernels.simd.lanes import across_max, if_nan, larger, magnitude, read, write
from rccm_prob.kernels.simd.linalg import (
    add_scaled,
    combine,
    copy,
    factor,
    fill,
    invert,
    mirror,
    sandwich,
)
from rccm_prob.kernels.simd.workspace import Blocks

_NEGLIGIBLE_SHIFT = 1e-9
_MAX_HALVINGS = 30


@kernel
def reweigh(
    scans: Blocks,
    df: float,
    cluster_covariance: Floats,
    information: Floats,
    responsibility: Floats,
    share: float,
    part: tuple[int, int],
    log_density: Floats,
    blocks: Floats,
) -> None:
    """Score each subject against each cluster as refitted with that subject's weight at `share`.

    The refit is one Fisher scoring step. `log_density` (cluster, subject) leaves out the terms
    that are the same for all clusters. Only the blocks in the range `part` are scored.
    """
    work, pull, moved = blocks[0], blocks[1], blocks[2]
    for b in range(part[0], part[1]):
        sample = scans.covariance[b]
        n = read(scans.n, b, sample)
        own = df * n / (df + n)
        for g in range(len(cluster_covariance)):
            w = cluster_covariance[g]
            shift = share - read(responsibility[g], b, sample)
            step = df * shift / larger(information[g] + shift * own, own)
            fill(pull, 0.0)
            if across_max(magnitude(shift)) > _NEGLIGIBLE_SHIFT:
                combine(pull, 1.0, w, n / df, sample)
                factor(pull)
                invert(pull)
                mirror(pull)
                sandwich(pull, w, work)
                combine(pull, 1.0, w, -1.0 - n / df, pull)
            log_det = n
            for _ in range(_MAX_HALVINGS):
                combine(moved, 1.0, w, step, pull)
                copy(moved, work)
                log_det = factor(work)
                if across_max(if_nan(log_det, 1.0, 0.0)) == 0:
                    break
                step = if_nan(log_det, 0.5 * step, step)
            add_scaled(moved, n / df, sample)
            write(log_density[g], b, 0.5 * (df * log_det - (df + n) * factor(moved)))


@kernel
def expected_precisions(
    scans: Blocks,
    df: float,
    cluster_covariance: Floats,
    responsibility: Floats,
    out: Floats,
    work: Floats,
) -> None:
    """Each subject's posterior mean, averaged over clusters by `responsibility`."""
    for b in range(len(out)):
        sample = scans.covariance[b]
        n = read(scans.n, b, sample)
        fill(out[b], 0.0)
        for g in range(len(cluster_covariance)):
            share = read(responsibility[g], b, sample)
            if across_max(share) > 1e-14:
                combine(work, 1.0, cluster_covariance[g], n / df, sample)
                factor(work)
                invert(work)
                add_scaled(out[b], share * (1.0 + n / df), work)
        mirror(out[b])
