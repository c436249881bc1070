"""Many short runs of EM for two clusters, as `subtypes/pursuit.py` describes them.

Every vector is by person, and a matrix has a row for each component.
"""

import math

from rccm_prob.arrays import Floats
from rccm_prob.kernels.compile import kernel, subroutine
from rccm_prob.kernels.scores import add, cholesky, dot

STEPS = 12
WORK_ROWS = 8
_TIE = 1e-6


@subroutine
def _project(basis: Floats, values: Floats, out: Floats) -> float:
    """Put the part of `values` along the rows of `basis` in `out`; return its product with them."""
    for k in range(len(out)):
        out[k] = 0.0
    squares = 0.0
    for j in range(len(basis)):
        along = dot(basis[j], values)
        add(out, along, basis[j])
        squares += along * along
    return squares


@subroutine
def _exp(x: float) -> float:
    """To a part in a million where it matters. Unlike a call to libm, it runs in vector lanes."""
    x = min(max(x, -40.0), 40.0) / 256
    x = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24))))
    for _ in range(8):
        x *= x
    return x


@subroutine
def _whiten(scores: Floats, known: Floats, gated: bool, basis: Floats, root: Floats) -> None:
    """Fill `basis` with what `known` leaves of the weighted `scores`, at unit scatter."""
    trace = 1e-100
    for i in range(len(basis)):
        _project(known, scores[i], basis[i])
        for k in range(basis.shape[1]):
            basis[i, k] = scores[i, k] - basis[i, k]
        for j in range(i + 1):
            root[i, j] = dot(basis[i], scores[j] if gated else basis[j])
        trace += root[i, i]
    for i in range(len(basis)):
        root[i, i] += 1e-9 * trace
    cholesky(root)
    for i in range(len(basis)):
        for j in range(i):
            add(basis[i], -root[i, j], basis[j])
        add(basis[i], 1 / root[i, i] - 1, basis[i])


@subroutine
def _follow(basis: Floats, known: Floats, weight: Floats, work: Floats) -> float:
    """Run EM from the memberships in `work[0]`, and return the log-likelihood ratio."""
    split, leverage, spread, weighted = work[0], work[1], work[2], work[3]
    expected, score, prior = work[4], work[5], work[6]
    count, explained = len(weight), 0.0
    for step in range(STEPS + 1):
        share = 0.0
        for k in range(count):
            weighted[k] = weight[k] * split[k]
            share += split[k]
        share = min(max(share / count, 1e-6), 1 - 1e-6)
        scatter = max(dot(weighted, weight) - _project(known, weighted, expected), 1e-9)
        explained = min(_project(basis, weighted, score) / scatter, 1 - 1e-6)
        low, high = (share, share) if len(known) == 1 else (share / 100, 1 - (1 - share) / 100)
        for k in range(count):
            prior[k] = min(max(expected[k] * spread[k], low), high)
        if step == STEPS:
            break
        slope = count / scatter / (1 - explained)
        for k in range(count):
            own = leverage[k] * (weighted[k] - expected[k])
            position = score[k] - own + explained * (expected[k] - weight[k] / 2)
            split[k] = prior[k] / (prior[k] + (1 - prior[k]) * _exp(-slope * weight[k] * position))
    gain = -count / 2 * math.log1p(-explained)
    for k in range(count):
        gain -= split[k] * math.log(split[k] / prior[k] + 1e-300)
        gain -= (1 - split[k]) * math.log((1 - split[k]) / (1 - prior[k]) + 1e-300)
    return gain


@kernel
def pursue(
    scores: Floats,
    known: Floats,
    weight: Floats,
    gated: bool,
    ranks: Floats,
    fewest: float,
    work: Floats,
    root: Floats,
) -> tuple[float, float, int]:
    """The best trial's smaller side, gain and view. Its memberships end in the last row of `work`.

    `scores` (view, component, person) are weighted. Trials lead toward the people of highest
    `ranks` (view, person) or, if that is empty, of highest leverage. `work` has `WORK_ROWS` rows,
    and before the last of them one more for each component.
    """
    size, count = scores.shape[1:]
    split, leverage, spread, basis, taken = work[0], work[1], work[2], work[7:-1], work[-1]
    best, best_view = (-1.0, 0.0), 0
    for view in range(len(scores)):
        _whiten(scores[view], known, gated, basis, root)
        for k in range(count):
            leverage[k], spread[k] = 0.0, 1 / weight[k]
            for j in range(size):
                leverage[k] += basis[j, k] ** 2
        rank, last = ranks[view] if len(ranks) else leverage, math.inf
        for trial in range(size + size * size // 4 + 1):
            cut = 0.0
            for k in range(count):
                split[k] = basis[trial, k] if trial < size else 0.0
            if trial >= size:
                seed, highest = 0, -1.0
                for k in range(count):
                    if highest < rank[k] < last:
                        seed, highest = k, rank[k]
                for j in range(size):
                    add(split, basis[j, seed], basis[j])
                last, cut = highest, 0.0 if len(ranks) else math.sqrt(leverage[seed] / count)
            for k in range(count):
                split[k] = 1.0 if split[k] > cut else 0.0
            gain, members = _follow(basis, known if gated else known[:1], weight, work), 0.0
            for k in range(count):
                members += 1.0 if split[k] > 0.5 else 0.0
            smaller = min(min(members, count - members), fewest)
            # Trials that end alike differ by rounding, which must not choose among them.
            if smaller > best[0] or (smaller == best[0] and gain > best[1] + _TIE):
                best, best_view = (smaller, gain), view
                for k in range(count):
                    taken[k] = split[k]
    return best[0], best[1], best_view
