import os
import sys
from pathlib import Path

import pytest

import rccm_prob as rp


def simulated():
    return rp.simulate(cluster_sizes=[24, 16], n_rois=5, n_samples=120, lambda2=40, seed=1)


def fitted(n_clusters):
    # `.ci/other-arviz` runs this file to save the fits, so that its Python need not compile `fit`.
    if folder := os.environ.get("RCCM_TEST_FITS"):
        return rp.load(Path(folder, f"{n_clusters}.nc"))
    result = rp.fit(simulated(), n_clusters, n_starts=3, n_jobs=1, progress=False)
    return result.assign_coords(site=("subject", ["north", "south"] * 20))


@pytest.fixture(scope="session")
def truth():
    return simulated()


@pytest.fixture(scope="session")
def fit():
    return fitted(2)


@pytest.fixture(scope="session")
def pooled_fit():
    return fitted(1)


@pytest.fixture(scope="session")
def draws(fit):
    return rp.sample_posterior(fit, draws=400, warmup=50, n_jobs=1, progress=False)


@pytest.fixture(scope="session")
def predictive(draws):
    return rp.posterior_predictive(draws, n_jobs=1, progress=False)


@pytest.fixture(scope="session")
def sample():
    """Sample briefly."""
    brief = {"draws": 30, "warmup": 20, "chains": 2, "n_jobs": 1, "progress": False}
    return lambda fit, **settings: rp.sample_posterior(fit, **brief | settings)


if __name__ == "__main__":
    for count in (1, 2):
        rp.save(fitted(count), Path(sys.argv[1], f"{count}.nc"))
