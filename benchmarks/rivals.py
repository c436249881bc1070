"""What a careful analyst would do without this package. Each gives labels for a `Cohort`.

ComBat (Fortin et al., 2018) needs the `benchmarks` extra.
"""

import contextlib
import io

import numpy as np
import pandas as pd
from neuroCombat import neuroCombat
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.mixture import GaussianMixture

from rccm_prob.geometry import TangentSpace, to_edges, to_vectors

COMPONENTS = 8


def tangent_script(cohort, n_clusters, smallest=0.15):
    """Tangent vectors less site means, at unit length; a tied mixture on their top components.

    It starts along each component and ten random directions, and keeps the best fit whose smallest
    cluster has the share `smallest`.
    """
    pooled = cohort.covariance.mean(axis=0)
    vectors = to_vectors(TangentSpace(pooled).log((cohort.covariance + pooled) / 2))
    sites = pd.get_dummies(cohort.subject_info.site).to_numpy(float)
    vectors -= sites @ np.linalg.pinv(sites) @ vectors
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    values, axes = np.linalg.eigh(vectors @ vectors.T)
    scores = axes[:, -COMPONENTS:] * np.sqrt(values[-COMPONENTS:] / values[-1] * len(vectors))
    directions = [*np.eye(COMPONENTS), *np.random.default_rng(0).normal(size=(10, COMPONENTS))]
    fits = []
    for direction in directions:
        parts = np.array_split(np.argsort(scores @ direction), n_clusters)
        means = np.array([scores[part].mean(axis=0) for part in parts])
        within = np.concatenate([scores[part] - scores[part].mean(axis=0) for part in parts])
        mixture = GaussianMixture(
            n_clusters,
            covariance_type="tied",
            weights_init=np.full(n_clusters, 1 / n_clusters),
            means_init=means,
            precisions_init=np.linalg.inv(np.cov(within.T)),
            tol=1e-4,
            max_iter=300,
        ).fit(scores)
        fits.append((mixture.weights_.min() >= smallest, mixture.lower_bound_, mixture))
    return max(fits, key=lambda fit: fit[:2])[2].predict(scores)


def combat(cohort, n_clusters):
    """Fisher-z correlations, harmonised by site; then k-means, and a mixture on top components."""
    edges, sites = np.arctanh(to_edges(cohort.covariance)), cohort.subject_info[["site"]]
    if sites.site.nunique() > 1:
        with contextlib.redirect_stdout(io.StringIO()):
            edges = neuroCombat(edges.T, sites, "site")["data"].T
    scores = PCA(COMPONENTS, random_state=0).fit_transform(edges)
    return (
        KMeans(n_clusters, n_init=10, random_state=0).fit_predict(edges),
        GaussianMixture(n_clusters, n_init=5, random_state=0).fit_predict(scores),
    )
