from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import rccm_prob as rp
from rccm_prob.data.scans import Scans
from rccm_prob.effects.embedding import Embedded
from rccm_prob.subtypes import valley
from rccm_prob.subtypes.folds import held_out_folds
from rccm_prob.subtypes.views import Views

SHAPES = {
    "flat": lambda rng, n: rng.random(n),
    "skewed": lambda rng, n: rng.exponential(size=n),
    "heavy": lambda rng, n: rng.standard_t(2, n),
    "shelf": lambda rng, n: rng.random(n) * rng.choice([1, 6], n),
}


def along_a_line(places, seed=0):
    """Scans whose three pairs of ROIs correlate by each person's place."""
    rng, pairs = np.random.default_rng(seed), np.kron(np.eye(3), [[0, 1], [0, 0]])
    return [rng.normal(size=(300, 6)) @ (np.eye(6) + place * pairs) for place in places]


@pytest.fixture(scope="module")
def groups():
    return rp.fit(rp.simulate(2, lambda2=100), 3, n_starts=2)


def held_out_depth(training, held_out):
    positions = np.r_[training, held_out]
    is_training = np.arange(len(positions)) < len(training)
    return valley.depth(valley.contrasts(positions[None], is_training[None])[0].T[~is_training])


@pytest.mark.parametrize("shape", SHAPES)
def test_a_single_peak_seldom_passes(shape):
    rng = np.random.default_rng(1)
    samples = (stats.zscore(SHAPES[shape](rng, 200)) * 1.2 for _ in range(200))
    assert sum(held_out_depth(x[:100], x[100:]) > valley.NEEDED for x in samples) <= 10


@pytest.mark.parametrize("sizes", [(60, 60), (200, 25)])
def test_groups_at_the_detectable_separation_are_found_half_the_time(sizes):
    rng, separation = np.random.default_rng(0), valley.detectable_separation(np.array(sizes))
    means = np.repeat([-1, 1], sizes)
    training, *samples = (rng.normal(np.tile(means, k), 2 / separation) for k in [50] + [1] * 300)
    found = np.mean([held_out_depth(training, x) > valley.NEEDED for x in samples])
    assert 0.3 < found < 0.6


def test_a_fold_never_sees_the_scores_of_those_it_holds_out():
    cohort = rp.Cohort(rp.simulate(2, n_subjects=50, separation=0.3, n_factors=2))
    views = Views(Embedded.of(Scans.of(cohort, cohort.n_samples * 1.0), 2))
    folds = held_out_folds(views, True, 2, seed=0)
    np.testing.assert_array_equal(folds.held.sum(axis=0), 1)
    views.roi_scores[:, :, folds.held[0]] *= 9
    again = held_out_folds(views, True, 2, seed=0)
    np.testing.assert_array_equal(again.products[0], folds.products[0])
    assert not np.allclose(again.products[1], folds.products[1])


def test_a_small_distant_group_is_no_continuum():
    places = np.r_[np.random.default_rng(0).normal(0, 0.05, 138), np.full(12, 0.6)]
    fit = rp.fit(along_a_line(places), 2)
    assert (int(fit.label.sum()), fit.subtype_verdict.item()) == (12, "groups")


def test_four_groups_are_groups_even_when_two_are_asked_for():
    assert (
        rp.fit(along_a_line(np.repeat([-0.9, -0.3, 0.3, 0.9], 30)), 2).subtype_verdict == "groups"
    )


def test_a_long_normal_continuum_is_called_one():
    fit = rp.fit(along_a_line(np.random.default_rng(0).normal(0, 0.25, 300)), 2)
    assert fit.subtype_verdict == "continuum"


def test_a_group_cut_in_two_is_one_group(groups, tmp_path):
    evidence = rp.subtype_test(groups)
    together = evidence.group[evidence.pair_first] == evidence.group[evidence.pair_second]
    assert (evidence.verdict, evidence.n_groups, together.sum()) == ("groups", 2, 1)
    np.testing.assert_array_equal(evidence.p_value > 0.05, together)
    np.testing.assert_array_equal(evidence.valley < evidence.needed, together)
    for pair in evidence.pair.values:
        one = evidence.sel(pair=pair)
        assert one.position[one.label == one.pair_first].mean() < 0
    rp.save(evidence, tmp_path / "evidence.nc")
    xr.testing.assert_identical(rp.load(tmp_path / "evidence.nc"), evidence)


@pytest.mark.parametrize("options", [{}, {"n_factors": 0}])
def test_three_groups_on_a_line_are_told_from_three_slices(options):
    rng = np.random.default_rng(2)
    steps = rp.fit(along_a_line(np.repeat([-0.4, 0, 0.4], 30)), 3, n_starts=4, **options)
    slices = rp.fit(along_a_line(rng.uniform(-0.5, 0.5, 90)), 3, n_starts=4, **options)
    assert steps.subtype_n_groups == 3
    assert slices.subtype_n_groups == 1
    assert slices.subtype_p_value.min() > 0.05


def test_repeated_scans_count_once():
    scans = along_a_line(np.random.default_rng(3).uniform(-0.5, 0.5, 40).repeat(4))
    names = [f"scan-{k}" for k in range(160)]
    info = pd.DataFrame({"who": (np.arange(160) // 4).astype(str)}, names)
    cohort = rp.Cohort(dict(zip(names, scans, strict=True)), subject_info=info)
    evidence = rp.subtype_test(rp.fit(cohort, 2, person="who", n_starts=2))
    assert np.ptp(evidence.position.values.reshape(40, 4), axis=1).max() == 0
    assert evidence.chance.item() > 3.5  # 160 people would show a separation of 3.4.
    assert evidence.verdict != "groups"


def test_a_small_cohort_is_too_few_to_say():
    fit = rp.fit(along_a_line(np.linspace(-0.5, 0.5, 7)), 2, n_starts=2)
    assert fit.subtype_verdict == "too few"


def test_a_fit_without_the_answer_gets_the_same(groups):
    bare = rp.fit(rp.simulate(2, lambda2=100), 3, n_starts=2, test_subtypes=False)
    assert not [name for name in bare if name.startswith("subtype_")]
    xr.testing.assert_allclose(rp.subtype_test(bare), rp.subtype_test(groups))
    old = rp.load(next(Path(__file__).parents[1].rglob("fit_format_1.nc")))
    assert 0 < rp.subtype_test(old).overall_p_value <= 1


def test_fresh_draws_do_not_depend_on_workers():
    fit = rp.fit(rp.simulate(2, n_subjects=30), 2, n_starts=1)
    one, two = (rp.subtype_test(fit, n_draws=20, n_jobs=n_jobs) for n_jobs in (1, 2))
    xr.testing.assert_identical(one, two)
    assert one.p_value.item() < 0.01
    assert not np.allclose(one.position, fit.subtype_position)


def test_bad_calls_say_what_to_do(groups):
    with pytest.raises(rp.InputError, match="Fit two clusters"):
        rp.subtype_test(rp.fit(rp.simulate(1, n_subjects=10), 1))
    with pytest.raises(rp.InputError, match="n_draws"):
        rp.subtype_test(groups, n_draws=-1)


def test_a_dip_short_of_a_gap_suggests_more_clusters():
    four = {"covariates": {"group": 0.15}, "covariate_values": {"group": np.arange(120) % 4.0}}
    scans = rp.simulate(1, n_subjects=120, lambda2=150, **four).series.values
    with pytest.warns(rp.RCCMWarning, match="more clusters"):
        rp.fit(scans, 2)
    assert rp.fit(scans, 4).subtype_n_groups == 4
