"""Clusters against what else is known about the subjects."""

import re
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg, stats

from diagnostics.errors import DiagnosticsError, name_some
from diagnostics.results import (
    Floats,
    Ints,
    adjusted_for,
    covariate_types,
    covariates,
    first_scans,
    has_states,
    member_numbers,
    person_numbers,
    require,
)

_SCAN_VARIABLES = ("n_samples", "n_censored")
_PLACE = re.compile(
    r"\b((study|scan)?site(id|name)?|scanner\w*|cent(re|er)|batch|manufacturer|vendor|dataset)\b"
)
_QUALITY = re.compile(
    r"\b((head)?motion|movement|(mean|median|max|rms)?fd(mean|max)?|framewise|displacement|dvars"
    r"|rmsd?|\w*censor\w*|\w*scrub\w*|n ?vol(ume)?s|n samples|scan (length|duration))\b"
)
_RANDOM_TABLES = 9999
_LEAST_EXPECTED_COUNT = 5
_MOST_RANDOM_CELLS = 1000
_MOST_CODES = 2
_MOST_AMBIGUOUS = 20


def _words(name: object) -> str:
    """
    >>> _words("meanFD_Power2")
    'mean fd power'
    """
    return re.sub(r"[\W\d_]+|(?<=[a-z])(?=[A-Z])", " ", str(name)).lower().strip()


def is_nuisance(name: object) -> bool:
    """Whether a covariate's name speaks of site, motion or scan length."""
    return bool(_PLACE.search(_words(name)) or _QUALITY.search(_words(name)))


def is_categorical(values: pd.Series) -> bool:
    """Text is, and so are numbers that only code two groups or a site."""
    return (
        values.dtype.kind not in "iuf"
        or values.nunique() <= _MOST_CODES
        or bool(_PLACE.search(_words(values.name)) and not (values.dropna() % 1).any())
    )


def may_be_codes(values: pd.Series) -> bool:
    """Whether these are a few whole numbers, each shared by several subjects."""
    if values.dtype.kind not in "iuf" or (values.dropna() % 1).any():
        return False
    return _MOST_CODES < values.nunique() <= min(_MOST_AMBIGUOUS, values.count() / 4)


def known_covariates(fit: xr.Dataset) -> pd.DataFrame:
    table = covariates(fit).replace([np.inf, -np.inf], np.nan)
    for name, kind in covariate_types(fit).items():
        if name in table and kind.endswith("levels"):
            table[name] = table[name].astype(object)
    return table.assign(**{name: fit[name].values for name in _SCAN_VARIABLES})


def per_member(fit: xr.Dataset, values: pd.Series) -> pd.Series:
    """A number's mean over each member's scans, and a category's value at the first."""
    first = first_scans(fit)
    if len(first) == len(values) or is_categorical(values):
        return values.iloc[first]
    return values.groupby(member_numbers(fit)).mean().set_axis(values.index[first])


def member_covariates(fit: xr.Dataset) -> pd.DataFrame:
    """Without the persons' names."""
    known = known_covariates(fit)
    known = known.drop(columns=[fit.attrs.get("person"), "subject_person"], errors="ignore")
    return pd.DataFrame({name: per_member(fit, values) for name, values in known.items()})


def design_matrix(table: pd.DataFrame) -> Floats:
    """Numbers as they are, and a column of 0 and 1 for each level of a category."""
    columns = [
        pd.get_dummies(values) if is_categorical(values) else values for _, values in table.items()
    ]
    return np.column_stack(columns).astype(float)


def explained_share(values: Floats, table: pd.DataFrame) -> Floats:
    """For each column of `values`, R² on the table's columns, less what chance would give."""
    present = table.notna().all(axis=1).to_numpy()
    values, table = values[present], table[present]
    levels = sum(column.nunique() if is_categorical(column) else 1 for _, column in table.items())
    if not 0 < levels <= len(table) / 2:
        return np.zeros(values.shape[1])
    design, values = (matrix - matrix.mean(axis=0) for matrix in (design_matrix(table), values))
    slopes, _, rank, _ = np.linalg.lstsq(design, values, rcond=1e-9)
    left = ((values - design @ slopes) ** 2).sum(axis=0) / max(len(values) - 1 - rank, 1)
    total = values.var(axis=0, ddof=1)
    return np.clip(total - left, 0, None) / np.maximum(total, np.finfo(float).tiny)


