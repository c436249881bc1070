"""Small formulas whose errors hide within the tolerance of a whole posterior."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from rccm_prob.posterior import statistics
from rccm_prob.posterior.approximate import sampler
from rccm_prob.posterior.approximate.concentration import Concentration
from rccm_prob.posterior.approximate.hierarchy import Hierarchy
from rccm_prob.posterior.priors import LogNormal


def test_lambda2_is_drawn_log_normal_above_its_floor():
    rng, prior = np.random.default_rng(0), LogNormal(floor=9, median=40, spread=0.5)
    expected = stats.lognorm(0.5, loc=9, scale=31)
    one_by_one = [prior.sample(rng) for _ in range(1000)]
    together = Concentration(prior, np.zeros(1)).draw(rng, 1000)[0]
    for draws in (one_by_one, together):
        assert stats.kstest(draws, expected.cdf).pvalue > 0.01


@pytest.mark.parametrize(("df", "expected"), [(29, [31, 111]), (49, [51, 211])])
def test_persons_and_visits_concentrations_keep_in_proportion_to_lambda2(df, expected):
    fitted = SimpleNamespace(
        scans=SimpleNamespace(n_rois=10), parameters=SimpleNamespace(df=29), levels=(31, 111)
    )
    assert Hierarchy._concentrations(fitted, df) == pytest.approx(expected)


def test_similarity_recovers_the_scatter_of_clusters_wherever_their_centre_lies():
    rng = np.random.default_rng(0)
    clusters = rng.normal(5, np.sqrt(2 / 80), size=(200, 3, 55))
    assert np.median(sampler._similarity(rng, clusters, 11)) == pytest.approx(11 + 80, rel=0.05)


def test_edge_spread_is_the_pooled_deviation_of_fishers_z():
    z = np.random.default_rng(0).normal([0, 1], 0.2, size=(5, 2))
    covariance = 4 * (np.eye(2) + np.tanh(z).reshape(10, 1, 1) * (1 - np.eye(2)))
    spread = statistics.edge_spread(covariance, np.tile([0, 1], 5))
    assert spread.item() == pytest.approx(np.sqrt(z.var(axis=0, ddof=1).mean()))
