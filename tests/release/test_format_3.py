"""Results with views and states, as they were first saved, still work."""

import numpy as np
import pytest

import diagnostics as dx
import rccm_prob as rp
from tests.release import record, record_format_3

pytestmark = pytest.mark.filterwarnings("ignore::rccm_prob.RCCMWarning")


def opened(archive, folder):
    return record.opened(record.unpack(archive, folder))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return opened(record_format_3.ARCHIVE, tmp_path_factory.mktemp("format_3"))


@pytest.mark.parametrize("name", [*record_format_3.FITS, "target"])
def test_a_fit_predicts_what_it_did(name, saved, tmp_path):
    if name == "target":
        name, saved = "states", opened(record_format_3.TARGET_ARCHIVE, tmp_path)
        assert "model_feature_target" in saved["fit_states"]
    assert saved[f"fit_{name}"].attrs["format_version"] == 3
    today = rp.predict(saved[f"fit_{name}"], record_format_3.cohorts(saved["simulation"])[1])
    for variable, values in saved[f"prediction_{name}"].data_vars.items():
        np.testing.assert_allclose(today[variable], values, 1e-4, 1e-5, err_msg=variable)


@pytest.mark.parametrize("name", ["scores", "states"])
def test_a_posterior_gives_replicates(name, saved):
    replicates = rp.posterior_predictive(saved[f"posterior_{name}"], replicates=20, **record.QUIET)
    assert np.isfinite(replicates.posterior_predictive["edge_spread"]).all()


def test_states_are_reported(saved, tmp_path):
    page = dx.report(saved["fit_states"], tmp_path / "r.html", posterior=saved["posterior_states"])
    assert "site[site-1]" in page.read_text(encoding="utf-8")