def as_covariate(fit: xr.Dataset, covariate: Any) -> pd.Series:
    """One value a subject, from a name in the fit, a Series or dict by subject, or a sequence."""
    subjects = require(fit, "fit").get_index("subject")
    if isinstance(covariate, str):
        if covariate not in (known := known_covariates(fit)):
            raise DiagnosticsError(
                f"The fit has no covariate {covariate!r}; it has {name_some(known, most=12)}. Name "
                "one of them, or pass one value a subject."
            )
        values = known[covariate]
    elif isinstance(covariate, pd.Series | dict):
        values = pd.Series(covariate).rename(index=str)
        if values.index.has_duplicates or not values.index.isin(subjects).any():
            raise DiagnosticsError(
                f"Index the covariate by subject name ({name_some(subjects, most=2)}), each once, "
                "or pass its values alone in the fit's order."
            )
        values = values.reindex(subjects)
    elif np.shape(covariate) == subjects.shape:
        name = getattr(covariate, "name", None)
        values = pd.Series(np.asarray(covariate, dtype=object), subjects, name=name).infer_objects()
    else:
        raise DiagnosticsError(
            f"covariate must be a name, or one value for each of the {len(subjects)} subjects; got "
            f"shape {np.shape(covariate)}."
        )
    values = values.replace([np.inf, -np.inf], np.nan)
    if values.isna().all():
        raise DiagnosticsError("The covariate is missing for every subject. Choose another.")
    return values.rename("covariate") if values.name is None else values


def covariate_table(fit: xr.Dataset, covariate: Any) -> pd.DataFrame:
    """Set the clusters against one covariate.

    Subjects without a value are left out. A person with one label for several scans counts once,
    with a number's mean and a category's first value.

    Parameters
    ----------
    fit
        The result of `rp.fit`.
    covariate
        The name of one in the fit, a Series or dict by subject, or one value a subject.

    Returns
    -------
    DataFrame
        A row a cluster: counts of each level, or a number's mean and quartiles. `attrs` holds the
        test, as in a row of `covariate_tests`.

    Examples
    --------
    >>> import rccm_prob as rp
    >>> data = rp.simulate(cluster_sizes=[30, 20])
    >>> covariate_table(rp.fit(data, 2), data.label).to_numpy().tolist()
    [[30, 0], [0, 20]]
    """
    values = per_member(fit, as_covariate(fit, covariate))
    labels = pd.Series(fit["label"].values[first_scans(fit)], values.index, name="cluster")
    if is_categorical(values):
        table = pd.crosstab(labels, values).reindex(fit.get_index("cluster"), fill_value=0)
    else:
        table = values.groupby(labels).describe().reindex(fit.get_index("cluster"))
        table["count"] = table["count"].fillna(0).astype(int)
    table.attrs = _test(fit, values)
    return table


