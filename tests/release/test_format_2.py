"""Results with covariates, factors and persons, as they were first saved, still work."""

import numpy as np
import pytest

import diagnostics as dx
import rccm_prob as rp
from tests.release import record, record_format_2

MIGRATED = {
    "responsibility": 0.1,
    "marginal_responsibility": 0.01,
    "log_likelihood": 0.1,
    "distance": 0.04,
    "subject_precision": 0.03,
    "person_precision": 0.03,
    "factor_score": 0.3,
    "score_log_prob": 0.7,
}
pytestmark = pytest.mark.filterwarnings("ignore::rccm_prob.RCCMWarning")


@pytest.fixture(scope="module")
def saved(saved_format_2):
    return saved_format_2


@pytest.mark.parametrize("name", record_format_2.FITS)
def test_a_fit_predicts_what_it_did(name, saved):
    assert saved[f"fit_{name}"].attrs["format_version"] == 2
    today = rp.predict(saved[f"fit_{name}"], record_format_2.cohorts(saved["simulation"])[1])
    for variable, values in saved[f"prediction_{name}"].data_vars.items():
        # With factors, the scores' density is now normal where it was Student's.
        leeway = MIGRATED.get(variable, 0) if "factor" in today.dims else 0
        np.testing.assert_allclose(today[variable], values, 1e-4, 1e-5 + leeway, err_msg=variable)


def test_a_fit_is_sampled_and_its_posterior_gives_replicates(saved):
    draws = rp.sample_posterior(saved["fit_whole"], draws=20, warmup=20, chains=2, **record.QUIET)
    assert set(draws.posterior.data_vars) >= set(saved["posterior"].posterior.data_vars)
    replicates = rp.posterior_predictive(saved["posterior"], replicates=20, **record.QUIET)
    assert np.isfinite(replicates.posterior_predictive["edge_spread"]).all()


def test_the_report_takes_them_all(saved, tmp_path):
    extras = {name: saved[name] for name in ("posterior", "predictive", "replication")}
    extras |= {"selection": saved["n_clusters"], "subtypes": saved["subtype_test"]}
    page = dx.report(saved["fit_whole"], tmp_path / "r.html", **extras).read_text(encoding="utf-8")
    assert "site[site-1]" in page
