"""Lloyd's algorithm from k-means++ seeds. On so few points a library's call costs more than it."""

import math

from rccm_prob.arrays import Floats, Ints
from rccm_prob.kernels.compile import kernel, subroutine

_STEPS = 10


@subroutine
def _assign(points: Floats, centres: Floats, labels: Ints, squares: Floats) -> tuple[float, int]:
    """Give each point its nearest centre; return the scatter, and how many labels changed."""
    scatter, changed = 0.0, 0
    for k in range(len(points)):
        nearest, squares[k] = 0, math.inf
        for g in range(len(centres)):
            distance = 0.0
            for j in range(points.shape[1]):
                distance += (points[k, j] - centres[g, j]) ** 2
            if distance < squares[k]:
                nearest, squares[k] = g, distance
        scatter, changed = scatter + squares[k], changed + (nearest != labels[k])
        labels[k] = nearest
    return scatter, changed


@kernel
def lloyd(points: Floats, draws: Floats, centres: Floats, labels: Ints, squares: Floats) -> float:
    """Fill `centres` (cluster, dimension), and return the scatter; NaN if a cluster is empty.

    `draws` holds the first seed's position, and then a uniform number for each later seed.
    """
    seed, scatter = int(draws[0]), 0.0
    for g in range(len(centres)):
        if g:
            seed, left = 0, draws[g] * scatter - squares[0]
            while left > 0 and seed + 1 < len(points):
                seed += 1
                left -= squares[seed]
        for j in range(points.shape[1]):
            centres[g, j] = points[seed, j]
        scatter = _assign(points, centres[: g + 1], labels, squares)[0]
    for _ in range(_STEPS):
        for g in range(len(centres)):
            for j in range(points.shape[1]):
                total = members = 0.0
                for k in range(len(points)):
                    total += points[k, j] if labels[k] == g else 0.0
                    members += 1.0 if labels[k] == g else 0.0
                if not members:
                    return math.nan
                centres[g, j] = total / members
        scatter, changed = _assign(points, centres, labels, squares)
        if not changed:
            break
    return scatter
