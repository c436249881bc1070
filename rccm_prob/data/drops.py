"""Drop the ROIs that some subject lacks, and say why; or refuse, if they are too many."""

import numpy as np

from rccm_prob.arrays import Bools
from rccm_prob.errors import InputError, name_some, warn
from rccm_prob.kernels import series

MAX_DROPPED_SHARE = 0.2


def explain_drops(flags: np.ndarray, subjects: list[str], rois: list[str]) -> dict[str, str]:
    """Warn of the flagged ROIs and give the reason for each, or refuse if they are too many."""

    def who(affected: Bools) -> str:
        return name_some(np.array(subjects)[affected], most=3)

    bad = np.flatnonzero(flags.any(axis=0))
    if len(bad) > MAX_DROPPED_SHARE * len(rois) or len(rois) - len(bad) < 2:
        raise _too_many_drops(flags, subjects, [rois[j] for j in bad], len(rois))
    causes = {series.NOT_FINITE: "missing or NaN", series.CONSTANT: "constant"}
    dropped = {
        rois[j]: "; ".join(
            f"{cause} in {who(flags[:, j] == flag)}"
            for flag, cause in causes.items()
            if (flags[:, j] == flag).any()
        )
        for j in bad
    }
    first = rois[bad[0]]
    warn(
        f"Dropped {len(bad)} of {len(rois)} ROIs that are missing, NaN or constant in some "
        f"subject: {name_some(dropped)} ({first!r} is {dropped[first]}). The full record is in "
        "dropped_rois."
    )
    return dropped


def _too_many_drops(
    flags: np.ndarray, subjects: list[str], bad: list[str], n_rois: int
) -> InputError:
    # An ROI that few subjects have is the doing of those few, not of all who lack it.
    unusable = flags > 0
    rare = unusable.mean(axis=0) > 0.5
    counts = np.where(rare, ~unusable, unusable).sum(axis=1)
    if not counts.any():
        counts = unusable.sum(axis=1)
    worst = [k for k in np.argsort(-counts, kind="stable") if counts[k]]
    listed = ", ".join(f"{subjects[k]!r} ({counts[k]} ROIs)" for k in worst[:8])
    more = f" and {len(worst) - 8} more" if len(worst) > 8 else ""
    return InputError(
        f"{len(bad)} of {n_rois} ROIs are missing, NaN or constant in some subject "
        f"({name_some(bad)}), and dropping more than a fifth would change the analysis. The "
        f"subjects responsible are {listed}{more}. Leave them out, or exclude those ROIs yourself."
    )
