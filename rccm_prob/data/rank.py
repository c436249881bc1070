"""The degrees of freedom that denoising took from each scan, where its rank shows them.

A band-passed scan spans d directions in time. Regressing out k confounds leaves d − k and hardly
changes the spectrum, so the autocorrelation cannot show the loss. With more ROIs than d − k, the
singular values drop to rounding noise after that many.
"""

from typing import NamedTuple

import numpy as np

from rccm_prob.arrays import Floats, Ints, batches, unit_diagonal
from rccm_prob.data import dependence, moments
from rccm_prob.errors import name_some, warn

_ROUNDING = 1e-4
"""No eigenvalue of a correlation matrix above this is taken for rounding noise."""
_DROP = 100
"""In eigenvalue, within three steps. Those of a scan that lost nothing fall more gently."""
_FAINT = 1e-3
"""A filter with a sloping edge leaves no sharp drop, so its rank is counted down to this."""
_IN_BAND, _SURELY_IN_BAND = 0.1, 0.25
"""Of the typical power. Volumes that were cut out of a file smear the band by less than that."""
_EDGES = 4
"""Each end of a band is uncertain by a frequency, which is two directions."""
_CLEARLY_SHORT = 0.8
_SCANS_COMPARED = 24


class Freedom(NamedTuple):
    """For each scan."""

    rank: Floats
    """Infinite where it does not show."""
    n_confounds: Floats

    def take(self, positions: list[int]) -> "Freedom":
        return Freedom(self.rank[positions], self.n_confounds[positions])

    def joined(self, runs: list[list[int]]) -> "Freedom":
        return Freedom(*(np.array([values[own].sum() for own in runs]) for values in self))

    def widths(self, scans: list[Floats], times: dict[int, Ints], subjects: list[str]) -> Floats:
        """d for each scan that has confounds, with a warning where their count does not fit it."""
        widths, whole = np.full(len(scans), np.inf), []
        for k in np.flatnonzero(self.n_confounds).tolist():
            power, n = relative_power(scans[k], times.get(k)), len(scans[k])
            widths[k] = band_width(power, n)
            lost = band_width(power, n, _FAINT) - self.rank[k]
            if abs(lost) <= _EDGES < self.n_confounds[k] / 2:
                whole.append(subjects[k])
        if len(whole) > len(scans) / 2:
            warn(
                f"The rank of {name_some(whole, 3)} shows no loss to confounds, so n_confounds "
                "makes them count for too little. Leave it out if the scans were band-passed after "
                "the regression, which then costs them few volumes."
            )
        if len(spent := np.flatnonzero(self.n_confounds > widths - 2)):
            warn(
                f"n_confounds leaves {name_some(subjects[k] for k in spent)} with no effective "
                "volumes, so each counts as 2. Leave such scans out, and do not count the "
                "filter's own regressors or those of censored volumes in n_confounds."
            )
        return widths

    def limit(self, sizes: Floats, widths: Floats) -> Floats:
        """The effective sizes, less the share k / d of each, and at most the rank."""
        kept = 1 - self.n_confounds / np.maximum(widths, sizes)
        return np.maximum(np.minimum(sizes * kept, self.rank), 2.0)


def of_scans(scans: list[Floats], times: dict[int, Ints], covariance: Floats | None) -> Freedom:
    """`covariance` is that of the scans, if it is at hand."""
    ranks = np.full(len(scans), np.inf)
    p, suspects = scans[0].shape[1], np.ones(len(scans), bool)
    if covariance is not None and min(map(len, scans)) > p:
        for batch in batches(len(scans), p):
            suspects[batch] = not clearly_full(unit_diagonal(covariance[batch]))
    for k in np.flatnonzero(suspects).tolist():
        n = len(scan := scans[k])
        if n <= p:
            standard = moments.normalize(scan, True)
            gram: Floats = (standard @ standard.T)[1:, 1:] / n  # Centring has taken one direction.
        else:
            own = moments.covariances([scan], True)[0] if covariance is None else covariance[k]
            gram = unit_diagonal(own)
        if not clearly_full(gram):
            ranks[k] = rank_at_drop(np.linalg.eigvalsh(gram))
    if np.isfinite(ranks).any():
        if covariance is None:
            covariance = moments.covariances(scans[:_SCANS_COMPARED], True)
        ranks = in_time(ranks, covariance)
    lost = np.zeros(len(scans))
    for k in np.flatnonzero(np.isfinite(ranks)).tolist():
        lost[k] = _confounds_shown(scans[k], times.get(k), ranks[k])
    return Freedom(ranks, lost)


