"""Results go straight into ArviZ and through files. `.ci/other-arviz` runs this file too."""

import os
import subprocess
import sys

import arviz as az
import h5py
import numpy as np
import pytest
import xarray as xr
from matplotlib import get_cachedir, pyplot

import rccm_prob as rp
from diagnostics.posterior import posterior_checks, report_figures

GROUPS = "posterior log_likelihood sample_stats observed_data constant_data prior"

pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape parameter")


def test_summary_has_no_gaps_though_memberships_are_certain(draws):
    assert (draws.sample_stats["label"].std(["chain", "draw"]) == 0).any()
    table = az.summary(draws, round_to="none")
    assert np.isfinite(table[["mean", "r_hat", "ess_bulk"]].to_numpy(float)).all()
    assert any("roi-0 – roi-1" in str(name) for name in table.index)
    assert any("sub-07" in str(name) for name in table.index)


def test_the_users_covariates_are_kept(draws):
    assert draws.observed_data["site"].values[1] == "south"


def test_rhat_and_ess(draws):
    assert az.rhat(draws)["cluster_partial_correlation"].max() < 1.02
    assert az.ess(draws)["cluster_partial_correlation"].min() > 400


def test_plot_trace(draws):
    az.plot_trace(draws, var_names=["lambda2", "weight"])
    lines = [line for ax in pyplot.gcf().axes for line in ax.lines]
    pyplot.close("all")
    assert any(np.array_equal(line.get_ydata(), draws.posterior["lambda2"][0]) for line in lines)


def test_loo_has_one_term_a_subject_and_finds_the_clusters(pooled_fit, draws, sample):
    assert az.loo(draws, pointwise=True).pareto_k.sizes == {"subject": 40}
    pooled = sample(pooled_fit, draws=200)
    assert az.compare({"one": pooled, "two": draws}).index.tolist() == ["two", "one"]


@pytest.mark.parametrize(
    ("name", "groups"),
    [
        ("draws", GROUPS),
        ("whole_draws", GROUPS),
        ("predictive", "posterior_predictive realized observed_data"),
    ],
)
def test_round_trip(name, groups, request, tmp_path):
    result = request.getfixturevalue(name)
    rp.save(result, tmp_path / "first.nc")
    rp.save(rp.load(tmp_path / "first.nc"), tmp_path / "second.nc")
    loaded = rp.load(tmp_path / "second.nc")
    assert type(loaded) is type(result)
    assert loaded.attrs == result.attrs
    for group in groups.split():
        xr.testing.assert_identical(loaded[group], result[group])


def test_the_whole_model_goes_into_arviz(whole_draws, whole_predictive, tmp_path):
    table = az.summary(
        whole_draws.sel(edge=whole_draws.posterior["edge"].values[:2]), round_to="none"
    )
    assert np.isfinite(table[["mean", "ess_bulk"]].to_numpy(float)).all()
    assert any("site[site-2]" in str(name) for name in table.index)
    pareto_k = az.loo(whole_draws, pointwise=True).pareto_k
    assert pareto_k.sizes == {"person": 50}
    assert pareto_k.max() < 0.7
    checks = {name: status for name, status, *_ in posterior_checks(whole_draws, whole_predictive)}
    assert set(checks.values()) == {"pass"}
    rp.save(whole_draws, tmp_path / "draws.nc")
    later = rp.load(tmp_path / "draws.nc").sel(draw=slice(100, None))
    assert rp.posterior_predictive(later, replicates=2).realized.sizes["draw"] == 2


def test_a_selection_of_draws_can_be_replicated(draws):
    later = draws.sel(draw=slice(300, None))
    assert rp.posterior_predictive(later, replicates=4).realized.sizes["draw"] == 4


def test_diagnostics_read_either_container(draws, predictive, tmp_path):
    rp.save(draws, tmp_path / "draws.nc")
    checks = posterior_checks(draws, predictive)
    with xr.open_datatree(tmp_path / "draws.nc", engine="h5netcdf") as tree:
        assert posterior_checks(tree.load(), predictive) == checks
    assert {status for name, status, *_ in checks if name != "posterior_pareto_k"} == {"pass"}
    assert len(report_figures(draws, predictive)) == 7


def flip_a_byte(file, path):
    offset = file["posterior/lambda2"].id.get_chunk_info(0).byte_offset
    file.close()
    content = bytearray(path.read_bytes())
    content[offset + 20] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (flip_a_byte, "damaged"),
        (lambda file, _: file.pop("log_likelihood"), "incomplete posterior.*log_likelihood/scan"),
        (lambda file, _: file.attrs.modify("format_version", 99), "Upgrade"),
    ],
)
def test_spoilt_files_are_refused(draws, damage, message, tmp_path):
    rp.save(draws, path := tmp_path / "draws.nc")
    with h5py.File(path, "r+") as file:
        damage(file, path)
    with pytest.raises(rp.InputError, match=message):
        rp.load(path)


def test_a_foreign_tree_is_not_saved(tmp_path):
    with pytest.raises(rp.InputError, match="format_version"):
        rp.save(xr.DataTree.from_dict({"posterior": xr.Dataset({"x": 1})}), tmp_path / "x.nc")


def test_loading_spares_fits_arviz_and_needs_no_cache_folder(fit, draws, tmp_path):
    rp.save(fit, tmp_path / "fit.nc")
    rp.save(draws, tmp_path / "draws.nc")
    script = (
        "import sys, rccm_prob as rp; rp.load(sys.argv[1]); print('arviz' in sys.modules); "
        "print(rp.load(sys.argv[2]).posterior.sizes['draw'])"
    )
    blocked = {"XDG_CACHE_HOME": str(tmp_path / "fit.nc" / "cache"), "MPLCONFIGDIR": get_cachedir()}
    command = [sys.executable, "-c", script, tmp_path / "fit.nc", tmp_path / "draws.nc"]
    done = subprocess.run(command, env=os.environ | blocked, capture_output=True, text=True)
    assert done.stdout.split() == ["False", "400"], done.stderr
    assert "refactor" not in done.stderr
