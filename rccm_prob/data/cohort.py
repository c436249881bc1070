"""The `Cohort`: every subject's scan, checked, with its covariance and its labels."""

import math
from collections.abc import Collection, Sequence
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from rccm_prob.arguments import one_of
from rccm_prob.arrays import Floats, Ints, batches, unit_diagonal
from rccm_prob.data import checks, moments, rank, screening, tables, vectors
from rccm_prob.data.column_types import read_amounts
from rccm_prob.data.design import column
from rccm_prob.data.matrices import screen_matrices
from rccm_prob.data.missing import as_codes, without_codes
from rccm_prob.data.steps import UNEQUAL_SCALE
from rccm_prob.errors import InputError, name_some, warn


class Cohort:
    """Time series of the same ROIs in several subjects.

    Parameters
    ----------
    data
        A list or dict of (time, ROI) arrays or DataFrames of any lengths, a (subject, time, ROI)
        array, or a DataArray. DataFrames are aligned by column name. A row of NaN or of zeros is
        a censored volume.
    subjects, rois
        Names, where `data` has none or they should be replaced.
    standardize
        Scale each ROI of each subject to unit variance. Series are always centred.
    drop_incomplete
        An ROI that is constant or wholly NaN in some subject is dropped with a warning. With
        this flag so is one that has scattered NaN or is absent from a table; without it those
        are errors.
    subject_info, roi_info
        Tables indexed by subject or ROI name. Their columns become coordinates of a result.
        `subject_info` defaults to the coordinates on `subject` of xarray data.
    censor
        Volumes to leave out, as a list or a dict by subject: for each scan either True at those
        volumes, or their numbers, from 0.
    missing
        The codes for a missing value in `subject_info` and in the series. By default one such as
        -9999, 999 or -9 that lies far from the other values is taken as missing, with a warning;
        "" says that there are none. In a series even a stated code counts only where it stands out.
        Among words, NA is a level, with a warning, where no column of numbers has it and either the
        table writes n/a for a missing value or the other levels are two capitals too. "" makes it a
        level in any table, and "NA" in none.
    keep
        Columns to use as ROIs although they are named like confounds.
    n_confounds
        How many regressors were removed from each scan: a number, one a scan, or a column of
        `subject_info`. They lower its effective size. By default they are read from the scan's
        rank, which shows it only where there are more ROIs than independent volumes. Leave it out
        for scans that were band-passed after the regression. Do not count the filter's own cosines,
        the mean, or the spikes of volumes that are left out here.
    copy
        False lets the cohort share the caller's arrays, which must then stay unchanged.

    Attributes
    ----------
    subjects, rois : list of str
    covariance : (subject, ROI, ROI) array, with divisor n; correlations when standardised
    n_samples, n_censored : (subject,) arrays of the volumes used and left out
    dropped_rois : dict from each dropped column to the reason

    Raises
    ------
    InputError
        If the data cannot be used. It names the subject or ROI, and the remedy.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> Cohort({"a": rng.normal(size=(50, 3)), "b": rng.normal(size=(80, 3))})
    <Cohort: 2 subjects, 3 ROIs, 50-80 volumes, standardised>
    """

    subjects: list[str]
    rois: list[str]
    covariance: Floats
    n_samples: Ints
    n_censored: Ints
    standardized: bool
    dropped_rois: dict[str, str]
    roi_info: pd.DataFrame | None
    short_lived = False
    """Made for one call, whose result may take its arrays."""

    def __init__(
        self,
        data: Any,
        *,
        subjects: Sequence[Any] | None = None,
        rois: Sequence[Any] | None = None,
        standardize: bool = True,
        drop_incomplete: bool = False,
        subject_info: pd.DataFrame | None = None,
        roi_info: pd.DataFrame | None = None,
        censor: Any = None,
        missing: Any = None,
        keep: Collection[str] = (),
        n_confounds: Any = None,
        copy: bool = True,
    ) -> None:
        given = tables.gather_scans(data, subjects, rois, allow_absent=drop_incomplete)
        checks.check_size(len(given.subjects), len(given.rois))
        tables.refuse_counted_names(given, subject_info)
        self._codes = as_codes(missing)
        clean = screening.screen(
            given,
            drop_incomplete=drop_incomplete,
            censor=censor,
            codes=self._codes,
            keep={keep} if isinstance(keep, str) else set(keep),
        )
        self.subjects, self.rois, self.dropped_rois = given.subjects, clean.rois, clean.dropped_rois
        self._scans: list[Floats] | None = [s.copy() for s in clean.scans] if copy else clean.scans
        self._times = clean.times
        self.n_samples = np.array([len(scan) for scan in clean.scans])
        self.n_censored = clean.n_censored
        self.standardized = bool(standardize)
        self.covariance = moments.covariances(clean.scans, self.standardized)
        checks.check_no_identical_rois(self.covariance, self.subjects, self.rois)
        if given.left_out is None:
            self._freedom = rank.of_scans(clean.scans, clean.times, self.covariance)
        else:
            widened = screening.with_left_out(clean, given.left_out)
            self._freedom = rank.of_scans(widened, clean.times, None)
        if subject_info is None:
            subject_info = tables.subject_coordinates(data, self.subjects)
        self._attach(subject_info, roi_info)
        state_confounds(self, n_confounds)

    @classmethod
    def from_covariances(
        cls,
        matrices: Any,
        n_samples: Any,
        *,
        subjects: Sequence[Any] | None = None,
        rois: Sequence[Any] | None = None,
        standardize: bool = True,
        subject_info: pd.DataFrame | None = None,
        roi_info: pd.DataFrame | None = None,
        fisher_z: bool | None = None,
        vectorized: str | None = None,
        missing: Any = None,
        n_confounds: Any = None,
    ) -> Self:
        """Make a cohort from covariance or correlation matrices.

        Autocorrelation cannot be estimated without the series, so for real scans also pass
        `effective_n` to `fit`. Without it, a matrix counts as `n_samples` less `n_confounds`, and
        never as more than its rank.

        Parameters
        ----------
        matrices
            A (subject, ROI, ROI) array, or a list or dict of (ROI, ROI) arrays or DataFrames.
        n_samples
            The number of volumes behind each matrix: one number, or one a subject.
        subjects, rois
            Names. Rows and columns labelled like confounds are left out, unless `rois` names them.
        standardize
            Turn covariances into correlations.
        subject_info, roi_info
            As in `Cohort`.
        fisher_z
            Whether the values are Fisher-transformed correlations, z = artanh r. It is asked for
            where the diagonal suggests so.
        vectorized
            Says that each subject is one triangle of a matrix, read row by row: "lower" or "upper",
            either with "+diagonal", or "nilearn" for that library's vectors with the diagonal.
        missing, n_confounds
            As in `Cohort`.

        Returns
        -------
        Cohort
            With `covariance` (subject, ROI, ROI), and no `series`.

        Examples
        --------
        >>> matrices = {"a": [[1, 0.3], [0.3, 1]], "b": [[4, 1], [1, 1]]}
        >>> Cohort.from_covariances(matrices, n_samples=120).covariance[:, 0, 1].tolist()
        [0.3, 0.5]
        """
        if fisher_z not in (None, True, False):
            raise InputError(f"fisher_z must be True, False or None; got {fisher_z!r}.")
        if vectorized is not None:
            one_of("vectorized", vectorized, vectors.ORDERS)
        self = cls.__new__(cls)
        given = tables.gather_matrices(matrices, subjects, rois, vectorized)
        checks.check_size(len(given.subjects), len(given.rois))
        tables.refuse_counted_names(given, subject_info)
        self.subjects, self._codes = given.subjects, as_codes(missing)
        if vectorized in ("lower", "upper") and fisher_z is None:
            fisher_z = False  # There is no diagonal to tell by.
        self.covariance, self.rois, self.dropped_rois, ranks = screen_matrices(
            given, fisher_z=fisher_z, keep=() if rois is None else given.rois
        )
        counts = checks.per_subject("n_samples", n_samples, self.subjects, least=2)
        if (counts != counts.round()).any():
            raise InputError("n_samples must be whole numbers; give fit(effective_n=) the others.")
        self.n_samples = counts.astype(np.int64)
        self.n_censored = np.zeros_like(self.n_samples)
        # Correlation matrices were standardised by whoever made them.
        variances = np.diagonal(self.covariance, axis1=1, axis2=2)
        self.standardized = bool(standardize or np.allclose(variances, variances[0, 0], atol=0))
        if standardize:
            for batch in batches(*self.covariance.shape[:2]):
                self.covariance[batch] = unit_diagonal(self.covariance[batch])
        checks.check_no_identical_rois(self.covariance, self.subjects, self.rois)
        self._scans, self._times = None, {}
        ranks[ranks >= counts - 1] = np.inf  # Centring takes one.
        if len(short := np.flatnonzero(np.isfinite(ranks))):
            warn(
                f"The matrices of {name_some((self.subjects[k] for k in short), 3)} have a rank "
                f"below n_samples ({ranks[short[0]]:g} against {counts[short[0]]:g} in the first), "
                "as after filtering or confound regression. Each counts as no more volumes than "
                "its rank, unless the fit is given effective_n."
            )
        self._freedom = rank.Freedom(ranks, np.zeros(len(ranks)))
        self._attach(subject_info, roi_info)
        state_confounds(self, n_confounds)
        return self

    def _attach(self, subject_info: pd.DataFrame | None, roi_info: pd.DataFrame | None) -> None:
        self.subject_info = tables.align_info("subject_info", subject_info, self.subjects)
        self.roi_info = tables.align_info("roi_info", roi_info, self.rois)

    @property
    def subject_info(self) -> pd.DataFrame | None:
        """A row for each scan, with codes for missing values made NaN. It can be assigned to."""
        return self._subject_info

    @subject_info.setter
    def subject_info(self, table: pd.DataFrame | None) -> None:
        if isinstance(table, pd.DataFrame):
            # A table that names its rows must never be taken in the order it happens to have.
            if not isinstance(table.index, pd.RangeIndex) and set(self.subjects) <= set(
                map(str, table.index)
            ):
                table = tables.align_info("subject_info", table, self.subjects)
            table = without_codes(table, self._codes)
        self._subject_info = table

    @property
    def n_subjects(self) -> int:
        """The number of scans; a person may have several."""
        return len(self.subjects)

    @property
    def n_rois(self) -> int:
        """The number of ROIs, without those that were dropped."""
        return len(self.rois)

    @property
    def n_confounds(self) -> Floats:
        """(subject,): the regressors removed from each scan, as given or as its rank shows."""
        return self._freedom.n_confounds

    @property
    def has_series(self) -> bool:
        """False for a cohort that was made from matrices."""
        return self._scans is not None

    @cached_property
    def series(self) -> list[Floats]:
        """Each subject's (time, ROI) array, centred and standardised, without censored volumes."""
        if self._scans is None:
            raise InputError(
                "This step needs time series, but the cohort was made from covariance matrices. "
                "Make it from the series with Cohort(...) or read_cohort(...)."
            )
        return [moments.normalize(scan, self.standardized) for scan in self._scans]

    @cached_property
    def temporal(self) -> moments.Temporal:
        """Each subject's effective sample size and lag-1 autocorrelation.

        The size is min(m (1 − k / d), r). Here m is Bartlett's size from the autocorrelation of
        the spatially whitened series, k is `n_confounds`, d the number of sines and cosines that
        the scan's filter let through, and r its rank, where that shows.

        Returns
        -------
        n_effective, autocorrelation : (subject,) arrays
            Both are NaN without series, except for a size that the rank or `n_confounds` limits.

        Examples
        --------
        >>> import rccm_prob as rp
        >>> scans = rp.simulate(1, n_rois=60, n_samples=200, band=(0.02, 0.2), n_confounds=30)
        >>> round(Cohort(scans).temporal.n_effective.mean())
        44
        """
        return self.temporal_within(self.covariance, self.n_samples)

    def temporal_within(self, covariance: Floats, n_samples: Ints) -> moments.Temporal:
        """`temporal`, as it would be measured within another cohort, such as a fitted one.

        Parameters
        ----------
        covariance : (subject, ROI, ROI) array
            The other cohort's, whose mean whitens these series.
        n_samples : (subject,) array
            The other cohort's volumes.

        Returns
        -------
        n_effective, autocorrelation : (subject,) arrays
            For this cohort's subjects.
        """
        if self._scans is None:
            volumes, unknown = self.n_samples.astype(np.float64), np.full(len(self), np.nan)
            sizes = self._freedom.limit(volumes, volumes)
            return moments.Temporal(np.where(sizes < self.n_samples, sizes, unknown), unknown)
        whitener = moments.spatial_whitener(covariance, n_samples)
        sizes, lag_one = moments.temporal_summary(self._scans, self._times, whitener)
        widths = self._freedom.widths(self._scans, self._times, self.subjects)
        return moments.Temporal(self._freedom.limit(sizes, widths), lag_one)

    def select_subjects(self, positions: Sequence[int] | Ints) -> Self:
        """The cohort of some of the subjects. Indexing does the same, and takes masks and slices.

        Parameters
        ----------
        positions
            Their numbers, from 0, in the order wanted.

        Returns
        -------
        Cohort
            With their rows of `subject_info`. It shares their series with this one.

        Examples
        --------
        >>> scans = np.random.default_rng(0).normal(size=(3, 50, 4))
        >>> Cohort(scans, subjects=["a", "b", "c"]).select_subjects([2, 0]).subjects
        ['c', 'a']
        """
        chosen = [int(k) for k in positions]
        other = copy(self)
        other.__dict__.pop("series", None)
        other.__dict__.pop("temporal", None)
        other.subjects = [self.subjects[k] for k in chosen]
        other.covariance = self.covariance[chosen]
        other.n_samples, other.n_censored = self.n_samples[chosen], self.n_censored[chosen]
        other._freedom = self._freedom.take(chosen)
        other._scans = None if self._scans is None else [self._scans[k] for k in chosen]
        other._times = {new: self._times[k] for new, k in enumerate(chosen) if k in self._times}
        if self.subject_info is not None:
            other._subject_info = self.subject_info.iloc[chosen]
        return other

    def select_rois(self, positions: Ints, names: list[str]) -> Self:
        """The cohort of some of the ROIs. Ranks stay as they were read from all of them.

        Parameters
        ----------
        positions : (ROI,) array
            Their numbers, from 0, in the order wanted.
        names
            Their names in the result. If these are this cohort's `rois`, it is returned as it is.

        Returns
        -------
        Cohort
            With those rows of `roi_info`.
        """
        if names == self.rois:
            return self
        other = self.select_subjects(range(len(self)))
        other.rois = names
        other.covariance = np.ascontiguousarray(self.covariance[:, positions[:, None], positions])
        other._scans = self._scans and [scan.take(positions, axis=1) for scan in self._scans]
        if self.roi_info is not None:
            other.roi_info = self.roi_info.iloc[positions].set_axis(names)
        return other

    def __len__(self) -> int:
        return self.n_subjects

    @property
    def shape(self) -> tuple[int]:
        """With indexing, this lets scikit-learn split a cohort and its `subject_info`."""
        return (self.n_subjects,)

    def __getitem__(self, positions: Any) -> Self:
        return self.select_subjects(np.atleast_1d(np.arange(len(self))[positions]))

    def __repr__(self) -> str:
        shortest, longest = self.n_samples.min(), self.n_samples.max()
        volumes = f"{shortest}" if shortest == longest else f"{shortest}-{longest}"
        scale = "standardised" if self.standardized else "centred"
        return f"<Cohort: {len(self)} subjects, {self.n_rois} ROIs, {volumes} volumes, {scale}>"


