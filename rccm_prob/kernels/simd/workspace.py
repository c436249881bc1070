"""The block layout, and the scratch memory that kernels are handed since they cannot allocate."""

import math
from typing import NamedTuple

import numpy as np

from rccm_prob.arrays import Floats, Ints
from rccm_prob.kernels.simd.lanes import LANES

LARGEST_IN_LANES = 40
"""Above this many ROIs LAPACK on one matrix at a time is faster."""


def block_shape(n_rois: int) -> tuple[int, ...]:
    return (n_rois, n_rois, LANES) if n_rois <= LARGEST_IN_LANES else (n_rois, n_rois)


def aligned(*shape: int) -> Floats:
    """Uninitialised memory that starts on a cache line."""
    size = math.prod(shape)
    raw = np.empty(size + 8)
    first = -raw.__array_interface__["data"][0] % 64 // 8
    return raw[first : first + size].reshape(shape)


def padded(per_subject: np.ndarray, n_rois: int) -> np.ndarray:
    """Fill up the last block with copies of the last subject."""
    spare = -len(per_subject) % LANES if n_rois <= LARGEST_IN_LANES else 0
    return np.concatenate([per_subject, per_subject[-1:].repeat(spare, axis=0)])


def to_blocks(matrices: Floats, copy: bool = False) -> Floats:
    """Lay a (subject, p, p) stack out in blocks. Large matrices are copied only on request."""
    n_subjects, p, _ = matrices.shape
    if p > LARGEST_IN_LANES:
        return np.require(matrices.copy() if copy else matrices, np.float64, ["C", "W"])
    blocks, (whole, rest) = aligned(-(-n_subjects // LANES), p, p, LANES), divmod(n_subjects, LANES)
    by_subject = blocks.transpose(0, 3, 1, 2)
    by_subject[:whole] = matrices[: whole * LANES].reshape(by_subject[:whole].shape)
    by_subject[whole:, :rest] = matrices[whole * LANES :]
    by_subject[whole:, rest:] = matrices[-1]
    return blocks


def from_blocks(blocks: Floats, n_subjects: int) -> Floats:
    if blocks.ndim == 3:
        return blocks
    by_subject = np.ascontiguousarray(blocks.transpose(0, 3, 1, 2))
    return by_subject.reshape(-1, *blocks.shape[1:3])[:n_subjects]


def padded_shares(responsibility: Floats, n_rois: int) -> Floats:
    """(subject, cluster) to (cluster, subject), filled up as `padded` does."""
    return np.ascontiguousarray(padded(responsibility, n_rois).T, np.float64)


class Blocks(NamedTuple):
    """Scans in blocks. `real` is 0 for the copies that fill up the last one."""

    covariance: Floats
    n: Floats
    real: Floats

    @property
    def width(self) -> int:
        """Scans in a block."""
        return len(self.n) // len(self.covariance)

    @classmethod
    def of(cls, covariance: Floats, n: Floats) -> "Blocks":
        sizes = padded(np.asarray(n, np.float64), covariance.shape[-1])
        return cls(to_blocks(covariance), sizes, (np.arange(len(sizes)) < len(n)).astype(float))


class LassoScratch(NamedTuple):
    """For the graphical lasso of one block. The solver uses blocks 0 to 4, its callers the rest."""

    blocks: Floats
    rows: Floats
    active: Ints


def lasso_scratch(n_rois: int) -> tuple[LassoScratch, LassoScratch]:
    """Scratch for a block, and for a single matrix; they are one and the same for large ones."""
    active = np.empty(n_rois, np.int64)
    single = LassoScratch(aligned(10, n_rois, n_rois), aligned(4, n_rois), active)
    shape = block_shape(n_rois)
    if len(shape) == 2:
        return single, single
    return LassoScratch(aligned(6, *shape), aligned(4, *shape[1:]), active), single
