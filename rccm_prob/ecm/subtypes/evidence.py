"""Which of a fit's clusters are separate groups.

The two clusters with the least valley between them are merged, again and again. A stage of that
merging is credible if every pair in it has a valley, and the finest credible stage gives the
groups. So the outer slices of a continuum, which have the middle one between them, are not groups.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np

from rccm_prob.ecm.factors.pursuit import smallest_cluster
from rccm_prob.ecm.fitting import Fitted
from rccm_prob.ecm.subtypes.gaps import LEVEL, Gap, GapTest, Part

WIDE_SEPARATION = 6.0
"""A cohort that could not show groups so far apart has too few subjects to say."""
_BY_PAIR = ("p_value", "valley", "needed", "separation", "chance")


class Stage(NamedTuple):
    parts: list[Part]
    gaps: dict[tuple[Part, Part], Gap]

    @property
    def weakest(self) -> tuple[Part, Part]:
        return max(self.gaps, key=lambda pair: (self.gaps[pair].p_value, -self.gaps[pair].valley))

    @property
    def p_value(self) -> float:
        return self.gaps[self.weakest].p_value

    @property
    def lone_p_value(self) -> float:
        """For no part having a valley between it and all the others (Bonferroni over the cuts)."""
        each = (
            max(gap.p_value for pair, gap in self.gaps.items() if part in pair)
            for part in self.parts
        )
        return min(each) * (len(self.parts) - 1)

    def between(self, a: int, b: int) -> Gap | None:
        """The test that parts two clusters, with `a` on the negative side."""
        for (one, other), gap in self.gaps.items():
            if a in one and b in other:
                return gap
            if b in one and a in other:
                return gap._replace(position=-gap.position)
        return None


@dataclass(frozen=True)
class Evidence:
    test: GapTest
    testable: list[int]
    stages: list[Stage]
    """From every testable cluster apart, down to two parts."""

    @classmethod
    def of(cls, test: GapTest) -> Self:
        sizes = np.bincount(test.labels)
        testable = np.flatnonzero(sizes >= smallest_cluster(len(test.labels))).tolist()
        parts: list[Part] = [(g,) for g in testable]
        stages: list[Stage] = []
        while len(parts) > 1:
            known = stages[-1].gaps if stages else {}
            gaps = {pair: known.get(pair) or test(*pair) for pair in combinations(parts, 2)}
            stages.append(Stage(parts, gaps))
            one, other = stages[-1].weakest
            parts = [part for part in parts if part not in (one, other)] + [one + other]
        return cls(test, testable, stages)

    @classmethod
    def of_fitted(cls, fitted: Fitted) -> Self:
        found = fitted.clustering
        test = GapTest(fitted.scans, fitted.solution.parameters, found.labels, found.components)
        return cls.of(test)

    def stage_p_value(self, stage: Stage) -> float:
        """Two small groups seldom show a valley, even when they plainly differ.

        Where no more directions stand out from noise than there are parts, as in the paper's
        model, it is enough that all parts plainly differ and that one has a valley on every side.
        """
        plain = all(gap.plain for gap in stage.gaps.values())
        if not plain or self.test.n_prominent > len(stage.parts):
            return stage.p_value
        return min(stage.p_value, stage.lone_p_value)

    @property
    def p_value(self) -> float:
        """For everyone being on one continuum."""
        return min(map(self.stage_p_value, self.stages), default=1.0)

    @property
    def groups(self) -> list[Part]:
        credible = (stage.parts for stage in self.stages if self.stage_p_value(stage) <= LEVEL)
        return sorted(next(credible, [tuple(self.testable)]), key=sorted)

    @property
    def verdict(self) -> str:
        if len(self.groups) > 1:
            return "groups"
        last = [gap for stage in self.stages[-1:] for gap in stage.gaps.values()]
        return "continuum" if last and last[0].chance <= WIDE_SEPARATION else "too few"

    @property
    def n_clusters(self) -> int:
        return len(self.test.parameters.weight)

    def between(self, a: int, b: int) -> Gap:
        """The test of two clusters' groups or, within a group, the one that merged them."""
        apart = [(stage, gap) for stage in self.stages if (gap := stage.between(a, b))]
        if not apart:
            return Gap.untested(len(self.test.labels))
        credible = [gap for stage, gap in apart if self.stage_p_value(stage) <= LEVEL]
        p_value = min(stage.p_value for stage, _ in apart)
        return (credible or [apart[-1][1]])[0]._replace(p_value=p_value)

    def variables(self) -> dict[str, Any]:
        gaps = [self.between(*pair) for pair in combinations(range(self.n_clusters), 2)]
        group = np.full(self.n_clusters, -1)
        for number, part in enumerate(self.groups):
            group[list(part)] = number
        values = {name: [getattr(gap, name) for gap in gaps] for name in _BY_PAIR} | {
            "position": [gap.position[self.test.scans.persons.index] for gap in gaps],
            "overall_p_value": self.p_value,
            "verdict": self.verdict,
            "n_groups": len(self.groups),
            "group": group,
        }
        return {f"subtype_{name}": value for name, value in values.items()}


def pair_coords(n_clusters: int) -> dict[str, Any]:
    first, second = np.triu_indices(n_clusters, 1)
    return {
        "pair": [f"{a}-{b}" for a, b in zip(first, second, strict=True)],
        "pair_first": ("pair", first),
        "pair_second": ("pair", second),
    }
