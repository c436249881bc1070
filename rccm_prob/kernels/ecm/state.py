"""The records that the ECM kernels read and write.

Per-subject arrays are padded to whole blocks, and `Problem.real` is 0 on the padding.
"""

from typing import NamedTuple

from rccm_prob.arrays import Floats

DF, OBJECTIVE, RESIDUAL, DF_STEP = range(4)
"""Positions in `Point.scalars`."""


class Problem(NamedTuple):
    """The data and the fixed terms of the objective. It is shared between starts."""

    covariance: Floats
    n: Floats
    real: Floats
    prior_precision: Floats
    prior_strength: float
    lambda1: float
    lambda3: float
    df_correction: float
    df_low: float
    df_high: float
    """Equal to `df_low` when λ2 is fixed."""
    mean_n: float
    constant: float
    """The terms of the objective that no parameter changes."""


class Point(NamedTuple):
    """Parameters, with everything that one evaluation of the objective learns about them."""

    precision: Floats
    weight: Floats
    scalars: Floats
    subjects: Floats
    """Blocks of subject precisions; the marginal method has none."""
    covariance: Floats
    """Inverses of `precision`."""
    clusters: Floats
    """Rows LOG_DET to INFORMATION, one column a cluster."""
    log_density: Floats
    """(cluster, subject), without the weights."""
    responsibility: Floats
    log_likelihood: Floats
    target: Floats
    """The weighted mean of subject precisions and the prior: the cluster step's input."""
    boost: Floats
    """How many times further than the cluster step each entry is expected to have to go."""


LOG_DET, COUNT, STIFFNESS, INFORMATION = range(4)
"""Rows of `Point.clusters`. The last two are the objective's curvature in a cluster's matrix,
with the subjects' matrices held still and with them free to follow."""


class JointScratch(NamedTuple):
    sums: Floats
    supports: Floats


class MarginalScratch(NamedTuple):
    sums: Floats
    factors: Floats
    held: Floats
    """(cluster, subject) responsibilities to keep; empty if they are free."""
