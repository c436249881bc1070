"""What a chain carries from one sweep to the next, and where it starts.

Standardising hides each subject's ROI scales, so they are sampled too. They are kept relative
to the scales of the subject's cluster, whose Ω_0⁻¹ is then a correlation matrix.
"""

import numpy as np

from rccm_prob.arrays import Floats, Ints, diagonal, symmetrize
from rccm_prob.distributions.wishart import Wishart
from rccm_prob.posterior.model import Model
from rccm_prob.posterior.priors import LogNormal, Parameters

_DISPERSION = 4.0
"""Starting matrices have this many times the posterior variance of an average cluster's."""


class State:
    def __init__(
        self, model: Model, rng: np.random.Generator, parameters: Parameters, labels: Ints
    ) -> None:
        """Begin by taking the model's matrices at face value."""
        self.rng, self.labels = rng, labels
        self.weight, self.df = parameters.weight, float(parameters.df)
        self.centre, self.similarity = parameters.centre.copy(), float(parameters.similarity)
        self.covariance = parameters.covariance.copy()
        """Each cluster's Ω_0⁻¹, without `cluster_scales`."""
        self.cluster_scales = np.ones((model.n_clusters, model.n_rois))
        self.scales = np.ones((model.n_subjects, model.n_rois))
        self.anchors: Floats = np.ones((model.n_clusters, *self.scales.shape))
        """Where the search for a subject's likeliest scales in a cluster begins; tuned."""
        self.widths = {"df": 1.0, "similarity": 1.0}
        """The slice sampler's steps; tuned."""
        if model.standardized:
            self.normalise()

    def normalise(self) -> None:
        """Make every `covariance` a correlation matrix, leaving the point that it stands for."""
        spread = np.sqrt(diagonal(self.covariance))
        self.covariance /= outer(spread)
        self.cluster_scales *= spread
        self.scales /= spread[self.labels]


def outer(scales: Floats) -> Floats:
    return scales[..., :, None] * scales[..., None, :]


def dispersed_start(
    model: Model, precision: Floats, df: float, labels: Ints, seed: np.random.SeedSequence
) -> State:
    """A start scattered about a point estimate. The first sweep redraws the labels from it."""
    rng, prior, n = np.random.default_rng(seed), model.prior, float(model.n.mean())
    volumes = model.n_subjects / model.n_clusters * df * n / (df + n)
    estimates = symmetrize(np.linalg.inv(precision))

    def about(value: float, belief: LogNormal) -> float:
        return LogNormal(belief.floor, value, 1.0).sample(rng) if belief.spread else belief.median

    start = Parameters(
        rng.dirichlet(1 + np.bincount(labels, minlength=model.n_clusters) / _DISPERSION),
        about(df, prior.df),
        Wishart(estimates, 2 * model.n_rois + volumes / _DISPERSION).sample(seed=rng),
        prior.precision,
        about(2 * prior.similarity.floor, prior.similarity)
        if model.n_clusters > 1
        else prior.strength,
    )
    return State(model, rng, start, labels)
