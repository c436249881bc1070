"""Do the scans suit the model, and do the clusters follow how they were taken?"""

import numpy as np
import xarray as xr

from diagnostics.checks.outcome import Outcome, grade
from diagnostics.errors import counted, name_some
from diagnostics.tables import subjects
from diagnostics.tables.covariates import covariate_tests

OUTLIER_SHARE_FAIL = 0.1
OVERCOUNT_WARN, OVERCOUNT_FAIL = 1.25, 2.0
CONFOUND_LEVEL, CONFOUND_EFFECT = 0.01, 0.2


def outlying_subjects(fit: xr.Dataset) -> Outcome:
    outliers = subjects.outlying_subjects(fit)
    if outliers.empty:
        return Outcome("pass", 0, "No subject lies much further from its cluster than the rest.")
    return Outcome(
        grade(warn=True, fail=len(outliers) > max(1, OUTLIER_SHARE_FAIL * fit.sizes["subject"])),
        len(outliers),
        f"No cluster describes {counted(len(outliers), 'subject')} ({name_some(outliers.index)}); "
        "look for motion or poor coverage, and see whether a refit without them differs.",
    )


def autocorrelation(fit: xr.Dataset) -> Outcome:
    used, estimate = fit["n_effective"].values, fit["n_effective_estimate"].values
    if np.isnan(estimate).all():
        if (used < fit["n_samples"].values).any():
            return Outcome(
                "pass", np.nan, "There are no series to check, and effective_n discounts volumes."
            )
        return Outcome(
            "warn",
            np.nan,
            "Covariances cannot show autocorrelation, and every volume was counted; for fMRI, "
            "give fit the series or an effective_n.",
        )
    ratio = float(np.nanmedian(used / estimate))
    found = f"The fit counts {ratio:.2f} times the independent volumes that the median scan holds"
    status = grade(warn=ratio > OVERCOUNT_WARN, fail=ratio > OVERCOUNT_FAIL)
    remedy = ", so it overstates its evidence; refit with effective_n='auto'"
    return Outcome(status, ratio, f"{found}{'' if status == 'pass' else remedy}.")


def confounding(fit: xr.Dataset) -> Outcome:
    if fit.sizes["cluster"] == 1:
        return Outcome("pass", np.nan, "One cluster cannot follow site, motion or scan length.")
    tests = covariate_tests(fit)
    tests = tests[tests["nuisance"]].sort_values("effect", ascending=False)
    if tests.empty:
        return Outcome(
            "pass", np.nan, "The fit records no site, motion or scan length that varies to test."
        )
    beyond_chance = tests["p_value"] * len(tests) < CONFOUND_LEVEL
    followed = tests[beyond_chance & (tests["effect"] >= CONFOUND_EFFECT)]
    if followed.empty:
        advice = f"The clusters do not clearly follow {name_some(tests.index)}."
        return Outcome("pass", tests["effect"].max(), advice)
    named = (f"{name} (effect {effect:.2f})" for name, effect in followed["effect"].items())
    return Outcome(
        "warn",
        followed["effect"].max(),
        f"The clusters follow {name_some(named)}, so they may reflect how the scans were taken; "
        "harmonise the scans, or fit those that are alike by themselves.",
    )
