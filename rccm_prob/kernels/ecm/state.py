"""The records that the ECM kernels read and write. Per-subject arrays fill whole blocks."""

from typing import Any, NamedTuple

from rccm_prob.arrays import Floats
from rccm_prob.kernels.simd.workspace import Blocks, LassoScratch


class Problem(NamedTuple):
    """The data and the fixed terms of the objective."""

    scans: Blocks
    held: Floats
    """(cluster, subject) responsibilities to keep; empty if they are free."""
    swept_outside: bool
    """Whether the loop leaves each pass over the scans to its caller, to share among threads."""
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


class Clusters(NamedTuple):
    """The parameters. `df` has one entry, so that it can be written."""

    weight: Floats
    precision: Floats
    df: Floats


class Expectations(NamedTuple):
    """What an E-step learns about some `Clusters`. From `covariance` on, it is by cluster."""

    responsibility: Floats
    log_likelihood: Floats
    covariance: Floats
    target: Floats
    """The weighted mean of subject precisions and the prior: the cluster step's input."""
    boost: Floats
    offset: Floats
    """The scoring step is `boost` times the cluster step, entry by entry, plus `offset`."""
    members: Floats
    stiffness: Floats
    """The objective's curvature in the matrix, with the subjects' matrices held still."""
    information: Floats
    """The same with them free to follow."""


class Point(NamedTuple):
    clusters: Clusters
    subjects: Any
    """Blocks of the joint method's subject precisions; None for the marginal method."""
    found: Expectations


class Score(NamedTuple):
    objective: float
    """NaN if the parameters are not valid."""
    residual: float
    spread_step: float
    """The step that λ2 should take, on the scale of `to_spread`."""


class Scratch(NamedTuple):
    """The first four have an entry a cluster. `lasso`, for a block, is None if none is used."""

    sums: Floats
    blocks: Floats
    log_density: Floats
    log_det: Floats
    lasso: Any
    single: LassoScratch
