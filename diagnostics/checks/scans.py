"""Do the scans suit the model?"""

import numpy as np
import xarray as xr

from diagnostics.checks.outcome import Outcome, grade
from diagnostics.errors import counted, name_some
from diagnostics.results import member
from diagnostics.tables import subjects

OUTLIER_SHARE_FAIL = 0.1
OVERCOUNT_WARN, OVERCOUNT_FAIL = 1.25, 2.0


def outlying_subjects(fit: xr.Dataset) -> Outcome:
    outliers = subjects.outlying_subjects(fit)
    noun = "scan" if member(fit) == "person" else "subject"
    if outliers.empty:
        return Outcome("pass", 0, f"No {noun} lies much further from its cluster than the rest.")
    return Outcome(
        grade(warn=True, fail=len(outliers) > max(1, OUTLIER_SHARE_FAIL * fit.sizes["subject"])),
        len(outliers),
        f"No cluster describes {counted(len(outliers), noun)} ({name_some(outliers.index)}); "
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
