"""Each limit that docs/warnings.md states, from just below and just above it."""

import numpy as np
import pytest
import xarray as xr

import diagnostics as dx


def status(fit, check, **results):
    return dx.audit(fit, **results).loc[check, "status"]


def residual(fit, value):
    return fit.assign(residual=0 * fit.residual + value)


def rise(fit, value):
    objective = 0 * fit.objective + 1
    objective[0, 1] += value
    return fit.assign(objective=objective)


def overcount(fit, value):
    return fit.assign(n_effective=value * fit.n_effective_estimate)


def above_bound(fit, value):
    return fit.assign(lambda2=fit.sizes["roi"] - 1 + value)


def condition_number(fit, value):
    fit, correlation = fit.copy(deep=True), (value - 1) / (value + 1)
    fit.cluster_precision[0] = np.eye(fit.sizes["roi"])
    fit.cluster_precision[0, 0, 1] = fit.cluster_precision[0, 1, 0] = correlation
    return fit


def sureness(fit, value):
    return fit.assign(loo_responsibility=xr.full_like(fit.loo_responsibility, value))


@pytest.mark.parametrize(
    ("check", "change", "limit", "below", "above"),
    [
        ("convergence", residual, 1e-3, "pass", "warn"),
        ("monotone_objective", rise, 1e-9, "pass", "fail"),
        ("autocorrelation", overcount, 1.25, "pass", "warn"),
        ("autocorrelation", overcount, 2, "warn", "fail"),
        ("lambda2_bound", above_bound, 0.5, "fail", "pass"),
        ("conditioning", condition_number, 1e5, "pass", "warn"),
        ("conditioning", condition_number, 1e10, "warn", "fail"),
        ("assignment_certainty", sureness, 0.8, "fail", "pass"),
    ],
)
def test_a_status_changes_at_its_limit(sound, check, change, limit, below, above):
    assert [status(change(sound, limit * k), check) for k in (0.98, 1.02)] == [below, above]


@pytest.mark.parametrize(("size", "expected"), [(2, "fail"), (3, "warn"), (4, "warn"), (5, "pass")])
def test_the_smallest_cluster(sound, size, expected):
    labels = np.repeat([0, 1, 2], [20, 20 - size, size])
    assert status(sound.assign(label=("subject", labels)), "cluster_size") == expected


def with_starts(fit, n_starts, n_agreeing, n_moved, gap):
    """The starts that do not agree end `gap` higher, with some of cluster 0 in cluster 1."""
    labels, other = fit.label.values, np.arange(n_starts)[:, None] >= n_agreeing
    moved = labels.copy()
    moved[np.flatnonzero(labels == 0)[:n_moved]] = 1
    return (
        fit.isel(start=slice(n_starts))
        .assign_attrs(n_starts=n_starts)
        .assign(
            best_start=0,
            start_status=("start", ["converged"] * n_starts),
            start_label=(("start", "subject"), np.where(other, moved, labels)),
            objective=(("start", "iteration"), gap * other + np.zeros(fit.sizes["iteration"])),
        )
    )


@pytest.mark.parametrize(
    ("starts", "expected"),
    [
        ((10, 5, 9, 5.9), "warn"),
        ((10, 5, 9, 6.1), "pass"),
        ((10, 5, 1, 1), "pass"),  # An adjusted Rand index of 0.91.
        ((10, 5, 2, 1), "warn"),  # And of 0.83.
        ((4, 1, 9, 99), "warn"),
        ((5, 1, 9, 99), "fail"),
    ],
)
def test_rival_starts(sound, starts, expected):
    assert status(with_starts(sound, *starts), "start_agreement") == expected


def test_more_starts_are_advised_only_where_there_is_a_gap(sound):
    def advice(fit):
        return dx.audit(fit).loc["start_agreement", "advice"]

    slices = {"subtype_group": ("cluster", [0, 1, 1]), "subtype_n_groups": 2}
    few, rivals = with_starts(sound, 10, 2, 9, 99), with_starts(sound, 10, 5, 9, 1)
    assert "raise n_starts" in advice(few)
    assert all("no gap" in advice(fit.assign(slices)) for fit in (few, rivals))


def test_one_cluster_too_small_to_test_warns(sound):
    row = dx.audit(sound.assign(subtype_group=("cluster", [0, 1, -1]))).loc["cluster_separation"]
    assert "too small to test" in row["advice"]


@pytest.mark.parametrize("penalty", ["lambda1", "lambda3"])
def test_either_lasso_makes_a_fit_answer_to_stars(sound, stars, penalty):
    assert status(sound.assign({penalty: 1e-3}), "stars_choice", stars=stars) == "warn"


@pytest.mark.parametrize(("share", "expected"), [(0.23, "pass"), (0.27, "warn")])
def test_a_factor_follows_a_nuisance_from_an_effect_of_a_half(varied, share, expected):
    """`share` is the adjusted R² of a factor's scores on motion, which no cluster follows."""
    person = np.unique(varied.participant_id, return_inverse=True)[1]
    n, draws = person.max() + 1, np.random.default_rng(0).normal(size=(person.max() + 1, 2))
    motion, noise = np.linalg.qr(draws - draws.mean(axis=0))[0].T
    unexplained = (1 - share) * (n - 2) / (n - 1)
    score = np.sqrt(1 - unexplained) * motion + np.sqrt(unexplained) * noise
    fit = varied.copy(deep=True).assign_coords(motion=("subject", motion[person]))
    fit.factor_score[:] = score[person, None]
    assert status(fit, "confounding") == expected
