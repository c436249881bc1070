"""Columns of `subject_info` as a design matrix, for a fit and for scans that come later."""

import json
import re
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from rccm_prob.arrays import Floats, Ints
from rccm_prob.errors import InputError, name_some, warn

_NAMES_A_PLACE = re.compile(r"site|scanner|batch|cent(er|re)|cohort|study|dataset", re.I)


@dataclass(frozen=True)
class Covariate:
    """A number, which is one term, or a category, which has a term for each level."""

    name: str
    levels: list[str]
    """Empty for a number."""
    centre: list[float]
    """The mean, or each level's share."""
    scale: float
    """The standard deviation of a number; 1 for a category."""

    @classmethod
    def of(cls, values: pd.Series) -> Self:
        name = str(values.name)
        if values.nunique() < 2:
            raise InputError(
                f"Column {name!r} is {str(values.iloc[0])!r} for every subject, so there is "
                "nothing to adjust for. Take it out of adjust_for."
            )
        if values.dtype.kind in "fiu":
            numbers = values.to_numpy(np.float64)
            if _NAMES_A_PLACE.search(name) and values.nunique() > 2 and not (numbers % 1).any():
                warn(
                    f"Column {name!r} holds numbers, so it is adjusted for as one straight line. "
                    "If they are codes, make the column text."
                )
            return cls(name, [], [float(numbers.mean())], float(numbers.std()))
        shares = values.astype(str).value_counts(normalize=True).sort_index()
        if len(shares) > max(len(values) / 2, 2):
            raise InputError(
                f"Column {name!r} is text with {len(shares)} different values in {len(values)} "
                "subjects, and text is taken as categories. Make it numbers, or merge its values."
            )
        return cls(name, shares.index.tolist(), shares.tolist(), 1.0)

    @property
    def terms(self) -> list[str]:
        return [f"{self.name}[{level}]" for level in self.levels] or [self.name]

    def encode(self, values: pd.Series) -> Floats:
        """(scan, term), centred. A level that is not known has no term of its own."""
        if self.levels:
            return (values.astype(str).to_numpy()[:, None] == self.levels) - np.array(self.centre)
        if values.dtype.kind not in "fiu":
            raise InputError(f"Column {self.name!r} held numbers in the fit, but is text here.")
        return (values.to_numpy(np.float64)[:, None] - self.centre) / self.scale


@dataclass(frozen=True)
class Design:
    covariates: list[Covariate]
    matrix: Floats
    """(scan, term); zero at the fitted cohort's average, and numbers in standard deviations."""

    @classmethod
    def empty(cls, n_scans: int) -> Self:
        return cls([], np.empty((n_scans, 0)))

    @classmethod
    def of(cls, info: pd.DataFrame | None, adjust_for: Any, n_scans: int) -> Self:
        names = column_names(adjust_for)
        if not names:
            return cls.empty(n_scans)
        covariates = [Covariate.of(column(info, name, "adjust_for")) for name in names]
        design = cls(covariates, np.empty(0)).of_new(info, n_scans)
        design._refuse_collinear()
        return design

    def of_new(self, info: pd.DataFrame | None, n_scans: int) -> Self:
        """Other scans in this design's terms."""
        blocks = [c.encode(column(info, c.name, "adjust_for")) for c in self.covariates]
        return replace(self, matrix=np.hstack([np.empty((n_scans, 0)), *blocks]))

    @classmethod
    def from_json(cls, text: str, matrix: Floats) -> Self:
        return cls([Covariate(**fields) for fields in json.loads(text)], matrix)

    def to_json(self) -> str:
        return json.dumps([asdict(c) for c in self.covariates], ensure_ascii=False)

    @property
    def terms(self) -> list[str]:
        return [term for covariate in self.covariates for term in covariate.terms]

    @property
    def owner(self) -> Ints:
        """The number of each term's covariate."""
        sizes = np.array([len(c.terms) for c in self.covariates], np.int64)
        return np.repeat(np.arange(len(sizes)), sizes)

    @property
    def n_effects(self) -> int:
        return int(self._freedom.sum())

    @property
    def _freedom(self) -> Ints:
        return np.array([max(len(c.levels) - 1, 1) for c in self.covariates], np.int64)

    @property
    def centring(self) -> Floats:
        """(term, term): from coefficients to each level's departure from the average scan."""
        shares = [c.centre if c.levels else [0.0] for c in self.covariates]
        same = self.owner[:, None] == self.owner
        return np.eye(len(same)) - same * np.concatenate([[], *shares])

    def take(self, positions: Any) -> Self:
        return replace(self, matrix=self.matrix[positions])

    def _refuse_collinear(self) -> None:
        freedom = self._freedom
        if freedom.sum() > len(self.matrix) - 3:
            raise InputError(
                f"adjust_for has {freedom.sum()} effects to estimate from {len(self.matrix)} "
                "subjects. Use fewer columns, or merge their values."
            )

        def lacks_rank(chosen: list[int]) -> bool:
            block = self.matrix[:, np.isin(self.owner, chosen)]
            return bool(np.linalg.matrix_rank(block, rtol=1e-6) < freedom[chosen].sum())

        culprits = list(range(len(freedom)))
        if not lacks_rank(culprits):
            return
        for c in reversed(range(len(freedom))):
            rest = [other for other in culprits if other != c]
            culprits = rest if rest and lacks_rank(rest) else culprits
        raise InputError(
            f"Columns {name_some(self.covariates[c].name for c in culprits)} are collinear: one "
            "follows, wholly or in part, from the rest. Take one of them out of adjust_for."
        )


def column_names(adjust_for: Any) -> list[str]:
    if adjust_for is None:
        return []
    names = [adjust_for] if isinstance(adjust_for, str) or np.isscalar(adjust_for) else adjust_for
    if isinstance(names, pd.DataFrame) or not all(isinstance(name, str) for name in names):
        raise InputError(
            "adjust_for takes names of columns of subject_info, such as ['site', 'age']. Attach "
            "the values with Cohort(subject_info=...) or read_cohort(participants=...)."
        )
    return list(dict.fromkeys(map(str, names)))


def column(info: pd.DataFrame | None, name: str, argument: str) -> pd.Series:
    """One complete column of `subject_info`."""
    if info is None or name not in info.columns:
        has = "no subject_info" if info is None else f"the columns {name_some(info.columns, 30)}"
        raise InputError(
            f"{argument} names the column {name!r}, but the cohort has {has}. Attach it with "
            "Cohort(subject_info=...), read_cohort(participants=...) or --participants."
        )
    values = info[name].infer_objects()
    if values.dtype.kind in "fiu":
        missing = ~np.isfinite(values.to_numpy(np.float64, na_value=np.nan))
    else:
        missing = (values.isna() | (values.astype(str).str.strip() == "")).to_numpy()
    if missing.any():
        raise InputError(
            f"Column {name!r} has no value for {missing.sum()} of the subjects: "
            f"{name_some(info.index[missing], 20)}. Fill it in, or leave those subjects out."
        )
    return values