def clearly_full(correlations: Floats) -> bool:
    """Whether no (..., p, p) matrix has an eigenvalue that could be rounding noise."""
    try:
        np.linalg.cholesky(correlations - _ROUNDING * np.eye(correlations.shape[-1]))
    except np.linalg.LinAlgError:
        return False
    return True


def _confounds_shown(scan: Floats, times: Ints | None, rank: float) -> float:
    """d less the rank, unless the filter alone may explain that rank."""
    power = relative_power(scan, times)
    width = least = band_width(power, len(scan))
    if width < _CLEARLY_SHORT * len(scan):
        least = band_width(power, len(scan), _SURELY_IN_BAND)
    return width - rank if least - rank > _EDGES else 0.0


def rank_at_drop(ascending: Floats) -> float:
    """How many of a correlation matrix's eigenvalues precede a drop to rounding noise, or inf."""
    if (noise := -ascending[0]) > _ROUNDING / _DROP:
        # The matrix itself was rounded, which scatters its zeros evenly to both sides.
        return float((ascending > 1.5 * noise).sum())
    values = np.maximum(ascending[::-1], _ROUNDING / _DROP**2)
    ratios = np.where(values[1:] < _ROUNDING, values[:-1] / values[1:], 0)
    rank = int(ratios.argmax()) + 1
    if not ratios.any() or rank > len(values) - 2:
        return np.inf
    if values[max(rank - 2, 0)] > _DROP * values[rank + 1]:
        return rank
    rank = int((values > _FAINT).sum())
    # The last eigenvalues of a nearly square scan are faint in any case.
    return rank if rank < _CLEARLY_SHORT * len(values) and values[-1] < _FAINT / _DROP else np.inf


def in_time(ranks: Floats, covariance: Floats) -> Floats:
    """The ranks that are not explained by ROIs which are, or nearly are, sums of others."""
    p, examined = covariance.shape[-1], covariance[:_SCANS_COMPARED]
    if len(examined) < 3:  # Too few to tell which sums are zero in everyone.
        return np.where(ranks < min(_CLEARLY_SHORT * p, p - 3), ranks, np.inf)
    sums = dependence.null_sums(examined, np.minimum(ranks[: len(examined)], p))
    pooled = np.linalg.eigvalsh(unit_diagonal(examined).mean(axis=0))
    spanned = min(p - max(len(sums), 1), int((pooled > 3 * _FAINT).sum()))
    return np.where(ranks < spanned, ranks, np.inf)


def relative_power(scan: Floats, times: Ints | None) -> Floats:
    """The power at each frequency above zero, summed over ROIs, as a share of the typical one."""
    times = np.arange(len(scan)) if times is None else times
    grid = np.zeros((times[-1] - times[0] + 1, scan.shape[1]))
    grid[times - times[0]] = moments.normalize(scan, True)
    power = (np.abs(np.fft.rfft(grid, axis=0)[1:]) ** 2).sum(axis=1)
    # Gaps spread their own share of the power over all frequencies.
    power = np.maximum(power - (1 - len(scan) / len(grid)) * power.mean(), 0)
    return power * power.sum() / (power @ power)


def band_width(power: Floats, n_volumes: int, least: float = _IN_BAND) -> int:
    """d, the number of sines and cosines that the filter let through."""
    return min(2 * int((power > least).sum()), n_volumes - 1)
