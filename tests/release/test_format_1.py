"""Every kind of result that the release saved opens whole, and works where it did."""

import json
import zipfile

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import diagnostics as dx
import rccm_prob as rp
from rccm_prob.cli.main import app
from rccm_prob.results.inference import as_tree
from tests.release import record

with zipfile.ZipFile(record.ARCHIVE) as archive:
    NAMES = [name.removesuffix(".nc") for name in archive.namelist()]
EXPORTS = json.loads(record.INTERFACE.read_text())["exports"]["diagnostics"]


def tree(result):
    return xr.DataTree(result) if isinstance(result, xr.Dataset) else as_tree(result)


@pytest.mark.parametrize("name", NAMES)
def test_it_opens_whole_and_saves_again(name, saved, released_files, tmp_path):
    stored = xr.load_datatree(released_files[name], engine="h5netcdf")
    assert stored.attrs["format_version"] == 1
    opened = tree(saved[name])
    for path, group in stored.to_dict().items():
        today = {record.RENAMED.get(key, key): v for key, v in opened[path].variables.items()}
        for key, variable in group.variables.items():
            assert today[key].equals(variable), key
        for key in group.attrs.keys() - {"format_version"}:
            np.testing.assert_equal(opened[path].attrs[key], group.attrs[key], key)
    rp.save(saved[name], tmp_path / "again.nc")
    xr.testing.assert_identical(tree(rp.load(tmp_path / "again.nc")), opened)


@pytest.mark.parametrize("name", record.FITS)
def test_a_fit_predicts_what_it_did(name, saved, released_files):
    today = rp.predict(saved[f"fit_{name}"], record.cohorts(saved["simulation"])[1])
    released = xr.load_dataset(released_files[f"prediction_{name}"], engine="h5netcdf")
    for variable, values in released.data_vars.items():
        np.testing.assert_allclose(today[variable], values, 1e-4, 1e-5, err_msg=variable)


@pytest.mark.parametrize("name", record.FITS)
def test_a_fit_is_audited_and_sampled(name, saved):
    fit = saved[f"fit_{name}"]
    draws = rp.sample_posterior(fit, draws=20, warmup=20, chains=2, **record.QUIET)
    np.testing.assert_array_equal(np.argmax(dx.membership_probabilities(draws), 1), fit.label)
    checks = dx.audit(fit, posterior=draws).status
    assert set(checks[["convergence", "monotone_objective", "conditioning"]]) == {"pass"}


def test_a_fit_has_the_posterior_that_it_had(saved):
    draws = rp.sample_posterior(saved["fit_marginal"], draws=200, chains=2, **record.QUIET)
    today, released = (
        tree(one)["posterior"].cluster_partial_correlation for one in (draws, saved["posterior"])
    )
    over = ("chain", "draw")
    # The 80 saved draws give a mean to about a sixth of the posterior's spread.
    assert (abs(today.mean(over) - released.mean(over)) <= 0.6 * today.std(over) + 1e-9).all()
    np.testing.assert_allclose(today.std(over).mean(), released.std(over).mean(), rtol=0.2)


def test_a_fit_has_the_criteria_and_stability_that_it_had(saved):
    fit = saved["fit_marginal"]
    criteria = rp.information_criteria(fit)
    for name, value in saved["criteria"].data_vars.items():
        assert float(criteria[name]) == pytest.approx(float(value))
    stability = rp.stability(fit, n_resamples=3, **record.QUIET)
    np.testing.assert_allclose(stability.jaccard, saved["stability"].jaccard)


@pytest.mark.parametrize("name", ["posterior", "posterior_with_subjects"])
def test_a_posterior_gives_replicates(name, saved):
    replicates = tree(rp.posterior_predictive(saved[name], replicates=8, **record.QUIET))
    assert np.isfinite(replicates["posterior_predictive"].distance).all()
    if name == "posterior":
        released = tree(saved["predictive"])["observed_data"]
        xr.testing.assert_allclose(replicates["observed_data"].eigenvalue, released.eigenvalue)


def test_a_simulation_is_fitted_and_scored(saved):
    truth = saved["simulation"]
    assert rp.scores(rp.fit(truth, 2, **record.QUIET), truth)["ari"] == 1


@pytest.mark.parametrize("name", [name for name in EXPORTS if name.startswith("plot_")])
def test_plots_draw(name, saved):
    if name == "plot_glass_brain":
        pytest.importorskip("nilearn")
    figure = record.diagnose(getattr(dx, name), saved).figure
    assert any(axes.has_data() for axes in figure.axes)
    plt.close(figure)


def test_the_report_takes_them_all(released_files, tmp_path):
    flags = {name: name for name in ("stars", "stability", "posterior", "predictive")}
    command = ["report", str(released_files["fit_marginal"]), "--out", str(tmp_path / "r.html")]
    for flag, name in (flags | {"selection": "n_clusters"}).items():
        command += [f"--{flag}", str(released_files[name])]
    assert CliRunner().invoke(app, command, catch_exceptions=False).exit_code == 0
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    for check in ("stars_choice", "cluster_stability", "n_clusters_choice"):
        assert check in page


def test_a_joint_fit_is_reported(saved, tmp_path):
    page = dx.report(saved["fit_joint"], tmp_path / "r.html").read_text(encoding="utf-8")
    assert "joint" in page
