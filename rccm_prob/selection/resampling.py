"""Subsamples and folds of each subject's volumes, in blocks where scans are autocorrelated."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rccm_prob.arrays import Floats, Ints
from rccm_prob.data import moments
from rccm_prob.data.cohort import Cohort
from rccm_prob.data.scans import Scans
from rccm_prob.errors import InputError

_AUTOCORRELATED = 0.2
_BLOCK_IN_CORRELATION_TIMES = 4


def subsample_size(n: int) -> int:
    """The paper's ⌊10 √n⌋, which would be nearly the whole of a short scan.

    >>> subsample_size(177), subsample_size(100)
    (133, 80)
    """
    return int(10 * math.sqrt(n)) if n > 144 else int(0.8 * n)


def block_length(cohort: Cohort, blocks: Any) -> int:
    """Volumes that are resampled together: 1 unless scans are autocorrelated or `blocks` says."""
    if blocks is None:
        blocks = bool(cohort.temporal.autocorrelation.mean() > _AUTOCORRELATED)
    if not isinstance(blocks, bool | np.bool_):
        raise InputError(f"blocks must be True, False or None; got {blocks!r}.")
    if not blocks:
        return 1
    stretch = np.mean(cohort.n_samples / cohort.temporal.n_effective)
    return int(
        max(2, min(round(_BLOCK_IN_CORRELATION_TIMES * stretch), cohort.n_samples.min() // 8))
    )


def subsample_volumes(n: int, block: int, rng: np.random.Generator) -> Ints:
    """Whole blocks drawn without replacement, from a random phase."""
    starts = rng.permutation(np.arange(0, n, block))
    volumes = (starts[:, None] + np.arange(block)).ravel()
    return np.sort((volumes[volumes < n][: subsample_size(n)] + rng.integers(n)) % n)


def fold_volumes(n: int, fold: int, n_folds: int, block: int, seed: int) -> tuple[Ints, Ints]:
    """Training and test volumes. In blocks, a fold is one stretch with a buffer either side."""
    order = np.arange(n) if block > 1 else np.random.default_rng([seed, n]).permutation(n)
    first, last = n * fold // n_folds, n * (fold + 1) // n_folds
    buffer = block // _BLOCK_IN_CORRELATION_TIMES
    train = np.concatenate([order[: max(first - buffer, 0)], order[last + buffer :]])
    return np.sort(train), order[first:last]


@dataclass(frozen=True)
class Resampler:
    """Scans of equal length share a draw, so the order of subjects does not matter."""

    series: list[Floats]
    scans: Scans
    block: int
    seed: int

    def subsample(self, number: int) -> Scans:
        draws = {
            n: subsample_volumes(n, self.block, np.random.default_rng([self.seed, number, n]))
            for n in set(map(len, self.series))
        }
        return self._summarise([scan.take(draws[len(scan)], axis=0) for scan in self.series])

    def split(self, fold: int, n_folds: int) -> tuple[Scans, Floats, Ints]:
        """Training scans; test moments, on the training scale, and counts."""
        draws = {
            n: fold_volumes(n, fold, n_folds, self.block, self.seed)
            for n in set(map(len, self.series))
        }
        training, held_out = [], []
        for scan in self.series:
            train, test = (scan[volumes] for volumes in draws[len(scan)])
            with np.errstate(divide="ignore", invalid="ignore"):
                scale = train.std(axis=0) if self.scans.standardized else 1
                test = (test - train.mean(axis=0)) / scale
                held_out.append(test.T @ test / len(test))
            training.append(train)
        counts = np.array([len(draws[len(scan)][1]) for scan in self.series])
        return self._summarise(training), np.stack(held_out), counts

    def _summarise(self, parts: list[Floats]) -> Scans:
        shares = np.array([len(a) / len(b) for a, b in zip(parts, self.series, strict=True)])
        covariance = moments.covariances(parts, self.scans.standardized)
        return self.scans.remeasured(covariance, self.scans.n * shares)
