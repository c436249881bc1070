"""Fisher scoring for the marginal estimator: a step for λ2 and the cluster matrices together.

The curvature is `information` in every direction of a matrix but its overall scale. That is
flatter, and once ROIs are many it forms a narrow valley with λ2.
"""

import math

from rccm_prob.arrays import Floats
from rccm_prob.kernels.compile import subroutine
from rccm_prob.kernels.conjugate import log_multigamma
from rccm_prob.kernels.ecm.state import Clusters, Expectations, Problem
from rccm_prob.kernels.simd.linalg import (
    combine,
    copy,
    fill,
    inverse,
    off_diagonal_norm,
    sandwich,
    trace_product,
)

_LONGEST_STEP = 0.5
_BEND = 0.75


@subroutine
def to_spread(df: float, mean_n: float) -> float:
    """The log of a subject's total variance: the scale on which λ2 is stepped."""
    return math.log(1 / df + 1 / mean_n)


@subroutine
def from_spread(spread: float, low: float, high: float, mean_n: float) -> float:
    return max(low, min(high, 1 / max(math.exp(spread) - 1 / mean_n, 0.5 / high)))


@subroutine
def plan_step(
    problem: Problem, clusters: Clusters, found: Expectations, slope: float, spare: Floats
) -> float:
    """Set `boost` and `offset`, and return the step for λ2. Its `slope` still lacks the traces."""
    df, n, p, prior = clusters.df[0], problem.mean_n, len(spare[0]), problem.prior_strength
    # A typical scan's curvatures in t, the log of the covariance's scale, and in λ2.
    in_t = p * df * n * (df + n - p) / ((df + n - 1) * (df + n + 2))
    across = in_t / df - p * n / (df + n)
    in_df = (log_multigamma(df / 2, p)[2] - log_multigamma((df + n) / 2, p)[2]) / 2
    in_df += (across - p * n / (df + n)) / df
    curvature = 0.0
    for g in range(len(found.members)):
        w, count = found.covariance[g], found.members[g]
        slope += found.stiffness[g] / df * trace_product(w, found.target[g])
        slope -= prior / df * trace_product(w, problem.prior_precision)
        following = count * across / (count * in_t + prior * p)
        slope -= following * _t_slope(found, g, clusters.precision[g], problem.lambda3)
        curvature += count * (in_df - following * across)
    spread, df_per_spread = to_spread(df, n), -df * (df + n) / n
    step = max(-_LONGEST_STEP, min(_LONGEST_STEP, -slope / (curvature * df_per_spread)))
    nearest = max(problem.df_low, p - 1 + (df - p + 1) / 3)
    reached = from_spread(spread + step, nearest, problem.df_high, n)
    step = to_spread(reached, n) - spread if problem.df_low < problem.df_high else 0.0
    for g in range(len(found.members)):
        x, w, count = clusters.precision[g], found.covariance[g], found.members[g]
        t_slope = _t_slope(found, g, x, problem.lambda3)
        t = -(t_slope + count * across * step * df_per_spread) / (count * in_t + prior * p)
        scale, boost = math.exp(-max(-1.0, min(1.0, t))), found.stiffness[g] / found.information[g]
        rescaling = t_slope / (
            found.information[g] * p
        )  # The share of the boosted step that t takes.
        fill(found.boost[g], scale * boost)
        combine(found.offset[g], scale * (1 - rescaling) - 1, x, 0.0, x)
        # A long step D is better bent to D (I − a W D)⁻¹. Were scans alike, a = 1 − 1 / boost
        # would be exact.
        a = _BEND * (1 - 1 / boost)
        copy(found.target[g], spare[0])
        sandwich(spare[0], w, spare[1])
        combine(spare[0], 1 + a * (boost + rescaling), w, -a * boost, spare[0])
        if problem.lambda3 == 0 and math.isfinite(inverse(spare[0], spare[1])):
            fill(found.boost[g], 0.0)
            combine(found.offset[g], scale * (1 - 1 / a) - 1, x, scale / a, spare[1])
    return step


@subroutine
def _t_slope(found: Expectations, g: int, precision: Floats, lambda3: float) -> float:
    excess = trace_product(found.covariance[g], found.target[g]) - len(precision)
    return found.stiffness[g] * excess - lambda3 * off_diagonal_norm(precision)
