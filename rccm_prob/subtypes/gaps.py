"""What the held-out people show between two of a fit's clusters: place, count, and judge."""

from typing import NamedTuple, Self

import numpy as np

from rccm_prob.arrays import Bools, Floats, Ints
from rccm_prob.data.scans import Scans
from rccm_prob.subtypes import valley
from rccm_prob.subtypes.folds import N_FOLDS, Folds

WIDE_SEPARATION = 6.0
"""Clusters that could not show a gap even so far apart are too small to call a continuum."""
_CUT_FLAT = 12**0.5
"""The separation of a flat continuum's halves."""
_CUT_NOISE = 3.0
"""The separation from cutting a continuum that hides in noise: normal gives 2.65, flat 3.46."""
_SAME_SPLIT = 0.5
"""Youden's index, above which a fold's search has found the fit's split."""


class _Lines(NamedTuple):
    """Each fold's line between the two of its clusters that are most like the pair."""

    held: Bools
    positions: Floats
    inside: Bools
    """These three are (fold, unit). Those not `inside` belong with other clusters."""
    is_same: Bools
    training_separation: Floats

    @classmethod
    def of(cls, pair: list[int], folds: Folds, labels: Ints) -> Self:
        overlap, theirs = folds.overlap(labels), folds.responsibility.argmax(axis=2)
        shared = overlap[:, pair]
        leaning = np.diff(shared / np.maximum(shared.sum(axis=2, keepdims=True), 1), axis=1)[:, 0]
        ends = np.stack([leaning.argmin(axis=1), leaning.argmax(axis=1)])
        positions, nearest = folds.line(*ends)
        ours, each = 2 * shared.sum(axis=1) >= overlap.sum(axis=1), np.arange(len(overlap))
        ours[each, ends] = True  # At the midpoint, rounding chooses between these two.
        separation, _ = _separation(positions, (theirs == ends[..., None]) & ~folds.held)
        is_same = np.ptp(leaning, axis=1) / 2 > _SAME_SPLIT
        return cls(folds.held, positions, ours[each[:, None], nearest], is_same, separation)

    def contrasts(self) -> Floats:
        """(2, unit, side): `valley.contrasts`, from folds that found the same split, and others."""
        total = np.zeros((2, self.held.shape[1], 2))
        for first in range(0, len(self.held), N_FOLDS):
            some = slice(first, first + N_FOLDS)
            held, inside, is_same = self.held[some], self.inside[some], self.is_same[some]
            counted = valley.contrasts(self.positions[some], inside & ~held)
            counted *= (inside & held)[:, None]
            total += np.stack([counted[is_same].sum(axis=0).T, counted[~is_same].sum(axis=0).T])
        return total

    def held_out_positions(self) -> Floats:
        return (self.positions * self.held).sum(axis=0) / np.maximum(self.held.sum(axis=0), 1)

    def are_neighbours(self, members: Bools) -> bool:
        """Whether, in half of the folds, half of these people are `inside`."""
        return 2 * (2 * self.inside[:, members].sum(axis=1) >= members.sum()).sum() >= len(
            self.held
        )


class Gap(NamedTuple):
    """Between two clusters."""

    depth: float
    """Infinite where another cluster lies between them."""
    position: Floats
    """(unit,), held out, in pooled standard deviations."""
    separation: float
    """Of those positions."""
    excess: float
    """The z-score of that separation, against a cut through one cloud."""
    detectable: float
    """The separation at which normal groups of their sizes would just be found."""
    is_filled: bool
    """Whether there is no dip at all, where groups like these would have left one."""

    @classmethod
    def between(cls, a: int, b: int, folds: Folds, labels: Ints, scans: Scans) -> Self:
        lines, sides = _Lines.of([a, b], folds, labels), labels == np.array([[a], [b]])
        position = lines.held_out_positions()
        separation, unit = map(float, _separation(position, sides))
        same, others = (scans.persons.sum(d) if scans.states else d for d in lines.contrasts())
        sizes = sides.mean(axis=1) * len(same) + 1e-9
        error = np.sqrt((1 / sizes).sum() + separation**2 / 2 / sizes.sum())
        # A dip is not theirs if the held-out people do not fall on their own sides of it.
        depth = min(valley.depth(same), np.inf if separation > _CUT_NOISE else 0)
        detectable = valley.detectable_separation(sizes)
        in_training = np.median(lines.training_separation) if len(lines.held) else 0
        expected = valley.expected_depth(float(in_training), sizes)
        # Searches that found other splits count only if even the closest groups would show.
        lowest = valley.depth(same + others * (detectable < _CUT_FLAT))
        return cls(
            depth if lines.are_neighbours(sides.any(axis=0)) else np.inf,
            position / unit,
            separation,
            (separation - _CUT_NOISE) / error,
            detectable,
            lowest < min(expected - valley.NEEDED, 0) and detectable <= WIDE_SEPARATION,
        )


def _separation(positions: Floats, sides: Bools) -> tuple[Floats, Floats]:
    """How many pooled standard deviations part two `sides` (2, ..., unit), and that deviation."""
    sizes = sides.sum(axis=-1)
    means = (positions * sides).sum(axis=-1) / np.maximum(sizes, 1)
    squares = ((positions - means[..., None]) ** 2 * sides).sum(axis=(0, -1))
    deviation = np.sqrt(np.maximum(squares / np.maximum(sizes.sum(axis=0) - 2, 1), 1e-12))
    deviation = np.where(both := sizes.all(axis=0), deviation, 1.0)
    return both * np.maximum(means[1] - means[0], 0) / deviation, deviation
