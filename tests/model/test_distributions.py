import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import logsumexp

import rccm_prob as rp


def spd(rng, *shape):
    root = rng.normal(size=(*shape, shape[-1] + 3))
    return root @ np.swapaxes(root, -1, -2) / shape[-1]


@given(st.integers(2, 7), st.floats(0.05, 500), st.integers(0, 999))
def test_wishart_and_mixture_match_scipy(p, spare, seed):
    rng = np.random.default_rng(seed)
    df, means, x, weights = p - 1 + spare, spd(rng, 3, p), spd(rng, 4, p), rng.dirichlet([1] * 3)
    each = np.array([[stats.wishart(df, m / df).logpdf(a) for m in means] for a in x])
    np.testing.assert_allclose(rp.Wishart(means[0], df).log_prob(x), each[:, 0], rtol=1e-9)
    mixture = rp.WishartMixture(weights, means, df)
    total = logsumexp(each, b=weights, axis=1)
    np.testing.assert_allclose(mixture.log_prob(x), total, rtol=1e-9)
    shares = weights * np.exp(each - total[:, None])
    np.testing.assert_allclose(mixture.responsibilities(x), shares, atol=1e-9)


def test_gaussian_matches_scipy_in_batches():
    rng = np.random.default_rng(0)
    precision, series = spd(rng, 3, 4), rng.normal(size=(3, 20, 4))
    expected = [
        stats.multivariate_normal(cov=np.linalg.inv(a)).logpdf(y)
        for a, y in zip(precision, series, strict=True)
    ]
    likelihood = rp.GaussianLikelihood(precision)
    np.testing.assert_allclose(likelihood.log_prob(series), expected)
    covariance = series.transpose(0, 2, 1) @ series / 20
    np.testing.assert_allclose(likelihood.log_likelihood(covariance, 20), np.sum(expected, axis=1))


def test_samples_have_the_stated_moments():
    rng = np.random.default_rng(1)
    means = spd(rng, 2, 3)
    draws = rp.Wishart(means[0], 7.5).sample(40_000, seed=0)
    np.testing.assert_allclose(draws.mean(axis=0), means[0], atol=0.03)
    np.testing.assert_allclose(
        draws.var(axis=0), stats.wishart(7.5, means[0] / 7.5).var(), rtol=0.06
    )
    mixture = rp.WishartMixture([0.2, 0.8], means, 9)
    np.testing.assert_allclose(mixture.sample(40_000, seed=0).mean(axis=0), mixture.mean, atol=0.04)
    series = rp.GaussianLikelihood(means[0]).sample(100_000, seed=0)
    np.testing.assert_allclose(np.linalg.inv(np.cov(series.T)), means[0], atol=0.04)


def test_marginal_is_a_chain_of_student_t_predictions():
    rng = np.random.default_rng(2)
    p, df, mean, scan = 4, 9.5, spd(rng, 4), rng.normal(size=(12, 4))
    rate, expected = df * np.linalg.inv(mean), 0.0
    for t, volume in enumerate(scan):
        freedom = df + t - p + 1
        expected += stats.multivariate_t(shape=rate / freedom, df=freedom).logpdf(volume)
        rate = rate + np.outer(volume, volume)
    model = rp.MarginalLikelihood([1.0], mean[None], df)
    assert model.log_prob(scan.T @ scan / 12, 12) == pytest.approx(expected, rel=1e-11)


def test_marginal_and_posterior_mean_match_quadrature():
    n, variance, df, mean = 7.5, 0.8, 5.0, 1.7

    def joint(omega):
        likelihood = (omega / (2 * np.pi)) ** (n / 2) * np.exp(-n * variance * omega / 2)
        return likelihood * stats.gamma(df / 2, scale=2 * mean / df).pdf(omega)

    total = integrate.quad(joint, 0, 50, epsabs=0)[0]
    first = integrate.quad(lambda omega: omega * joint(omega), 0, 50, epsabs=0)[0]
    model = rp.MarginalLikelihood([1.0], [[[mean]]], df)
    assert model.log_prob([[variance]], n) == pytest.approx(np.log(total))
    assert model.posterior_mean([[variance]], n).item() == pytest.approx(first / total)


@given(st.integers(2, 5), st.integers(0, 999))
def test_posterior_obeys_bayes_rule_with_centres_and_sizes_that_differ_by_scan(p, seed):
    rng = np.random.default_rng(seed)
    means, s, x = spd(rng, 4, 3, p), spd(rng, 4, p), spd(rng, 4, 1, p)
    n, weights = rng.uniform(2, 90, 4), rng.dirichlet([1] * 3, 4)
    model = rp.MarginalLikelihood(weights, means, p + 2.5)
    posterior, evidence = model.posterior(s, n), model.component_log_prob(s, n)
    likelihood = rp.GaussianLikelihood(x[:, 0]).log_likelihood(s, n)[:, None]
    joint = likelihood + model.mixture.components.log_prob(x)
    np.testing.assert_allclose(posterior.log_prob(x), joint - evidence, rtol=1e-8, atol=1e-8)
    alone = rp.MarginalLikelihood(weights[2], means[2], p + 2.5)
    assert model.log_prob(s, n)[2] == pytest.approx(alone.log_prob(s[2], n[2]))
    np.testing.assert_allclose(model.posterior_mean(s, n)[2], alone.posterior_mean(s[2], n[2]))


def test_samples_follow_each_scans_own_parameters():
    means = spd(np.random.default_rng(1), 2, 2, 3)
    draws = rp.Wishart(means[0, 0], [5, 50]).sample(20_000, seed=0)
    for df, own in zip([5, 50], draws.swapaxes(0, 1), strict=True):
        np.testing.assert_allclose(own.var(0), stats.wishart(df, means[0, 0] / df).var(), rtol=0.1)
    model = rp.MarginalLikelihood([[0.1, 0.9], [0.7, 0.3]], means, 9)
    np.testing.assert_allclose(
        model.mixture.sample(20_000, 0).mean(0), model.mixture.mean, atol=0.05
    )
    assert model.sample(None, 7, seed=0).shape == (2, 7, 3)


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: rp.Wishart(np.eye(3), 2), "df"),
        (lambda: rp.Wishart([[1, 2], [2, 1]], 5), "positive definite"),
        (lambda: rp.Wishart(np.eye(2), 5).log_prob(np.eye(3)), "precision"),
        (lambda: rp.WishartMixture([0.5, 0.6], [np.eye(2)] * 2, 5), "weights"),
        (lambda: rp.GaussianLikelihood([[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: rp.partial_correlation(np.zeros((2, 2))), "positive diagonal"),
    ],
)
def test_bad_parameters_are_named(make, named):
    with pytest.raises(rp.InputError, match=named):
        make()