def as_cohort(data: Any, standardize: bool = True, keep: Collection[str] = ()) -> Cohort:
    """Pass a `Cohort` through, or make a short-lived one that shares the caller's arrays."""
    if isinstance(data, Cohort):
        return data
    cohort = Cohort(data, standardize=standardize, keep=keep, copy=False)
    cohort.short_lived = True
    return cohort


def state_confounds(cohort: Cohort, n_confounds: Any) -> None:
    """Put the user's count of regressors, if any, in the place of what the rank shows."""
    if n_confounds is None:
        return
    if isinstance(n_confounds, str):
        n_confounds = read_amounts(column(cohort.subject_info, n_confounds, "n_confounds")).numbers
    counts = checks.per_subject("n_confounds", n_confounds, cohort.subjects, least=0)
    if np.asarray(n_confounds).dtype.kind == "b" or (counts % 1).any():
        raise InputError("n_confounds counts regressors, so it takes whole numbers.")
    if len(spent := np.flatnonzero(counts > cohort.n_samples - 2)):
        raise InputError(
            f"n_confounds is {counts[spent[0]]:g} for subject {cohort.subjects[spent[0]]!r}, who "
            f"has only {cohort.n_samples[spent[0]]} volumes. Correct it, or leave the scan out."
        )
    cohort._freedom = cohort._freedom._replace(n_confounds=counts)


