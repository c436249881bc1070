"""From docs/model.md alone: the marginal estimator, without covariates, factors or a lasso."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp, multigammaln, softmax


def minimise(covariance, n, shares, held, prior, m, c):
    """Memberships, each cluster's covariance and ν, by Fisher scoring from `shares`."""
    p, scatter = len(prior), n[:, None, None] * covariance
    centres = np.tensordot(shares.T / (shares.T @ n)[:, None], scatter, 1)
    bounds = np.log([p - 0.99, 200 * max(n.mean(), p)])

    def log_likelihood(nu):
        constant = multigammaln((nu + n) / 2, p) - multigammaln(nu / 2, p) - n * p / 2 * np.log(nu)
        logs = -(nu + n) / 2 * np.log1p(roots / nu).sum(axis=2)
        return (constant + logs - n / 2 * np.linalg.slogdet(centres)[1][:, None]).T

    def objective(log_nu):
        logs = log_likelihood(nu := np.exp(log_nu))
        fit = np.vdot(shares, logs) if held else logsumexp(logs, axis=1, b=shares.mean(0)).sum()
        return -2 * fit - c * np.log(1 / nu + 1 / n).sum()

    for _ in range(500):
        whitener = np.linalg.inv(np.linalg.cholesky(centres))[:, None]
        roots = np.linalg.eigvalsh(whitener @ scatter @ whitener.mT)
        nu = np.exp(minimize_scalar(objective, bounds=bounds).x)
        if not held:
            shares = softmax(log_likelihood(nu) + np.log(shares.mean(axis=0)), axis=1)
        expected = (nu + n)[:, None, None] * np.linalg.inv(nu * centres[:, None] + scatter)
        sums = nu * np.einsum("kg,gkij->gij", shares, expected) + m * prior
        step = (nu * shares.sum(axis=0) + m)[:, None, None] * centres - centres @ sums @ centres
        step /= (nu * n / (nu + n) @ shares + m)[:, None, None]
        centres = centres + (step + step.mT) / 2
        if abs(step).max() < 1e-6:
            break
    return shares, centres, nu


def networks(covariance, n, shares, held):
    """Memberships, each cluster's precision matrix and `lambda2`."""
    (count, n_clusters), p = shares.shape, covariance.shape[1]
    pooled = np.linalg.inv(np.average(covariance, 0, n))
    _, centre, nu = minimise(covariance, n, np.ones((count, 1)), True, pooled, p, 0)
    worth = nu * n.mean() / (nu + n.mean())
    m, q = p + 2 * worth, p * (p + 1) / 2
    shrunk = nu * centre + n[:, None, None] * covariance
    deviations = np.sqrt(shrunk.diagonal(axis1=1, axis2=2))
    r = shrunk / deviations[:, None] / deviations[:, :, None]
    lost = 1.5 * p - (r**3 * np.linalg.inv(r)).sum() / count / 2
    c = q - (q - lost) * (1 - worth / (worth * count / n_clusters + m))
    shares, centres, nu = minimise(covariance, n, shares, held, np.linalg.inv(centre[0]), m, c)
    return shares, np.linalg.inv(centres), nu
