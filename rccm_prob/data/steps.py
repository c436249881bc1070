"""Find where runs were stacked by hand: a step in the ROIs' baselines or in their units."""

import numpy as np

from rccm_prob.arrays import Floats
from rccm_prob.kernels.survey import best_split

UNEQUAL_SCALE = 3.0
"""A ratio of standard deviations at which one run all but silences another."""

_SHORTEST_RUN = 15
_LEAST_SHARE = 0.1
"""Of the ROIs' variance; a smaller step hardly moves a correlation."""
_WINDOWS = (1, 10)
_WHOLE_STEP = 0.6
"""The share of the step that must fall within one window."""
_ABRUPT = 5.5


def find_step(scan: Floats, scratch: Floats) -> tuple[str, int] | None:
    """What steps, "baseline" or "scale", and at which row of a scan with no gaps."""
    margin = max(_SHORTEST_RUN, len(scan) // 20)
    if len(scan) < 3 * margin:
        return None
    cut, share, ratio = best_split(scan, margin, scratch)
    if share > _LEAST_SHARE and _is_abrupt(scan, cut):
        return "baseline", cut
    if ratio > UNEQUAL_SCALE**2 and (cut := _change_of_scale(scan, margin)):
        return "scale", cut
    return None


def _is_abrupt(scan: Floats, cut: int) -> bool:
    """Whether the level moves at `cut` far more than elsewhere, which slow drift does not.

    Smooth series show it between neighbouring volumes, and rough ones only between windows.
    """
    standard = (scan - scan.mean(axis=0)) / scan.std(axis=0)
    # The direction comes from volumes away from the cut, lest it fit the noise that is tested.
    away = max(_WINDOWS)
    step = standard[cut + away :].mean(axis=0) - standard[: cut - away].mean(axis=0)
    summed = np.r_[0.0, np.cumsum(standard @ step / max(step @ step, 1e-12))]
    for width in _WINDOWS:
        moves = (summed[2 * width :] - 2 * summed[width:-width] + summed[: -2 * width]) / width
        here = cut - width
        elsewhere = np.delete(moves, np.s_[max(0, here - width + 1) : here + width])
        usual = np.quantile(np.abs(elsewhere), 0.68)
        # Few windows measure the usual move poorly.
        doubt = 1 + 3 * width / len(elsewhere) + (40 / len(scan)) ** 2
        if moves[here] > max(_WHOLE_STEP, _ABRUPT * doubt * usual):
            return True
    return False


def _change_of_scale(scan: Floats, margin: int) -> int | None:
    """Medians judge it, so that a burst of motion is not taken for other units."""
    changes = np.diff(scan, axis=0)
    sizes = np.sqrt(((changes / changes.std(axis=0)) ** 2).mean(axis=1))
    logs = np.log(sizes + 1e-9 * sizes.mean())
    rows = np.arange(margin, len(logs) - margin + 1)
    between = np.cumsum(logs - logs.mean())[rows - 1] ** 2 / (rows * (len(logs) - rows))
    cut = int(rows[between.argmax()])
    apart = abs(np.median(logs[:cut]) - np.median(logs[cut:]))
    return cut + 1 if apart > np.log(UNEQUAL_SCALE) else None