def with_runs_joined(runs: Cohort, persons: Sequence[str]) -> Cohort:
    """Join each person's scans, each centred and standardised by itself. One name a scan."""
    assert runs._scans is not None
    members: dict[str, list[int]] = {}
    for k, person in enumerate(persons):
        members.setdefault(person, []).append(k)
    joined = runs.select_subjects([own[0] for own in members.values()])
    joined.subjects = list(members)
    joined.n_samples = np.array([runs.n_samples[own].sum() for own in members.values()])
    joined.n_censored = np.array([runs.n_censored[own].sum() for own in members.values()])
    if runs.subject_info is not None:
        joined._subject_info = tables.join_rows(runs.subject_info, list(persons), runs.n_samples)
    joined._freedom = runs._freedom.joined(list(members.values()))
    joined._scans, joined._times = [], {}
    for k, own in enumerate(members.values()):
        centred = [moments.normalize(runs._scans[run], runs.standardized) for run in own]
        joined._scans.append(np.concatenate(centred))
        # Runs lie further apart than the longest lag at which autocorrelation is estimated.
        gap, start, times = math.ceil(2 * math.sqrt(joined.n_samples[k])) + 1, 0, []
        for run in own:
            times.append(start + runs._times.get(run, np.arange(runs.n_samples[run])))
            start = times[-1][-1] + gap
        joined._times[k] = np.concatenate(times)
    joined.covariance = moments.covariances(joined._scans, joined.standardized)
    sizes = np.sqrt(np.trace(runs.covariance, axis1=1, axis2=2))
    if unequal := [
        p for p, own in members.items() if sizes[own].max() > UNEQUAL_SCALE * sizes[own].min()
    ]:
        warn(
            f"The runs of {name_some(unequal, most=3)} differ so much in scale that one outweighs "
            "the rest. Put them in the same units, or give standardize=True."
        )
    return joined
