"""The Gibbs step for each subject's precision matrix and, if standardised, ROI scales."""

from numpy.random import Generator

from rccm_prob.arrays import Floats, Ints
from rccm_prob.kernels.compile import subroutine
from rccm_prob.kernels.gibbs.draws import draw_wishart, random_kernel, update_scales


@random_kernel
def draw_subjects(
    rng: Generator,
    sample: Floats,
    n: Floats,
    standardized: bool,
    df: float,
    cluster_covariance: Floats,
    labels: Ints,
    scales: Floats,
    order: Ints,
    precisions: Floats,
    scatters: Floats,
    scratch: Floats,
) -> bool:
    """Update `scales`, and fill `precisions` and `scatters` (n S) with subjects in `order`."""
    p = sample.shape[1]
    rate, root, stretch = scratch[0], scratch[1], scratch[2, 0]
    for place in range(len(order)):
        k = order[place]
        cluster, own = cluster_covariance[labels[k]], scales[k]
        precision, scatter = precisions[place], scatters[place]
        _rescale(sample[k], n[k], own, scatter)
        for i in range(p):
            for j in range(p):
                rate[i, j] = df * cluster[i, j] + scatter[i, j]
        if not draw_wishart(rng, df + n[k], rate, root, precision):
            return False
        if standardized:
            # The first move is free when df > n. The second carries the precision matrix along,
            # and is free when n > df.
            update_scales(rng, n[k], n[k], precision, sample[k], own)
            for i in range(p):
                stretch[i] = 1.0
            update_scales(rng, df, df, precision, cluster, stretch)
            for i in range(p):
                own[i] /= stretch[i]
            _rescale(precision, 1.0, stretch, precision)
            _rescale(sample[k], n[k], own, scatter)
    return True


@subroutine
def _rescale(matrix: Floats, weight: float, scales: Floats, out: Floats) -> None:
    for i in range(len(matrix)):
        row = weight * scales[i]
        for j in range(len(matrix)):
            out[i, j] = row * scales[j] * matrix[i, j]
