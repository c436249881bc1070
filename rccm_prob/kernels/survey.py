"""One quick pass over a scan, to tell which of the screen's slower checks it needs."""

import math

import numpy as np

from rccm_prob.arrays import Floats
from rccm_prob.kernels.compile import kernel


@kernel
def survey_values(scan: Floats) -> tuple[bool, bool, bool]:
    """Whether some value is whole, some column only rises, and some volume repeats the last."""
    n, p = scan.shape
    whole = 0
    for t in range(n):
        for j in range(p):
            whole += scan[t, j] == np.rint(scan[t, j])
    rises = False
    for j in range(p):
        t = 1
        while t < n and not scan[t, j] <= scan[t - 1, j]:
            t += 1
        rises |= t == n
    repeats = False
    for t in range(1, n):
        repeats |= scan[t, 0] == scan[t - 1, 0] and scan[t, p - 1] == scan[t - 1, p - 1]
    return whole > 0, rises, repeats


@kernel
def best_split(scan: Floats, margin: int, scratch: Floats) -> tuple[int, float, float]:
    """Try cutting a clean scan in two at each volume that is `margin` from both ends.

    Returns the cut at which a step in level explains most of the ROIs' variance, that share, and
    the largest ratio of mean squares on the two sides of any cut.
    """
    n, p = scan.shape
    mean, scale, summed = scratch[0], scratch[1], scratch[2]
    for j in range(p):
        mean[j] = scale[j] = summed[j] = 0.0
    for t in range(n):
        for j in range(p):
            mean[j] += scan[t, j]
    for j in range(p):
        mean[j] /= n
    for t in range(n):
        for j in range(p):
            scale[j] += (scan[t, j] - mean[j]) ** 2
    for j in range(p):
        scale[j] = math.sqrt(n / scale[j])
    cut, share, ratio, energy = 0, 0.0, 1.0, 0.0
    for t in range(1, n - margin + 1):
        between = 0.0
        for j in range(p):
            standard = (scan[t - 1, j] - mean[j]) * scale[j]
            summed[j] += standard
            energy += standard**2
            between += summed[j] ** 2
        if t >= margin:
            if between > share * p * t * (n - t):
                cut, share = t, between / (p * t * (n - t))
            before, after = energy * (n - t), (n * p - energy) * t
            ratio = max(ratio, max(before, after) / min(before, after))
    return cut, share, ratio