def covariate_tests(fit: xr.Dataset) -> pd.DataFrame:
    """Test the clusters against every covariate, scan length included.

    A category gets Pearson's χ² test, with Cramér's V = √(χ² / (n (min(rows, columns) − 1))) as its
    effect. A number gets the Kruskal–Wallis test, with √(H / (n − 1)). A person counts once. Among
    states each scan counts, and the statistic is divided by the design effect of the persons.

    Parameters
    ----------
    fit
        The result of `rp.fit`.

    Returns
    -------
    DataFrame
        A row a covariate: `test`, `n_subjects`, `statistic`, `p_value` (not adjusted for the number
        of rows), `effect`, `nuisance` (its name speaks of site, motion or scan length) and
        `adjusted` (the fit is adjusted for it).

    References
    ----------
    Kruskal and Wallis (1952). Use of ranks in one-criterion variance analysis. JASA 47, 583–621.

    Rao and Scott (1981). The analysis of categorical data from complex sample surveys: chi-squared
    tests for goodness of fit and independence in two-way tables. JASA 76, 221–230.
    """
    adjusted = adjusted_for(require(fit, "fit"))
    rows = {
        name: {**_test(fit, values), "nuisance": is_nuisance(name), "adjusted": name in adjusted}
        for name, values in member_covariates(fit).items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("covariate")
    return table.dropna(subset="p_value").sort_values("p_value", kind="stable")


def tests_as_categories(fit: xr.Dataset) -> pd.DataFrame:
    """For each line that may be codes: what its levels explain of the clusters beyond the line."""
    first, known = first_scans(fit), known_covariates(fit)
    members, rows = pd.get_dummies(fit["label"].values[first]).to_numpy(float), {}
    for name, kind in covariate_types(fit).items():
        if kind.endswith("levels") or name not in known or members.shape[1] < 2:
            continue
        if may_be_codes(values := known[name].iloc[first]):
            line, levels = np.vander(values.to_numpy(float), 2), pd.get_dummies(values) * 1.0
            left = [
                ((members - x @ np.linalg.lstsq(x, members, rcond=None)[0]) ** 2).sum(axis=0)
                + 1e-12
                for x in (line, levels.to_numpy())
            ]
            gain, df = left[0] - left[1], (levels.shape[1] - 2, len(first) - levels.shape[1])
            ratio = gain / df[0] / (left[1] / df[1])
            if has_states(fit):
                ratio /= _design_effect(members, levels.to_numpy(), person_numbers(fit))
            p_value = stats.f.sf(ratio, *df).min() * len(gain)
            share = (gain / len(first) / members.var(axis=0)).max()
            rows[name] = min(p_value, 1.0), np.sqrt(max(share, 0))
    return pd.DataFrame.from_dict(rows, orient="index", columns=["p_value", "effect"])


def _test(fit: xr.Dataset, values: pd.Series) -> dict[str, Any]:
    """`values` has one for each member."""
    present = values.notna().to_numpy()
    labels, values = fit["label"].values[first_scans(fit)][present], values[present]
    categorical, levels = is_categorical(values), values.nunique()
    # A column of identifiers has a level for each subject, and so nothing to test.
    names = categorical and (levels == len(values) or values.name == "participant_id")
    if len(set(labels)) < 2 or levels < 2 or names:
        test, statistic, p_value, effect = "none", np.nan, np.nan, np.nan
    elif categorical:
        test, statistic, p_value, effect = _chi_squared(pd.crosstab(labels, values).to_numpy())
    else:
        numbers = values.to_numpy(dtype=float)
        statistic, p_value = stats.kruskal(*(numbers[labels == g] for g in np.unique(labels)))
        test, effect = "Kruskal-Wallis", np.sqrt(max(statistic, 0) / (len(values) - 1))
    if has_states(fit) and test != "none":
        columns = pd.get_dummies(pd.factorize(values)[0]) if categorical else values.rank()
        persons, df = person_numbers(fit)[present], (len(set(labels)) - 1)
        df *= levels - 1 if categorical else 1
        ratio = statistic / df / _design_effect(pd.get_dummies(labels), columns, persons)
        p_value = stats.f.sf(ratio, df, df * max(len(set(persons)) - 1, 1))
        test = f"{test.partition(',')[0]}, Rao-Scott"
    return {
        "test": test,
        "n_subjects": len(values),
        "statistic": float(statistic),
        "p_value": float(p_value),
        "effect": float(effect),
    }


def _design_effect(first: Any, second: Any, persons: Ints) -> float:
    """By how much a person's scans being alike inflates a χ² between two sets of columns.

    It is the variance of their whitened products summed by person, over that of independent scans.
    """
    bases = []
    for columns in (first, second):
        columns = np.asarray(columns, float).reshape(len(persons), -1)
        bases.append(linalg.orth(columns - columns.mean(axis=0), rcond=1e-9))
    products = (bases[0][:, :, None] * bases[1][:, None]).reshape(len(persons), -1)
    sums = pd.DataFrame(products - products.mean(axis=0)).groupby(persons).sum().to_numpy()
    inflation = len(persons) * (sums**2).sum(axis=0).mean() * len(sums) / max(len(sums) - 1, 1)
    return max(float(inflation), 1.0)


def _chi_squared(counts: Ints) -> tuple[str, float, float, float]:
    """Where cells are small, the p-value comes from random tables with the same margins."""
    statistic, p_value, _, expected = stats.chi2_contingency(counts, correction=False)
    effect = np.sqrt(statistic / counts.sum() / (min(counts.shape) - 1))
    if expected.min() >= _LEAST_EXPECTED_COUNT or counts.size > _MOST_RANDOM_CELLS:
        return "chi-squared", statistic, p_value, effect
    margins = (tuple(counts.sum(axis=axis).tolist()) for axis in (1, 0))
    as_large = (_by_chance(*margins) >= statistic * (1 - 1e-12)).sum()
    return "chi-squared, permuted", statistic, (1 + as_large) / (1 + _RANDOM_TABLES), effect


@lru_cache(16)
def _by_chance(rows: tuple[int, ...], columns: tuple[int, ...]) -> Floats:
    """χ² of random tables with these margins. A report asks for the same ones several times."""
    tables = stats.random_table(rows, columns, seed=0)
    return ((tables.rvs(_RANDOM_TABLES) - tables.mean()) ** 2 / tables.mean()).sum(axis=(1, 2))
